"""Choose the penalty of an elastic subproblem, by the steering rule of Byrd, Nocedal and Waltz."""

from ._points import HUGE, Point, largest
from ._program import Program
from ._subproblems import Step, Subproblems

SHARE = 0.1  # of the greatest possible fall in the linearized violation, which a step must achieve
RAISES = 6  # tenfold each


def elastic_step(
    program: Program, subproblems: Subproblems, point: Point, radius: float, least_penalty: float
) -> Step | None:
    """Raise the penalty until the step does its share for feasibility. Each solve after the first is hot.

    A needlessly large penalty would make the multipliers large, and with them the Hessian.
    """
    violation, slope = program.violation(point), largest(point.gradient * program.sizes(point))
    balance = max(slope, 1e-3 * subproblems.scale) / max(
        largest(program.row_weights * program.row_slopes(point)), 1e-20
    )
    penalty = min(max(least_penalty, balance), HUGE)
    step = subproblems.solve(point, radius, penalty)
    if step is None or not step.relaxed or _gain(step, violation) >= SHARE * violation:
        return step
    possible = _gain(subproblems.solve(point, radius, penalty * 10**RAISES), violation)
    for _ in range(RAISES):
        if _gain(step, violation) >= SHARE * possible:
            break
        penalty *= 10
        step = subproblems.solve(point, radius, penalty) or step
    return step


def _gain(step: Step | None, violation: float) -> float:
    return 0.0 if step is None else violation - step.violation
