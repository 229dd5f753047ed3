"""A problem together with what else its file says."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..model import arrays, sparse
from ..model.log import Iteration
from ..model.options import Options
from ..model.problem import Problem
from ..model.result import Result


@dataclass(frozen=True, kw_only=True)
class Model:
    """What `read_model` found in a file."""

    problem: Problem  # always a minimization
    title: str = ""
    names: tuple[str, ...] | None = None  # of the variables, then of the rows
    maximize: bool = False  # the file maximizes, and `problem` has its objective negated
    options: Options | None = None  # from a JSON request
    start: Mapping[str, Any] = field(default_factory=dict)  # its x0, state and elastic, for `solve`
    notes: tuple[str, ...] = ()  # choices that another reader might make differently

    def in_own_sense(self, result: Result) -> Result:
        """Return the result with the objective and multipliers of the file's objective."""
        if not self.maximize:
            return result
        log = None if result.log is None else map(_negated, result.log)
        turned = {"objective": 0.0 - result.objective, "multipliers": 0.0 - result.multipliers, "log": log}
        fields: dict[str, Any] = result.__getstate__() | turned
        return Result(**fields)


def problem_of(fields: Mapping[str, Any]) -> Problem:
    """Make A sparse if H or G is, since a few rows written out would rule out the sparse engine."""
    H, A = fields.get("G") if fields.get("H") is None else fields["H"], fields.get("A")
    if H is not None and A is not None and sparse.is_sparse(H) and not sparse.is_sparse(A):
        return Problem(**{**fields, "A": sparse.from_dense(arrays.matrix("A", A, H.shape[1]))})
    return Problem(**fields)


def _negated(record: Iteration) -> Iteration:
    return replace(
        record,
        objective=0.0 - record.objective,
        dropped_multiplier=record.dropped_multiplier and -record.dropped_multiplier,
        multipliers=record.multipliers and tuple(0.0 - value for value in record.multipliers),
    )
