"""A proximal interior-point method, which finds a point and a working set to start pivoting from."""

from collections.abc import Iterator

import numpy as np

from ...model.arrays import Array
from .kernels.layout import AT_LOWER, AT_UPPER, COST, EQUAL, FREE, LOWER, MULTIPLIER, STATE, UPPER, Z
from .system import System

MOST_ITERATIONS = 150
FIRST_SHIFT, LEAST_SHIFT = 1e-6, 1e-13
TO_BOUNDARY = 0.995


def _longest(values: Array, rates: Array) -> float:
    return 1 / max(1.0, -np.min(rates / values, initial=0.0) / TO_BOUNDARY)


class Interior:
    """Mehrotra's predictor and corrector. Each finite limit of an inequality is a *side*.

    A side has a slack `s` and a multiplier `w`, both in the system's units.
    """

    def __init__(self, system: System) -> None:
        self._system, variable = system, system.is_variable
        lower, upper, self._cost = system.table[[LOWER, UPPER, COST]]
        self._equal = equal = lower == upper
        low, high = np.flatnonzero((lower > -np.inf) & ~equal), np.flatnonzero((upper < np.inf) & ~equal)
        self._node, self._side = np.r_[low, high], np.r_[np.ones(len(low)), -np.ones(len(high))]
        self._limit, self._normal = np.r_[lower[low], upper[high]], self._side / system.unit[self._node]
        limited = np.bincount(self._node, minlength=len(lower)) > 0
        self._held, self._loose = np.where(variable, equal, ~(equal | limited)), limited & ~variable
        self._target = np.where(equal, lower, 0.0)
        self.z = np.where(variable, np.clip(0.0, lower, upper), 0.0)
        self.s, self.w = np.ones(len(self._node)), np.ones(len(self._node))

    def _gather(self, by_side: Array) -> Array:
        return np.multiply(self._system.weight, np.bincount(self._node, by_side, len(self.z)))

    def _measure(self) -> float:
        """Return the largest relative residual."""
        system, variable = self._system, self._system.is_variable
        multipliers = self._gather(self._normal * self.w)
        self.z[self._loose] = -multipliers[self._loose]
        q = system.multiply(self.z)
        values = np.where(variable, self.z, q)
        self._miss = self._normal * (values[self._node] - self._limit) - self.s
        self._rest = np.where(variable, multipliers - q - self._cost, self._target - q)
        self._rest[self._held | self._loose] = 0.0
        scale = np.where(variable, system.unit / system.weight, 1 / system.unit)
        primal_size = 1 + np.abs(values / system.unit).max()
        dual_size = 1 + np.abs(q * scale)[variable].max()
        rest = np.abs(self._rest * scale) / np.where(variable, dual_size, primal_size)
        return max(rest.max(), np.max(np.abs(self._miss) / (primal_size + self.s), initial=0.0))

    def _factorize(self, size: float) -> bool:
        """Say whether the shift was large enough for every pivot to keep its sign."""
        self._spread = self.s + size * self.w
        self._stiffness = self._gather(np.square(self._normal) * self.w / self._spread)
        shift = self._system.shift(size) + np.where(self._system.is_variable, self._stiffness, 0.0)
        shift[self._loose] = -1 / self._stiffness[self._loose]
        self._shift = shift
        return not self._system.factorize(self._held, shift)

    def _direction(self, goal: Array, refine: bool) -> tuple[Array, Array, Array]:
        """Return the changes in z, s and w that add `goal` to the products sw."""
        system, loose = self._system, self._loose
        pull = (goal - self.w * self._miss) / self._spread
        force = self._gather(self._normal * pull)
        right = np.where(self._held, 0.0, self._rest + force)
        right[loose] /= self._stiffness[loose]
        dz = system.solve(right)
        if refine:
            dz += system.solve(np.where(self._held, 0.0, right - system.multiply(dz) - self._shift * dz))
        rates = self._normal * np.where(loose, right - self._shift * dz, dz)[self._node]
        dw = pull - self.w * rates / self._spread
        return dz, (goal - self.s * dw) / self.w, dw

    def _start(self) -> None:
        self._measure()
        self.s, self.w = np.maximum(self._miss + 1, 1.0), 1 / np.maximum(self._miss + 1, 1.0)
        self._measure()
        self._factorize(FIRST_SHIFT)
        dz, ds, dw = self._direction(-self.s * self.w, False)
        self.z += dz
        s, w = self.s + ds, self.w + dw
        self.s = np.maximum(s, 0) + max(-1.5 * np.min(s, initial=0.0), 1e-2)
        w = np.maximum(w, 0) + max(-1.5 * np.min(w, initial=0.0), 1e-2)
        self.w = w * np.minimum(1.0, 1e3 * np.min(self.s, initial=np.inf) / self.s)  # for limits far away

    def iterate(self) -> Iterator[float]:
        """Yield the error before each step."""
        self._start()
        size, least, count = FIRST_SHIFT, LEAST_SHIFT, max(len(self.s), 1)
        for _ in range(MOST_ITERATIONS):
            residual, mean = self._measure(), float(self.s @ self.w) / count
            if not np.isfinite(residual + mean):
                return
            yield max(residual, mean)
            size = max(min(0.1 * size, mean), least)
            while not self._factorize(size) and size < FIRST_SHIFT:
                size = least = 10 * size
            products = self.s * self.w
            _, ds, dw = self._direction(-products, False)
            s, w = self.s + _longest(self.s, ds) * ds, self.w + _longest(self.w, dw) * dw
            reached = float(s @ w) / count
            centre = max(mean * min(1.0, reached / mean) ** 3, 1e-20) if mean else 0.0
            dz, ds, dw = self._direction(centre - products - ds * dw, True)
            primal, dual = _longest(self.s, ds), _longest(self.w, dw)
            self.z += np.where(self._system.is_variable, primal, dual) * dz
            self.s, self.w = self.s + primal * ds, self.w + dual * dw

    def hand_over(self) -> None:
        """Put the point in the system's table, with the sides whose multiplier outweighs their slack."""
        table, active = self._system.table, self.w > self.s
        pressed = self._gather(self._normal * self.w * active)
        table[STATE] = np.select([self._equal, pressed > 0, pressed < 0], [EQUAL, AT_LOWER, AT_UPPER], FREE)
        fixed = self._system.multiply(self.z) + self._cost
        table[MULTIPLIER] = np.where(self._system.is_variable, np.where(self._equal, fixed, pressed), -self.z)
        table[Z] = self.z
