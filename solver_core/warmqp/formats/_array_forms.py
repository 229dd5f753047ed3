"""The three forms of an array in a document: nested lists, packed bytes and sparse triplets."""

import binascii
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import msgspec
import numpy as np

from ..model import arrays
from ..model.arrays import Array
from ..model.errors import InvalidProblem

Shape = tuple[int, ...]
ShapeCheck = Callable[[str, Shape], None]

SPARSE_FROM = 1024  # entries; a smaller matrix is easier to read and quicker to send whole
SPARSE_DENSITY = 0.125  # a triplet takes the room of three entries, and time to gather and scatter

MATRICES = frozenset(("H", "G", "A", "add_rows A"))

_SAMPLE_STRIDE = 16  # if every so many rows are full, the rest are not looked at
_PACKED = np.dtype("<f8")
_NUMBERS = list[float | list[float | None] | None]


@dataclass(frozen=True)
class Triplets:
    """A sparse matrix that takes no room until `toarray`, so that its size can be judged first."""

    shape: Shape
    positions: Any  # in row order
    values: Array

    def toarray(self) -> Array:
        sums = np.bincount(self.positions, self.values, math.prod(self.shape))
        return sums.astype(np.float64, copy=False).reshape(self.shape)  # without entries, they are integers


def write_vector(vector: Array, binary: bool) -> Any:
    if binary:
        return {"shape": vector.shape, "data": np.ascontiguousarray(vector, _PACKED).data}
    return [entry if math.isfinite(entry) else None for entry in vector.tolist()]


def write_matrix(matrix: Array, binary: bool) -> Any:
    if _may_be_sparse(matrix):
        nonzero = matrix != 0
        if np.count_nonzero(nonzero) <= SPARSE_DENSITY * matrix.size:
            positions = np.flatnonzero(nonzero)
            values = matrix.take(positions)
            if np.isfinite(values).all():  # else the reader should name the bad entry by row and column
                return write_triplets(Triplets(matrix.shape, positions, values), binary)
    return write_vector(matrix, binary) if binary else matrix.tolist()


def _may_be_sparse(matrix: Array) -> bool:
    if matrix.size < SPARSE_FROM:
        return not matrix.size  # lists cannot say how wide no rows are
    sample = matrix[::_SAMPLE_STRIDE]
    return bool(np.count_nonzero(sample != 0) < sample.size)


def write_triplets(matrix: Triplets, binary: bool) -> dict[str, Any]:
    rows, cols = np.divmod(matrix.positions, matrix.shape[1])
    parts = {"rows": rows, "cols": cols, "values": matrix.values}
    return {"shape": list(matrix.shape)} | {name: write_vector(part, binary) for name, part in parts.items()}


def read_array(name: str, value: Any, check: ShapeCheck, absent: float = math.nan) -> Any:
    """Return an array, `Triplets`, a number or None. `check` sees the shape before anything is allocated."""
    if type(value) is dict:
        if value.keys() == {"shape", "data"} or value.keys() == {"shape", "data", "order"}:
            return _read_packed(name, value, check)
        if value.keys() == {"shape", "rows", "cols", "values"}:
            if name not in MATRICES:
                raise InvalidProblem(f"{name} must be written out; only a matrix has a sparse form")
            return _read_triplets(name, value, check)
        raise InvalidProblem(
            f"{name} must have the keys shape, data and perhaps order, or shape, rows, cols and values"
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


def _read_lists(name: str, value: Any, check: ShapeCheck, absent: float) -> Array:
    nested = bool(value) and isinstance(value[0], list)
    check(
        name,
        (len(value), max(len(row) for row in value if isinstance(row, list))) if nested else (len(value),),
    )
    try:
        value = msgspec.convert(value, _NUMBERS)
    except msgspec.ValidationError as error:
        raise InvalidProblem(f"{name} must hold real numbers: {str(error).replace('$', name)}") from None
    return arrays.numbers(name, value, absent)


def _read_shape(name: str, shape: Any, check: ShapeCheck) -> Shape:
    if type(shape) in (list, tuple) and 1 <= len(shape) <= 2:
        first, last = shape[0], shape[-1]
        if type(first) is type(last) is int and first >= 0 and last >= 0:
            check(name, tuple(shape))
            return tuple(shape)
    raise InvalidProblem(f"the shape of {name} must be a list of one or two whole numbers, at least 0")


def _read_packed(name: str, value: dict[str, Any], check: ShapeCheck) -> Array:
    shape, data = _read_shape(name, value["shape"], check), value["data"]
    order = value.get("order", "row")
    if order not in ("row", "column"):
        raise InvalidProblem(f'the order of {name} must be "row" or "column"')
    if isinstance(data, str):
        data = _from_base64(name, data)
    if not isinstance(data, bytes | memoryview):
        raise InvalidProblem(f"the data of {name} must be MessagePack bytes or base64 text")
    nbytes = len(data) if isinstance(data, bytes) else data.nbytes
    if nbytes != 8 * math.prod(shape):
        raise InvalidProblem(f"{name} has shape {shape}, but {nbytes} bytes of data, at 8 an entry")
    if order == "column":
        return np.ascontiguousarray(np.ndarray(shape, _PACKED, data, order="F"))
    return np.ndarray(shape, _PACKED, data)


def _from_base64(name: str, text: str) -> bytes:
    """Line breaks are skipped, since MIME encoders add them."""
    try:
        return binascii.a2b_base64(text.replace("\r", "").replace("\n", ""), strict_mode=True)
    except ValueError as error:
        raise InvalidProblem(f"the data of {name} is not base64: {str(error).lower()}") from None


def _read_triplets(name: str, value: dict[str, Any], check: ShapeCheck) -> Triplets:
    shape = _read_shape(name, value["shape"], check)
    if len(shape) != 2:
        raise InvalidProblem(f"the shape of {name} must be [rows, columns]")
    rows, cols, values = (_read_part(f"{name} {part}", value[part]) for part in ("rows", "cols", "values"))
    values = arrays.vector(f"{name} values", values)
    rows = arrays.integers(f"{name} rows", rows, 0, shape[0] - 1, len(values))
    cols = arrays.integers(f"{name} cols", cols, 0, shape[1] - 1, len(values))
    return Triplets(shape, rows * shape[1] + cols, values)


def _read_part(name: str, value: Any) -> Any:
    if isinstance(value, list) or (type(value) is dict and "data" in value):
        return read_array(name, value, any_shape)
    raise InvalidProblem(f"{name} must be a vector")


def any_shape(name: str, shape: Shape) -> None:
    """Accept every shape whose entries are written out, and so are paid for already."""
    if max(shape) >= 2**31:
        raise InvalidProblem(f"{name} has shape {shape}, which is too large")
