"""Results as documents. A `Result` is one array, and a binary document is cut from it and joined into it."""

import math
import struct
from typing import Any

import msgspec
import numpy as np

from ..model import arrays
from ..model.errors import InvalidProblem
from ..model.log import Iteration
from ..model.result import ENGINES, FIELDS, HEAD, METHODS, STARTS, STATUSES, Result, Status
from ._array_forms import any_shape, read_array, write_vector

_CODES, _ENTRIES = list[int], list[float | None]
_VECTORS = ("x", "Ax", "multipliers", "state", "certificate")
_NUMBERS = ("objective", "primal_residual", "dual_residual")
_STATUS_NAMES = tuple(status.value for status in STATUSES)
_SUCCESSES = (Status.OPTIMAL.value, Status.LOCAL_MINIMUM.value)
_HEAD = struct.Struct(f"<{HEAD}d")


def result_to_document(result: Result, binary: bool = False, compact: bool = False) -> dict[str, Any]:
    array, certificate, log = result._data.astype("<f8", copy=False), result.certificate, result.log
    data = array.data
    status, method, start, iterations, objective, primal, dual, unique, n, m = _HEAD.unpack_from(data)
    n, m, status = int(n), int(m), _STATUS_NAMES[int(status)]
    rows, multipliers, codes = HEAD + n, HEAD + n + m, HEAD + 2 * (n + m)
    state = array[codes:].astype(np.int8)

    def vector(first: int, end: int) -> Any:
        return (
            {"shape": (end - first,), "data": data[first:end]}
            if binary
            else write_vector(array[first:end], False)
        )

    document = {
        "status": status,
        "success": status in _SUCCESSES,
        "x": vector(HEAD, rows),
        "objective": objective,
        "Ax": vector(rows, multipliers),
        "multipliers": vector(multipliers, codes),
        "state": {"shape": (n + m,), "data": state.data, "type": "int8"}
        if binary and compact
        else state.tolist(),
        "iterations": int(iterations),
        "method": METHODS[int(method)],
        "engine": result.engine,
        "start": STARTS[int(start)],
        "primal_residual": primal,
        "dual_residual": dual,
        "unique": bool(unique),
        "certificate": None if certificate is None else write_vector(certificate, binary),
        "log": None if log is None else msgspec.to_builtins(list(log), enc_hook=lambda number: number.item()),
    }
    return (
        document
        if binary
        else document | {name: None for name in _NUMBERS if not math.isfinite(document[name])}
    )


def result_from_document(document: Any) -> Result:
    """Ignore unknown keys, which a later release may add."""
    try:
        return _joined(document) or _read(document)
    except KeyError as error:
        raise InvalidProblem(f"not a result document: it has no {error}") from None
    except (TypeError, ValueError, OverflowError, msgspec.ValidationError) as error:
        raise InvalidProblem(f"not a result document: {error}") from None


def _joined(d: Any) -> Result | None:
    """Read what the service writes for most compact replies, and leave all else to `_read`."""
    try:
        x, Ax, multipliers, state = d["x"], d["Ax"], d["multipliers"], d["state"]
        n, m = len(x["data"]) // 8, len(Ax["data"]) // 8
        is_plain = len(x) == len(Ax) == len(multipliers) == 2 and d["certificate"] is d["log"] is None
        if not (is_plain and state["type"] == "int8" and len(state["data"]) == n + m):
            return None
        codes = _STATUS_NAMES.index(d["status"]), METHODS.index(d["method"]), STARTS.index(d["start"])
        numbers = d["iterations"], d["objective"], d["primal_residual"], d["dual_residual"], d["unique"]
        joined = b"".join((_HEAD.pack(*codes, *numbers, n, m), x["data"], Ax["data"], multipliers["data"]))
        engine = ENGINES[ENGINES.index(d["engine"])]
    except (KeyError, TypeError, ValueError, struct.error):
        return None
    if len(joined) != 8 * (HEAD + 2 * (n + m)):
        return None
    result = object.__new__(Result)
    result._data = np.concatenate((np.frombuffer(joined, "<f8"), np.frombuffer(state["data"], np.int8)))
    result._engine = engine
    return result


def _read(document: Any) -> Result:
    fields = {name: document[name] for name in FIELDS if name != "engine"}
    for name in _VECTORS:
        fields[name] = _vector(name, fields[name])
    for name in _NUMBERS:
        if fields[name] is None:
            fields[name] = math.nan
    if fields["log"] is not None:
        fields["log"] = msgspec.convert(fields["log"], list[Iteration])
    return Result(**fields, engine=document.get("engine", "dense"))


def _vector(name: str, value: Any) -> Any:
    if type(value) is list:
        if name == "state":
            return np.array(msgspec.convert(value, _CODES), np.float64)
        return arrays.numbers(name, msgspec.convert(value, _ENTRIES))
    return read_array(name, value, any_shape)
