"""Finite differences that never leave the bounds."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import approx_fprime

from ..model.arrays import Array

EPSILON = float(np.finfo(float).eps)

Values = Callable[[Array], Array]


def forward(fun: Values, x: Array, value: Array, lower: Array, upper: Array) -> Array:
    """Return the Jacobian to first order, from n evaluations. `value` is fun(x)."""
    step = _one_sided(EPSILON ** (1 / 2) * np.maximum(1, np.abs(x)), x, lower, upper)
    return _quotients(fun, x, value, step, lower, upper)


def central(fun: Values, x: Array, value: Array, lower: Array, upper: Array) -> Array:
    """Return the Jacobian to second order, from 2n evaluations. Near a bound, both steps go one way."""
    size = EPSILON ** (1 / 3) * np.maximum(1, np.abs(x))
    fits = (lower <= x - size) & (x + size <= upper)
    first = np.where(fits, size, _one_sided(2 * size, x, lower, upper))
    second = np.where(fits, -size, first / 2)
    one, other = (_quotients(fun, x, value, step, lower, upper) for step in (first, second))
    return np.where(fits, (one + other) / 2, 2 * other - one)


def _one_sided(size: Array, x: Array, lower: Array, upper: Array) -> Array:
    """Step forward if there is room, and otherwise to the side that has more."""
    ahead, behind = np.minimum(size, upper - x), np.minimum(size, x - lower)
    return np.where(ahead >= behind, ahead, -behind)


def _quotients(fun: Values, x: Array, value: Array, step: Array, lower: Array, upper: Array) -> Array:
    """A variable that has no room to move gets a column of zeros."""
    free, jacobian = x + step != x, np.zeros((len(value), len(x)))

    def of_free(part: Array) -> Array:
        moved = x.copy()
        moved[free] = part
        return value if np.array_equal(moved, x) else fun(np.clip(moved, lower, upper))

    if free.any() and len(value):
        jacobian[:, free] = approx_fprime(x[free], of_free, step[free])
    return jacobian
