"""The forms of an array in a document: nested lists, packed bytes and sparse triplets.

A writer that is `compact` may use what release 0.1 cannot read: packed integers, and the mark `dense`.
"""

import binascii
import math
from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from ..model import arrays
from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ._triplets import Indices, Pattern, Scattered, Shape, Values, nonzeros_of

ShapeCheck = Callable[[str, Shape, int | None], None]  # the last is the nonzeros of a sparse matrix

SPARSE_FROM = 1024  # entries; a smaller matrix is easier to read and quicker to send whole
SPARSE_DENSITY = 0.125  # a triplet takes the room of three entries, and time to gather and scatter

MATRICES = frozenset(("H", "G", "A", "add_rows A"))

_TYPES: dict[str, np.dtype[Any]] = {
    "float64": np.dtype("<f8"),
    "int32": np.dtype("<i4"),
    "int8": np.dtype("i1"),
}
_PACKED = _TYPES["float64"]
_PACKED_KEYS = frozenset(("shape", "data", "order", "type"))
_TRIPLET_KEYS = frozenset(("shape", "rows", "cols", "values"))
_NUMBERS = list[float | list[float | None] | None]


def write_vector(vector: Array, binary: bool) -> Any:
    if binary:
        return {"shape": vector.shape, "data": np.ascontiguousarray(vector, _PACKED).data}
    return [entry if math.isfinite(entry) else None for entry in vector.tolist()]


def write_integers(vector: NDArray[Any], kind: str) -> dict[str, Any]:
    return {"shape": vector.shape, "data": vector.astype(_TYPES[kind]).data, "type": kind}


def write_matrix(matrix: Array, binary: bool, compact: bool) -> Any:
    may_shrink = matrix.size >= SPARSE_FROM or not (
        binary or matrix.size
    )  # no list says how wide no rows are
    if may_shrink and (nonzeros := nonzeros_of(matrix, SPARSE_DENSITY)):
        return write_triplets(nonzeros, binary, compact)
    return write_vector(matrix, binary) if binary else matrix.tolist()


def write_triplets(matrix: Scattered, binary: bool, compact: bool) -> dict[str, Any]:
    return write_pattern(matrix.pattern, binary, compact) | {"values": write_vector(matrix.values, binary)}


def write_pattern(pattern: Pattern, binary: bool, compact: bool) -> dict[str, Any]:
    rows, cols = (
        write_integers(part, "int32") if binary and compact else write_vector(part, binary)
        for part in np.divmod(pattern.positions, max(pattern.shape[1], 1))
    )
    mark = {"dense": True} if compact and pattern.dense else {}
    return {"shape": list(pattern.shape), "rows": rows, "cols": cols} | mark


def read_array(name: str, value: Any, check: ShapeCheck, absent: float = math.nan) -> Any:
    """Return an array, `Scattered`, a number or None. `check` sees the shape before any allocation."""
    if type(value) is dict:
        if (array := _read_plain(name, value, check)) is not None:
            return array
        if "data" in value and "shape" in value and value.keys() <= _PACKED_KEYS:
            return _read_packed(name, value, check)
        if value.keys() - {"dense"} == _TRIPLET_KEYS:
            if name not in MATRICES:
                raise InvalidProblem(f"{name} must be written out; only a matrix has a sparse form")
            return _read_triplets(name, value, check)
        raise InvalidProblem(
            f"{name} must have the keys shape, data and perhaps order and type, "
            "or shape, rows, cols, values and perhaps dense"
        )
    if isinstance(value, list | tuple):
        if not value and math.isinf(absent):  # MATLAB and R write an absent bound so
            return None
        return _read_lists(name, value, check, absent)
    if value is None or type(value) is float:
        return value
    if type(value) is int:
        return float(arrays.numbers(name, value))
    raise InvalidProblem(f"{name} must hold real numbers, not text or other objects")


def _read_plain(name: str, value: dict[str, Any], check: ShapeCheck) -> Array | None:
    """Read what most arrays are, float64 bytes in row order, and leave all else to `_read_packed`."""
    shape, data = value.get("shape"), value.get("data")
    if len(value) != 2 or type(data) is not bytes or type(shape) is not list or not 0 < len(shape) <= 2:
        return None
    rows, columns = shape[0], shape[1] if len(shape) == 2 else 1
    if (
        type(rows) is not int
        or type(columns) is not int
        or rows <= 0
        or not 0 < 8 * rows * columns == len(data)
    ):
        return None
    check(name, tuple(shape), None)
    return np.ndarray(shape, _PACKED, data)


