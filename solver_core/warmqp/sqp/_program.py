"""The nonlinear program in one form: minimize f(x) subject to lb ≤ x ≤ ub and lower ≤ rows(x) ≤ upper."""

import numpy as np

from ..model.arrays import Array
from ._differences import Site
from ._function import Function
from ._inputs import Constraint, read_limits
from ._kept import Kept, kept_rows
from ._points import HUGE, Point, Trial, is_finite, largest
from ._sizes import first_guess, typical_sizes

# A row is weighted only if its slope is outside this range, so that rows in sound units keep their meaning.
ROW_SLOPES = (1.0, 100.0)


class BadStart(Exception):
    """A function or a derivative is not finite at the start."""

    def __init__(self, message: str, trial: Trial) -> None:
        super().__init__(message)
        self.trial = trial


class Program:
    """Holds the functions, `start`, which is x0 moved inside the bounds, and the scales found there."""

    def __init__(
        self,
        objective: Function,
        constraints: list[Constraint],
        x0: Array,
        bounds: tuple[Array, Array],
        typical: Array | None,
    ) -> None:
        self.objective, (self.lb, self.ub) = objective, bounds
        self._constraints = [constraint.function for constraint in constraints]
        self._functions, self._kept = [objective, *self._constraints], Kept(constraints, x0)
        trial = self._values(np.clip(x0, self.lb, self.ub))
        sizes = [function.size or 0 for function in self._constraints]
        self._parts = [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
        self.lower, self.upper = np.empty((2, len(trial.rows)))
        self.kept = np.zeros(len(trial.rows), dtype=bool)
        for i, (given, part) in enumerate(zip(constraints, self._parts, strict=True)):
            limits = read_limits(f"constraints[{i}]", given.lower, given.upper, sizes[i])
            (self.lower[part], self.upper[part]), self.kept[part] = limits, kept_rows(given, sizes[i])
        self._require_finite(trial, "fun", np.array(trial.objective), trial.rows)
        self.typical = first_guess(trial.x, self.lb, self.ub) if typical is None else typical
        self._begin(trial)
        if typical is None:
            self._find_sizes(trial)
        self.slope = largest(self.start.gradient * self.sizes(self.start))  # the objective's scale
        self.weigh_rows(self.start)

    def _begin(self, trial: Trial) -> None:
        self.start = self.differentiate(trial)
        self._require_finite(trial, "jac", self.start.gradient, self.start.jacobian)

    def _find_sizes(self, trial: Trial) -> None:
        slacks = np.minimum(np.abs(trial.rows - self.lower), np.abs(trial.rows - self.upper))
        guess, slacks = self.typical, np.where(np.isfinite(slacks), slacks, 0)
        self.typical = typical_sizes(self.start, (self.lb, self.ub), slacks, self._probe)
        if self.differenced and largest(np.log10(self.typical / guess)) > 2:
            self._begin(trial)

    def _probe(self, x: Array) -> Trial:
        """A look far along one axis is not part of the search, so a function may well refuse it."""
        try:
            with np.errstate(all="ignore"):
                return self.evaluate(x)
        except (ArithmeticError, ValueError):
            return Trial(x, np.inf, self.start.rows)

    def sizes(self, trial: Trial) -> Array:
        """Return what counts as a large change of each variable."""
        return np.maximum(self.typical, np.abs(trial.x))

    def resize(self, typical: Array) -> None:
        for function in self.differenced:
            function.differences.factors = np.where(typical == self.typical, function.differences.factors, 1)
        self.typical = typical

    def row_slopes(self, point: Point) -> Array:
        """Return how much each row changes when a variable does so by its size."""
        return np.asarray(np.abs(point.jacobian * self.sizes(point)).max(axis=1))

    def weigh_rows(self, point: Point) -> None:
        """Set the factors that make the rows' violations comparable."""
        slopes = np.maximum(self.row_slopes(point), self.violations(point.rows))
        slopes = np.where(slopes > 1 / HUGE, slopes, 1)
        self.row_weights: Array = np.exp2(np.round(np.log2(np.clip(slopes, *ROW_SLOPES) / slopes)))

    def _require_finite(self, trial: Trial, name: str, of_objective: Array, of_rows: Array) -> None:
        arrays = [of_objective, *(of_rows[part] for part in self._parts)]
        for function, array in zip(self._functions, arrays, strict=True):
            if not is_finite(array):
                culprit, place = (name, "at") if name == "fun" or function.jac else ("fun", "next to")
                fault = f"is NaN, infinite or beyond {HUGE:g} {place} the starting point"
                raise BadStart(f"{function.prefix}{culprit} {fault}", trial)

    def evaluate(self, x: Array) -> Trial:
        """A point that violates a kept row counts as outside the functions' domain."""
        x = np.clip(x, self.lb, self.ub)
        if not self._kept.hold(x, np.maximum(self.typical, np.abs(x))):
            return Trial(x, np.inf, np.zeros(len(self.lower)))
        return self._values(x)

    def _values(self, x: Array) -> Trial:
        values = np.concatenate([function.value(x) for function in self._functions])
        return Trial(x, float(values[0]), values[1:])

    def _sites(self, trial: Trial) -> list[tuple[Function, Site]]:
        values, sizes = (
            [np.array([trial.objective]), *(trial.rows[part] for part in self._parts)],
            self.sizes(trial),
        )
        return [
            (function, Site(function.values_at, trial.x, value, self.lb, self.ub, sizes))
            for function, value in zip(self._functions, values, strict=True)
        ]

    def _jacobians(self, point: Point) -> list[Array]:
        return [point.gradient[None], *(point.jacobian[part] for part in self._parts)]

    def differentiate(self, trial: Trial) -> Point:
        stacked = np.vstack([function.jacobian(site) for function, site in self._sites(trial)])
        return Point(trial.x, trial.objective, trial.rows, stacked[0], stacked[1:])

    def hessian(self, point: Point, multipliers: Array) -> Array:
        """Return the Hessian of the Lagrangian, f - multipliers'rows."""
        (objective, site), *rows = self._sites(point)
        hessian = objective.hessian(site, point.gradient[None], np.ones(1))
        for (function, site), part in zip(rows, self._parts, strict=True):
            if function.has_hessian:
                hessian -= function.hessian(site, point.jacobian[part], multipliers[part])
        return (hessian + hessian.T) / 2

    def violations(self, rows: Array) -> Array:
        return np.maximum(0, np.maximum(self.lower - rows, rows - self.upper))

    def violation(self, trial: Trial) -> float:
        return float(self.row_weights @ self.violations(trial.rows))

    def nudge(self, point: Point, size: Array | float, random: np.random.Generator) -> Point | None:
        """Return a point nearby in every variable that can move, unless the functions fail there."""
        move = (
            size
            * self.sizes(point)
            * random.uniform(0.5, 1, len(point.x))
            * random.choice([-1, 1], len(point.x))
        )
        outward = np.where(move > 0, point.x >= self.ub, point.x <= self.lb)
        trial = self.evaluate(point.x + np.where(outward, -move, move))
        if (
            self.kept.any()
            and not trial.finite
            and move.all()
            and (way := largest((self.start.x - point.x) / move))
        ):
            trial = self.evaluate(point.x + (self.start.x - point.x) / max(way, 1))
        nudged = self.differentiate(trial) if trial.finite else None
        return nudged if nudged is not None and nudged.finite else None

    @property
    def without_hessian(self) -> list[Function]:
        return [function for function in self._functions if not (function.has_hessian or function.linear)]

    @property
    def rewards_search(self) -> bool:
        """Whether BFGS is in use, and a value costs less than a gradient."""
        return bool(self.without_hessian) and not self.objective.joint

    @property
    def differenced(self) -> list[Function]:
        return [function for function in self._functions if function.jac is None]

    def use_central_differences(self) -> bool:
        """Return whether any derivative becomes more accurate."""
        coarse = [function for function in self.differenced if not function.differences.central]
        for function in coarse:
            function.differences.central = True
        return bool(coarse)

    def calibrate_differences(self, point: Point) -> bool:
        """Return whether any step was lost in rounding or too long, and has been changed."""
        pairs = zip(self._sites(point), self._jacobians(point), strict=True)
        changed = [f.differences.calibrate(site, J) for (f, site), J in pairs if f.jac is None and J.size]
        return any(changed)
