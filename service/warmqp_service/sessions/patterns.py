"""The pattern that a session was last given for each matrix, so that values can come and be stored alone."""

from collections.abc import Mapping
from typing import Any

from warmqp import InvalidProblem
from warmqp._internal.wire import MATRIX_FIELDS, Pattern, Scattered, Values

Patterns = Mapping[str, Pattern]


def completed(changes: dict[str, Any], known: Patterns) -> tuple[dict[str, Any], Patterns]:
    """Return the changes with a pattern for all values, and the patterns that are known after them."""
    if changes.keys().isdisjoint(MATRIX_FIELDS):
        return changes, known
    whole, after = dict(changes), dict(known)
    for name in changes.keys() & MATRIX_FIELDS:
        matrix, last = changes[name], after.pop(name, None)
        if isinstance(matrix, Values):
            if last is None:
                raise InvalidProblem(f"{name} has values alone, but was not last given as triplets")
            if (count := len(last.positions)) != len(matrix.values):
                raise InvalidProblem(
                    f"{name} has {len(matrix.values):,} values, but its pattern has {count:,}"
                )
            after[name] = last
        elif isinstance(matrix, Scattered):
            after[name] = last if last is not None and last.same(matrix.pattern) else matrix.pattern
        else:
            continue
        whole[name] = after[name].filled(matrix.values)
    return whole, after


def abridged(whole: Mapping[str, Any], known: Patterns) -> dict[str, Any]:
    """Undo `completed` wherever the pattern is the known one."""
    repeated = (name for name in known if getattr(whole.get(name), "pattern", None) is known[name])
    return {**whole, **{name: Values(whole[name].values) for name in repeated}}
