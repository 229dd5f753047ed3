"""The nonlinear program in one form: minimize f(x) subject to lb ≤ x ≤ ub and lower ≤ rows(x) ≤ upper."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ._function import Function
from ._inputs import Constraint, read_limits

HUGE = 1e100  # larger values count as infinite, so that no product of two or three overflows


def is_finite(*values: Array | float) -> bool:
    return all((np.abs(value) < HUGE).all() for value in values)


@dataclass(frozen=True)
class Trial:
    """A point within the bounds, and the functions' values there."""

    x: Array
    objective: float
    rows: Array

    @property
    def finite(self) -> bool:
        return is_finite(self.objective, self.rows)


@dataclass(frozen=True)
class Point(Trial):
    """A trial point with its first derivatives."""

    gradient: Array
    jacobian: Array

    @property
    def finite(self) -> bool:
        return is_finite(self.objective, self.rows, self.gradient, self.jacobian)

    @property
    def sizes(self) -> Array:
        """What counts as a large change of each variable."""
        return np.maximum(1, np.abs(self.x))

    @property
    def row_terms(self) -> Array:
        """The size of the terms in each row, to which its rounding error is proportional."""
        return np.abs(self.rows) + np.abs(self.jacobian) @ np.abs(self.x)


class Program:
    """Holds the functions, and `start`, which is x0 moved inside the bounds."""

    def __init__(
        self, objective: Function, constraints: list[Constraint], x0: Array, bounds: tuple[Array, Array]
    ) -> None:
        self.objective, (self.lb, self.ub) = objective, bounds
        self._constraints = [constraint.function for constraint in constraints]
        self._functions = [objective, *self._constraints]
        trial = self.evaluate(x0)
        sizes = [function.size or 0 for function in self._constraints]
        self._parts = [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
        self.lower, self.upper = np.empty((2, len(trial.rows)))
        for i, (given, part) in enumerate(zip(constraints, self._parts, strict=True)):
            limits = read_limits(f"constraints[{i}]", given.lower, given.upper, sizes[i])
            self.lower[part], self.upper[part] = limits
        self._require_finite("fun", np.array(trial.objective), trial.rows)
        self.start = self.differentiate(trial)
        self._require_finite("jac", self.start.gradient, self.start.jacobian)

    def _require_finite(self, name: str, of_objective: Array, of_rows: Array) -> None:
        arrays = [of_objective, *(of_rows[part] for part in self._parts)]
        for function, array in zip(self._functions, arrays, strict=True):
            if not is_finite(array):
                culprit, place = (name, "at") if name == "fun" or function.jac else ("fun", "next to")
                fault = f"is NaN, infinite or beyond {HUGE:g} {place} the starting point"
                raise InvalidProblem(f"{function.prefix}{culprit} {fault}")

    def evaluate(self, x: Array) -> Trial:
        x = np.clip(x, self.lb, self.ub)
        values = np.concatenate([function.value(x) for function in self._functions])
        return Trial(x, float(values[0]), values[1:])

    def differentiate(self, trial: Trial) -> Point:
        values = [np.array([trial.objective]), *(trial.rows[part] for part in self._parts)]
        pairs = zip(self._functions, values, strict=True)
        stacked = np.vstack(
            [function.jacobian(trial.x, value, self.lb, self.ub) for function, value in pairs]
        )
        return Point(trial.x, trial.objective, trial.rows, stacked[0], stacked[1:])

    def hessian(self, x: Array, multipliers: Array) -> Array:
        """Return the Hessian of the Lagrangian, f - multipliers'rows."""
        hessian = self.objective.hessian(x, np.ones(1))
        for function, part in zip(self._constraints, self._parts, strict=True):
            if function.hess is not None:
                hessian -= function.hessian(x, multipliers[part])
        return (hessian + hessian.T) / 2

    def violations(self, rows: Array) -> Array:
        return np.maximum(0, np.maximum(self.lower - rows, rows - self.upper))

    def violation(self, trial: Trial) -> float:
        return float(self.violations(trial.rows).sum())

    def nudge(self, point: Point, size: float, random: np.random.Generator) -> Point | None:
        """Return a point nearby in every variable that can move, unless the functions fail there."""
        move = (
            size * point.sizes * random.uniform(0.5, 1, len(point.x)) * random.choice([-1, 1], len(point.x))
        )
        outward = np.where(move > 0, point.x >= self.ub, point.x <= self.lb)
        trial = self.evaluate(point.x + np.where(outward, -move, move))
        nudged = self.differentiate(trial) if trial.finite else None
        return nudged if nudged is not None and nudged.finite else None

    @property
    def without_hessian(self) -> list[Function]:
        return [function for function in self._functions if function.hess is None and not function.linear]

    def use_central_differences(self) -> bool:
        """Return whether any derivative becomes more accurate."""
        coarse = [function for function in self._functions if function.jac is None and not function.central]
        for function in coarse:
            function.central = True
        return bool(coarse)
