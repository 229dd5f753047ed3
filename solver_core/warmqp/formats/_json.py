"""Read and write JSON files: a problem's document, the body of a request to solve it, or a result."""

import json
from typing import Any

import msgspec

from ..model.changes import read_start
from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..model.text import open_text, quoted
from . import _document
from ._model import Model, problem_of
from ._size import Extent, check_extents

_START = ("x0", "state", "elastic")


def write_json(problem: Problem) -> bytes:
    """Put each field on a line of its own."""
    fields = _document.problem_to_document(problem).items()
    lines = (b'  "%s": %s' % (name.encode(), msgspec.json.encode(value)) for name, value in fields)
    return b"{\n" + b",\n".join(lines) + b"\n}\n"


def read_json(data: bytes, memory_limit: float) -> Model:
    try:
        return _model(decode(data), memory_limit)
    except UnicodeError:  # msgspec cannot so much as describe such a string
        raise InvalidProblem("an array holds text that is not valid Unicode, where numbers belong") from None


def _model(document: Any, memory_limit: float) -> Model:
    if not (isinstance(document, dict) and "problem" in document):
        return Model(problem=_problem(document, memory_limit))
    request = _document.members("a request", document, ("problem", "options", *_START))
    problem = _problem(request["problem"], memory_limit)
    options = None if request.get("options") is None else _document.options_from_document(request["options"])
    given = {name: request[name] for name in _START if name in request}
    start = _document.arguments_from_document(given)
    return Model(problem=problem, options=options, start=read_start(start, problem.n, problem.m))


def _problem(document: Any, memory_limit: float) -> Problem:
    fields = _document.fields_from_document(document)  # sparse matrices take no room yet
    check_extents({name: Extent.of(value) for name, value in fields.items()}, memory_limit)
    return problem_of(fields)


def decode(data: bytes) -> Any:
    """Unlike msgspec's, the standard decoder counts lines, and takes the Infinity that `json.dump` writes."""
    try:
        return json.loads(open_text(data).read().rstrip("\x1a"), object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        rest = error.doc[error.pos : error.pos + 20].partition("\n")[0]
        found = quoted(rest) if error.pos < len(error.doc) else "the end of the file"
        cause = f"{error.msg[0].lower()}{error.msg[1:].removesuffix(' at')} at {found}"
        raise InvalidProblem(f"line {error.lineno}, column {error.colno}: not JSON: {cause}") from None
    except RecursionError:
        raise InvalidProblem("the JSON is nested too deeply") from None
    except InvalidProblem:
        raise
    except ValueError:
        raise InvalidProblem("the JSON holds a number with thousands of digits") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for name, value in pairs:
        if name in members:
            raise InvalidProblem(f"the key {quoted(name)} is given twice")
        members[name] = value
    return members