def _read_lists(name: str, value: Any, check: ShapeCheck, absent: float) -> Array:
    nested = bool(value) and isinstance(value[0], list)
    width = (max(len(row) for row in value if isinstance(row, list)),) if nested else ()
    check(name, (len(value), *width), None)
    try:
        value = msgspec.convert(value, _NUMBERS)
    except msgspec.ValidationError as error:
        raise InvalidProblem(f"{name} must hold real numbers: {str(error).replace('$', name)}") from None
    return arrays.numbers(name, value, absent)


def _read_shape(name: str, shape: Any) -> Shape:
    if type(shape) in (list, tuple) and 1 <= len(shape) <= 2:
        first, last = shape[0], shape[-1]
        if type(first) is type(last) is int and first >= 0 and last >= 0:
            return tuple(shape)
    raise InvalidProblem(f"the shape of {name} must be a list of one or two whole numbers, at least 0")


def _read_packed(name: str, value: dict[str, Any], check: ShapeCheck) -> Array:
    shape, data = _read_shape(name, value["shape"]), value["data"]
    check(name, shape, None)
    order, kind = value.get("order", "row"), value.get("type", "float64")
    if type(kind) is not str or (dtype := _TYPES.get(kind)) is None:
        raise InvalidProblem(f'the type of {name} must be "float64", "int32" or "int8"')
    if order not in ("row", "column"):
        raise InvalidProblem(f'the order of {name} must be "row" or "column"')
    if isinstance(data, str):
        data = _from_base64(name, data)
    if not isinstance(data, bytes | memoryview):
        raise InvalidProblem(f"the data of {name} must be MessagePack bytes or base64 text")
    nbytes = len(data) if isinstance(data, bytes) else data.nbytes
    if nbytes != (each := dtype.itemsize) * math.prod(shape):
        raise InvalidProblem(f"{name} has shape {shape}, but {nbytes} bytes of data, at {each} an entry")
    return np.ascontiguousarray(
        np.ndarray(shape, dtype, data, 0, None, "C" if order == "row" else "F"), _PACKED
    )


def _from_base64(name: str, text: str) -> bytes:
    """Line breaks are skipped, since MIME encoders add them."""
    try:
        return binascii.a2b_base64(text.replace("\r", "").replace("\n", ""), strict_mode=True)
    except ValueError as error:
        raise InvalidProblem(f"the data of {name} is not base64: {str(error).lower()}") from None


def _read_triplets(name: str, value: dict[str, Any], check: ShapeCheck) -> Scattered:
    values = read_values(name, value["values"]).values
    return read_pattern(name, value, check, len(values)).filled(values)


def read_values(name: str, value: Any) -> Values:
    """The solver looks for entries that are not finite, since it names them by row and column."""
    values = _read_part(f"{name} values", value)
    if values.ndim != 1 and 1 not in values.shape:
        raise InvalidProblem(f"{name} values has shape {values.shape}, but must be a vector")
    return Values(values.reshape(-1))


def read_pattern(name: str, value: dict[str, Any], check: ShapeCheck, count: int | None = None) -> Pattern:
    shape, dense = _read_shape(name, value["shape"]), value.get("dense", False)
    if len(shape) != 2:
        raise InvalidProblem(f"the shape of {name} must be [rows, columns]")
    if type(dense) is not bool:
        raise InvalidProblem(f"the member dense of {name} must be true or false")
    check(name, shape, None if dense else count or 0)
    any_shape(name, shape)
    rows = _read_indices(f"{name} rows", value["rows"], shape[0], count)
    cols = _read_indices(f"{name} cols", value["cols"], shape[1], len(rows))
    return Pattern(shape, rows * shape[1] + cols, dense)


def _read_indices(name: str, value: Any, end: int, count: int | None) -> Indices:
    return arrays.integers(name, _read_part(name, value), 0, end - 1, count)


def _read_part(name: str, value: Any) -> Array:
    if isinstance(value, list) or (type(value) is dict and "data" in value):
        return read_array(name, value, any_shape)
    raise InvalidProblem(f"{name} must be a vector")


def any_shape(name: str, shape: Shape, nonzeros: int | None = None) -> None:
    """Accept every shape whose entries are written out, and so are paid for already."""
    if max(shape) >= 2**31:
        raise InvalidProblem(f"{name} has shape {shape}, which is too large")
