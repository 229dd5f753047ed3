"""Bounds that cross, which modelling libraries allow and `Problem` does not."""

from typing import Any

import numpy as np

from ..model.arrays import Array
from ..model.options import UNIT_ROUNDOFF, Options
from ..model.result import Result, Status


def uncrossed(lb: Array, ub: Array, options: Options) -> tuple[Array, Array] | None:
    """Make bounds meet that cross within the feasibility tolerance. Return None if some cross by more."""
    crossed = lb > ub
    if not crossed.any():
        return lb, ub
    lower, upper = lb[crossed], ub[crossed]
    if (lower - upper > options.feasibility_tolerance + 64 * UNIT_ROUNDOFF * np.abs(lower)).any():
        return None
    lb, ub = lb.copy(), ub.copy()
    lb[crossed] = ub[crossed] = (lower + upper) / 2
    return lb, ub


def crossed_result(fields: dict[str, Any]) -> Result:
    """Return `infeasible`, with no certificate: one weight cannot name both of a variable's bounds."""
    lb, ub, H, c = fields["lb"], fields["ub"], fields["H"], fields["c"]
    x = np.clip(0.0, lb, ub)
    Ax = fields["A"] @ x
    below, above = np.r_[lb - x, fields["lbA"] - Ax], np.r_[x - ub, Ax - fields["ubA"]]
    gradient = c if H is None else H @ x + c
    return Result(
        status=Status.INFEASIBLE,
        x=x,
        objective=(gradient + c) @ x / 2,
        Ax=Ax,
        multipliers=np.zeros(len(below)),
        state=np.select([below > 0, above > 0], [-2, -1]),
        iterations=0,
        method="primal",
        start="cold",
        primal_residual=max(below.max(), above.max()),
        dual_residual=np.abs(gradient).max(),
        unique=False,
    )
