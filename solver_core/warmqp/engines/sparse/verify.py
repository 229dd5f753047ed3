"""Judge a measured point by the checks of docs/statuses.md, on the caller's own data."""

import numpy as np

from ...model.arrays import Array
from ...model.options import Options
from .kernels.layout import (
    AT_LOWER,
    AT_UPPER,
    COST,
    FREE,
    LOWER,
    MULTIPLIER,
    RESIDUAL,
    SIGN_ALLOWED,
    SLACK_ALLOWED,
    STATE,
    TERMS,
    UPPER,
    VALUE,
)
from .system import System

EPSILON = float(np.finfo(float).eps)
CERTIFIED = 1e-10  # the relative residual that a certificate may have


class Judge:
    def __init__(self, system: System, lengths: Array, hessian_size: float, options: Options) -> None:
        self._system, table = system, system.table
        self._cost, self._relative = np.abs(table[COST]), options.optimality_tolerance
        size = max(hessian_size, self._cost.max())
        self._dual = options.optimality_tolerance * (size if 0 < size < 1 else 1.0)
        self._primal = options.feasibility_tolerance * np.clip(lengths, 1e-6, 1.0)
        table[SLACK_ALLOWED] = 0.01 * self._primal
        table[SIGN_ALLOWED] = 1e-3 * self._dual / np.maximum(lengths, 1.0)

    def allowed(self) -> Array:
        """Return the violation that each constraint may have."""
        table = self._system.table
        return self._primal + 64 * EPSILON * np.where(
            self._system.is_variable, np.abs(table[VALUE]), table[TERMS]
        )

    def error(self) -> float:
        """Return the largest residual over its tolerance, so that 1 or less passes. NaN does not."""
        table = self._system.table
        state, value, lower, upper = table[STATE], table[VALUE], table[LOWER], table[UPPER]
        nearest = np.minimum(np.maximum(value, lower), upper)
        miss = value - np.where(state == FREE, nearest, np.where(state == AT_UPPER, upper, lower))
        terms = table[TERMS] + self._cost
        errors = np.maximum(
            np.abs(miss) / self.allowed(), np.abs(table[RESIDUAL]) / (self._dual + self._relative * terms)
        )
        # Small residuals can still cost the objective much, where x or the multipliers are large.
        gap = abs(table[RESIDUAL] @ value) + np.abs(miss) @ np.abs(table[MULTIPLIER])
        gap_terms = terms @ np.abs(np.where(self._system.is_variable, value, table[MULTIPLIER]))
        # Far along an unbounded ray the terms hide the residual, but the gap is as large as the objective.
        objective = np.abs(value) @ (self._cost + np.abs(table[MULTIPLIER]))
        scale = min(1e-3 * gap_terms, 10 * objective)
        return float(np.maximum(errors.max(), gap / (self._dual + self._relative * scale)))

    def conflict(self, growth: Array) -> Array | None:
        """Return a certificate of infeasibility, if the multipliers grow along one."""
        system, table, variable = self._system, self._system.table, self._system.is_variable
        allowed, measured_terms = self.allowed(), table[TERMS].copy()
        has_lower, has_upper = table[LOWER] > -np.inf, table[UPPER] < np.inf
        y = np.where(~variable & np.where(growth > 0, has_lower, has_upper), growth, 0.0)
        y /= np.abs(y).max() or 1.0
        y[np.abs(y) < 1e-14] = 0.0
        pull, terms = np.where(variable, -system.multiply(y), 0.0), table[TERMS].copy()
        table[TERMS] = measured_terms
        borne = np.where(pull > 0, has_lower, has_upper) & (np.abs(pull) > 16 * EPSILON * terms)
        y, rest = y + np.where(borne, pull, 0.0), np.abs(np.where(borne, 0.0, pull))
        limits = np.where(y > 0, table[LOWER], np.where(y < 0, table[UPPER], 0.0))
        doubt = np.abs(y) @ (allowed + 16 * EPSILON * np.abs(limits)) + 2 * rest @ np.abs(table[VALUE])
        cancels = rest.max() <= CERTIFIED * terms.max() and rest @ system.unit <= CERTIFIED * (y @ limits)
        return y if cancels and y @ limits > doubt else None

    def states(self) -> Array:
        table, allowed = self._system.table, self.allowed()
        free = table[STATE] == FREE
        below, above = table[VALUE] < table[LOWER] - allowed, table[VALUE] > table[UPPER] + allowed
        return table[STATE] - 2 * (free & below) - (free & above)


def fit_states(state: Array, lower: Array, upper: Array) -> Array:
    """Return a guessed working set with every equality, and without the limits that are absent."""
    at_lower, at_upper = (state == AT_LOWER) & (lower > -np.inf), (state == AT_UPPER) & (upper < np.inf)
    return np.where(lower == upper, 3.0, at_lower + 2.0 * at_upper)
