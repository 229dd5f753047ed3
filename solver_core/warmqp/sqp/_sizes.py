"""Find each variable's typical size, so that the iteration need not depend on its unit.

The start shows the size, unless it is zero or too small to matter to any function. The size is then the move
that changes some function by as much as that function's own terms.
"""

from collections.abc import Callable

import numpy as np

from ..model.arrays import Array
from ._points import Point, Trial

NEGLIGIBLE = 1e-2  # a start is no guide if it makes up less than this share of every function
SMALLEST, LARGEST = 1e-30, 1e12  # of the sizes that are searched for
TIDY = 10.0  # sizes that are all within this factor of 1 are taken to be 1


def first_guess(x: Array, lb: Array, ub: Array) -> Array:
    """Return sizes from the start and the bounds alone."""
    return np.where(x != 0, np.maximum(np.abs(x), SMALLEST), _within(np.ones(len(x)), ub - lb))


def typical_sizes(
    start: Point, bounds: tuple[Array, Array], slacks: Array, evaluate: Callable[[Array], Trial]
) -> Array:
    """`slacks` are the rows' distances from their nearest limits."""
    (lb, ub), sizes = bounds, np.abs(start.x)
    slopes, values = np.vstack([start.gradient, start.jacobian]), np.r_[start.objective, start.rows]
    terms = np.maximum(np.r_[abs(start.objective), slacks], (np.abs(slopes) * sizes).max(axis=1))
    weights = np.divide(1, terms, out=np.zeros_like(terms), where=terms > 1e-200)
    rates = (np.abs(slopes) * weights[:, None]).max(axis=0)
    unknown = (sizes * rates < NEGLIGIBLE) & (sizes < 1) & (lb < ub) & weights.any()

    for i in np.flatnonzero(unknown):
        ahead, behind = ub[i] - start.x[i], start.x[i] - lb[i]
        sign = 1 if ahead > behind or (ahead == behind and start.gradient[i] <= 0) else -1

        def effect(size: float, i: int = int(i), sign: int = sign) -> float:
            x = start.x.copy()
            x[i] += sign * size
            trial = evaluate(x)
            if not trial.finite:
                return np.inf
            return float((np.abs(np.r_[trial.objective, trial.rows] - values) * weights).max())

        most = min(1.0 if sizes[i] else LARGEST, max(ahead, behind))
        sizes[i] = _search(effect, rates[i], max(sizes[i], SMALLEST), most)
    sizes = _within(np.where(sizes > 0, sizes, 1), ub - lb)
    return np.ones(len(sizes)) if ((sizes >= 1 / TIDY) & (sizes <= TIDY)).all() else sizes


def _search(effect: Callable[[float], float], rate: float, least: float, most: float) -> float:
    """Return a move whose effect is near 1. `rate` is the effect of a unit move, to first order."""
    size = first = max(least, min(most, 1 / max(rate, 1)))
    if rate * first >= 1 / TIDY and first >= 1 / TIDY:  # an ordinary variable is not worth an evaluation
        return first
    seen = effect(size)
    while seen > 10 and size / 10 >= least:
        size /= 10
        seen = effect(size)
    if size < first:
        return size if seen <= 10 or least > SMALLEST else first  # a jump has no size
    while seen < 0.1 and size < most:
        larger = min(10 * size, most)
        if (then := effect(larger)) > 10:
            return size
        if size >= 1e3 * first and then <= 2 * seen + 1e-14 and (seen > 1e-14 or size >= 1e6):
            return first  # the variable has no effect here, or one that levels off
        size, seen = larger, then
    return size


def _within(sizes: Array, widths: Array) -> Array:
    return np.where(widths > 0, np.minimum(sizes, np.maximum(widths, SMALLEST)), sizes)
