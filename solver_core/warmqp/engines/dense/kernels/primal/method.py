"""The primal iteration: find a feasible point, then lower the objective while staying feasible.

A constraint is dropped only where x is stationary. So the reduced Hessian has at most one eigenvalue that
is not positive, and it shows in the last diagonal entry of R: that is the control of inertia.
"""

from warmqp.engines.machine.jit import kernel

from ..codes import (
    GO_ON,
    NONE,
    OPTIMALITY,
    UNBOUNDED,
)
from ..constraints import (
    allowance,
    begin_iteration,
)
from ..workspace import Workspace
from .conclusion import conclude, confirm_unbounded
from .point import (
    absorb,
    has_drifted,
)
from .progress import review
from .steps import lower_infeasibility, lower_objective, open_direction, price


@kernel
def take_turn(w: Workspace) -> int:
    leaving = NONE
    if w.stationary:
        if w.age >= w.period:
            w.period += 10
            return review(w)
        if w.iterations - w.checked_at >= w.check_frequency and has_drifted(w):
            return review(w)
        if w.age > 0:
            absorb(w, w.residual, w.multipliers)
        leaving = price(w)
        if leaving == NONE:
            return conclude(w)
    outcome = allowance(w)
    if outcome != GO_ON:
        return outcome
    begin_iteration(w)
    w.age += 1
    if leaving != NONE:
        open_direction(w, leaving)
    return lower_objective(w) if w.phase == OPTIMALITY else lower_infeasibility(w)


@kernel
def iterate(w: Workspace) -> int:
    outcome = GO_ON
    while outcome == GO_ON:
        outcome = take_turn(w)
        if outcome == UNBOUNDED:
            outcome = confirm_unbounded(w)
    return outcome
