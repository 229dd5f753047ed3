"""Turn the keywords of `Solver`'s methods into documents.

The client converts and leaves the checking to the service's solver. So the errors are a local
solver's, word for word, and stay right when another process changes the session's size.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from warmqp import InvalidProblem, Options, Problem
from warmqp._internal import SOLVE_ARGUMENTS, checked_options, numbers, refuse_keyword, split, wire
from warmqp._internal.wire import ABSENT, CHANGES, PARTS, Document

_FLOAT64 = np.dtype(np.float64)


def problem_body(problem: Problem, options: Options | None) -> Document:
    if not isinstance(problem, Problem):
        raise InvalidProblem(f"problem must be a warmqp.Problem, not {type(problem).__name__}")
    return {"problem": wire.problem_to_document(problem, binary=True)} | options_body(options)


def options_body(options: Options | None) -> Document:
    if options is None:
        return {}
    return {"options": wire.options_to_document(checked_options(options))}


def start_body(x0: Any, state: Any, elastic: Any) -> Document:
    if x0 is None and state is None and elastic is None:
        return {}
    return arrays_document({"x0": x0, "state": state, "elastic": elastic}, SOLVE_ARGUMENTS)


def changes_document(changes: Mapping[str, Any]) -> Document:
    return arrays_document(changes, CHANGES, SOLVE_ARGUMENTS)


def arrays_document(
    given: Mapping[str, Any], known: Collection[str], hints: Collection[str] = ()
) -> Document:
    converted = {}
    for name, value in given.items():
        if name not in known:
            refuse_keyword(name, (*known, *hints))
        converted[name] = _convert(name, value)
    return wire.arguments_to_document(converted, binary=True)


def _convert(name: str, value: Any) -> Any:
    if name in PARTS and value is not None:
        parts = PARTS[name]
        value = split(name, value, *parts)
        return tuple(_array(f"{name} {part}", part, entry) for part, entry in zip(parts, value, strict=True))
    if name == "drop_rows" and value is not None:
        value = sorted(value) if isinstance(value, set | frozenset) else value
        indices = _array(name, name, value)
        if np.asarray(value).dtype == bool:
            raise InvalidProblem("drop_rows takes row indices, not a mask")
        return indices
    return _array(name, name, value)


def _array(name: str, kind: str, value: Any) -> Any:
    if value is None:
        return None
    if type(value) is not np.ndarray or value.dtype != _FLOAT64:
        value = numbers(name, value, ABSENT.get(kind, math.nan))
    if value.ndim > 2:
        raise InvalidProblem(f"{name} has shape {value.shape}, but must have at most two dimensions")
    return value if value.ndim else float(value)
