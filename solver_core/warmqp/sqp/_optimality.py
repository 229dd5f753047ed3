"""Judge a point by the first-order conditions, from the program's own values and derivatives."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Array
from ._differences import EPSILON
from ._program import Point, Program
from ._subproblems import Step

ROUNDING = 8 * EPSILON  # of a sum, relative to its terms

# What is accepted when the tolerance proves out of reach.
NEARLY_FEASIBLE, NEARLY_OPTIMAL, OPTIMAL_IF_STUCK = 1e-6, 1e-6, 1e-5


def largest(values: Array) -> float:
    return float(np.abs(values).max(initial=0))


@dataclass(frozen=True)
class Iterate:
    """A point, the step that its subproblem proposes, and its errors with that step's multipliers."""

    point: Point
    step: Step | None
    infeasibility: float  # the largest violation that rounding does not explain
    optimality: float
    restoring: bool  # the step, and so `optimality`, belong to the problem of least violation

    @property
    def error(self) -> float:
        return self.optimality if self.restoring else max(self.infeasibility, self.optimality)


class Judge:
    """Holds every test that a verdict rests on."""

    def __init__(self, program: Program, tolerance: float) -> None:
        self._program, self._tolerance = program, tolerance
        # An objective in tiny units has a tiny gradient everywhere, which must not pass for stationarity.
        self._floor = min(1.0, largest(program.start.gradient)) or 1.0

    def measure(self, point: Point, seen: Point, step: Step | None) -> Iterate:
        # Terms that grew large only because x ran away excuse nothing.
        terms = np.minimum(point.row_terms, 1e8 + np.abs(point.rows) + self._program.start.row_terms)
        infeasibility = float((self._program.violations(point.rows) - ROUNDING * terms).max(initial=0))
        optimality = np.inf if step is None else self._optimality(seen, step, self._floor)
        return Iterate(point, step, infeasibility, optimality, restoring=seen is not point)

    def _optimality(self, point: Point, step: Step, floor: float) -> float:
        """Return the largest error in stationarity or complementarity, relative to the gradient or `floor`.

        Each variable and limit is measured against its own terms, so that a steep one cannot excuse others.
        """
        program, g, J = self._program, point.gradient, point.jacobian
        of_bounds, of_rows, size = step.bound_multipliers, step.multipliers, max(floor, largest(g))
        terms = np.abs(g) + np.abs(J.T) @ np.abs(of_rows)
        stationarity = largest((g - of_bounds - J.T @ of_rows) / np.clip(terms, floor, size))
        bound_gaps = _gaps(point.x, program.lb, program.ub, of_bounds, np.abs(point.x))
        row_gaps = _gaps(point.rows, program.lower, program.upper, of_rows, point.row_terms)
        forces = np.abs(np.r_[of_bounds, of_rows * np.abs(J).max(axis=1)])
        products = np.r_[bound_gaps * of_bounds, row_gaps * of_rows]
        return max(stationarity, largest(products / np.clip(forces, floor, size)))

    def feasible(self, iterate: Iterate) -> bool:
        return iterate.infeasibility <= self._tolerance

    def far_from_feasible(self, iterate: Iterate) -> bool:
        excess = self._program.violations(iterate.point.rows) - 100 * ROUNDING * iterate.point.row_terms
        return bool(excess.max(initial=0) > max(self._tolerance, NEARLY_FEASIBLE))

    def close(self, iterate: Iterate) -> bool:
        return iterate.error <= max(self._tolerance, OPTIMAL_IF_STUCK)

    def converged(self, iterate: Iterate) -> bool:
        return iterate.error <= self._tolerance and not self._at_saddle(iterate)

    def _at_saddle(self, iterate: Iterate) -> bool:
        """Whether an indefinite subproblem found a way down that the first-order conditions cannot see."""
        fall = 0.0 if iterate.step is None else -iterate.step.curvature
        return fall > self._tolerance * self._floor + ROUNDING * abs(iterate.point.objective)

    def acceptable(self, iterate: Iterate, stuck: bool = False) -> bool:
        """Whether the point will do if no better one comes, or, when stuck, as none can."""
        point, step = iterate.point, iterate.step
        if step is None or iterate.infeasibility > max(self._tolerance, NEARLY_FEASIBLE):
            return False
        if not stuck:
            return iterate.optimality <= NEARLY_OPTIMAL and not self._at_saddle(iterate)
        return self._optimality(point, step, 1.0) <= max(self._tolerance, OPTIMAL_IF_STUCK)

    def outdoes(self, iterate: Iterate, other: Iterate) -> bool:
        """Whether the first point is nearly feasible, with a clearly lower objective."""
        lower = iterate.point.objective < other.point.objective - 1e-3 * abs(other.point.objective)
        return lower and iterate.infeasibility <= max(self._tolerance, NEARLY_FEASIBLE)

    def blocked(self, iterate: Iterate) -> bool:
        """Whether the point is infeasible and its step can do next to nothing about that."""
        step, violation = iterate.step, self._program.violation(iterate.point)
        if step is None or not step.relaxed or self.feasible(iterate):
            return False
        return bool(violation - step.violations.sum() < 1e-4 * min(1, step.radius) * violation)

    def unbounded(self, iterate: Iterate) -> bool:
        point, start = iterate.point, self._program.start
        fell = point.objective < -1e20 * max(1, abs(start.objective))
        ran = largest(point.x) > 1e17 and largest(point.x) > 1e3 * largest(start.x)
        return (fell or (ran and point.objective < start.objective)) and not self.far_from_feasible(iterate)


def _gaps(values: Array, lower: Array, upper: Array, multipliers: Array, terms: Array) -> Array:
    """Return how far each value is inside the limit that its multiplier belongs to."""
    gaps = np.where(multipliers > 0, values - lower, np.where(multipliers < 0, upper - values, 0))
    return np.where(lower == upper, 0, np.maximum(0, gaps - ROUNDING * terms))
