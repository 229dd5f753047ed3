"""Find the variables that seem stationary only because their sizes were taken too small.

Such a variable's error has not fallen since the start, and a move by half its size leaves it alone.
"""

import numpy as np

from ..model.arrays import Array
from ._points import Point
from ._program import Program
from ._sparsity import Mask
from ._subproblems import Step

GAIN = 1e-4  # a fall of the objective, relative to its scale, that no solution may leave undone
FARTHEST = 1e16  # of a probe, relative to the variable's size


def larger_sizes(
    program: Program, point: Point, step: Step, tolerance: float, floor: float, final: bool
) -> Array | None:
    """`floor` is the objective's scale. Sizes beyond 1 are looked for only before a `final` verdict."""

    def errors(at: Point) -> Array:
        return at.lagrangian_gradient(step.multipliers) - step.bound_multipliers

    signed, first, sizes = errors(point), np.abs(errors(program.start)), program.sizes(point)
    error = np.abs(signed)
    terms = point.gradient_terms(step.multipliers)
    lasting = (error > 1e-3 * np.maximum(terms, first)) & (error * sizes < 1e-3 * floor)
    small = lasting & (sizes < 0.1) & (error > tolerance * floor)
    unchanged = (error < 2 * first) | (np.abs(point.x - program.start.x) < 1e-3 * sizes)
    faint = lasting & ~small & final & unchanged & (error * sizes * FARTHEST > GAIN * floor)
    if not (doubtful := small | faint).any():
        return None
    if near := program.nudge(point, np.where(doubtful, 0.5, 0.0), np.random.default_rng(0)):
        doubtful &= np.abs(errors(near) - signed) < 0.01 * error
    larger = np.where(doubtful & small, floor / np.maximum(error, floor), program.typical)
    if (faint := faint & doubtful).any():
        move = np.divide(-GAIN * floor, signed, out=np.zeros_like(signed), where=faint)
        move *= _has_room(program, point, step, move) & (np.abs(move) > sizes)
        if move.any() and (far := _look(program, point.x + move)):
            sloping = (move != 0) & (errors(far) * np.sign(signed) > error / 2)
            larger = np.where(sloping, 100 * np.abs(move), larger)
    return larger if (larger != program.typical).any() else None


def _has_room(program: Program, point: Point, step: Step, move: Array) -> Mask:
    """Whether each variable's move meets its bounds, and to first order the rows without a multiplier."""
    rows = point.rows + point.jacobian.times(move)
    crossed = (step.multipliers == 0) & (program.violations(rows) > program.violations(point.rows))
    crossed &= program.lower < program.upper
    within = (program.lb <= point.x + move) & (point.x + move <= program.ub)
    return np.asarray(within & (point.jacobian.absolute.transposed_times(1.0 * crossed) == 0))


def _look(program: Program, x: Array) -> Point | None:
    """A look so far away is not part of the search, so a function may well refuse it."""
    try:
        with np.errstate(all="ignore"):
            trial = program.evaluate(x)
            point = program.differentiate(trial) if trial.finite else None
    except (ArithmeticError, ValueError):
        return None
    return point if point is not None and point.finite else None
