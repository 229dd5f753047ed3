"""Measure a point against the problem's own data. No status is claimed on the word of a factor."""

import math

from ...machine.jit import kernel
from .codes import AT_LOWER, AT_UPPER, EPSILON, EQUAL, FREE, INACCURATE, OPTIMAL, OPTIMALITY, RELAXED
from .constraints import cap, set_tolerances, target, value_range, violation
from .dense import largest
from .rows import normal_norm, row_axpy_with_terms, row_dot_with_terms, value_terms
from .workspace import Workspace

ROUNDING = 16 * EPSILON  # of a sum, relative to its terms: a few ulps, from the sum and from x itself
PRECISE = 1e-13  # a relative residual that is not worth a step of refinement
CERTIFIED = 1e-10  # the relative residual that a certificate may have


@kernel
def measure(w: Workspace) -> None:
    """Compute the objective, and the dual residual with its terms. While infeasible, H and c are left out."""
    x, c, multipliers, residual, terms = w.x, w.c, w.multipliers, w.residual, w.terms
    linear = quadratic = quadratic_terms = 0.0
    for j in range(w.n):
        residual[j], terms[j] = -multipliers[j], 0.0
        if w.phase == OPTIMALITY:
            Hx, size = row_dot_with_terms(w, j, x)
            linear += c[j] * x[j]
            quadratic += Hx * x[j]
            quadratic_terms += size * abs(x[j])
            residual[j], terms[j] = Hx + c[j] - multipliers[j], size + abs(c[j])
    for j in range(w.n, w.size):
        if multipliers[j] != 0:
            row_axpy_with_terms(w, -multipliers[j], j, residual, terms)
    w.objective = w.constant + linear + 0.5 * quadratic
    w.cancelled = quadratic < PRECISE * quadratic_terms


@kernel
def dual_tolerance(w: Workspace) -> float:
    """Return the optimality tolerance, tightened in proportion if the whole objective is tiny."""
    if w.hessian_size >= 1:
        return w.optimality_tolerance
    size = max(w.hessian_size, largest(w.c, w.n))
    if w.penalty < math.inf:
        size = max(size, 1e-4 * w.penalty)  # rounding in multipliers of size γ must not look significant
    return w.optimality_tolerance * (size if 0 < size < 1 else 1.0)


@kernel
def imprecision(w: Workspace) -> float:
    """Return the factor by which the measured residuals exceed what refinement aims for, or 1."""
    tolerance, reach = dual_tolerance(w), largest(w.x, w.n)
    floor = min(EPSILON * largest(w.terms, w.n), tolerance) + 1e-300
    worst, gap, gap_terms = 1.0, 0.0, 0.0
    for j in range(w.n):
        aim = min(max(0.25 * tolerance, EPSILON * w.terms[j]), PRECISE * w.terms[j]) + floor
        if abs(w.residual[j]) > worst * aim:
            worst = abs(w.residual[j]) / aim
        gap += w.residual[j] * w.x[j]
        gap_terms += w.terms[j] * abs(w.x[j])
    for i in range(w.k):
        j = w.active[i]
        miss = w.values[j] - target(w, j)
        aim = min(0.25 * w.tolerance[j], PRECISE * normal_norm(w, j) * reach + 1e-7 * w.tolerance[j])
        if abs(miss) > worst * aim:
            worst = max(worst, abs(miss) / (aim + EPSILON * value_terms(w, j)))
        gap += miss * w.multipliers[j]
    return max(worst, 4 * abs(gap) / (w.optimality_tolerance + EPSILON * gap_terms))


@kernel
def exceeds_tolerance(w: Workspace, j: int, miss: float) -> bool:
    """Whether a violation calls for action. The verdict, below, is a little more lenient."""
    return miss > w.tolerance[j] and miss > w.tolerance[j] + ROUNDING * value_terms(w, j)


@kernel
def within_tolerance(w: Workspace, j: int, miss: float) -> bool:
    tolerance = max(w.tolerance[j], w.feasibility_tolerance)
    return miss <= tolerance or miss <= tolerance + 4 * ROUNDING * value_terms(w, j)


@kernel
def plainly_fit(w: Workspace) -> bool:
    """Settle the usual case without a branch, so that it runs on vectors. False decides nothing."""
    values, lower, upper, state, tolerance = w.values, w.lower, w.upper, w.state, w.feasibility_tolerance
    fit = True
    for j in range(w.size):
        above, below = values[j] - lower[j], upper[j] - values[j]
        within = (state[j] == FREE) & (above >= -tolerance) & (below >= -tolerance)
        at_lower = ((state[j] == AT_LOWER) | (state[j] == EQUAL)) & (abs(above) <= tolerance)
        fit &= within | at_lower | ((state[j] == AT_UPPER) & (abs(below) <= tolerance))
    return fit


@kernel
def values_fit_states(w: Workspace) -> bool:
    if plainly_fit(w):
        return True
    for j in range(w.size):
        if w.state[j] > FREE:
            low = high = target(w, j)
        else:
            low, high = value_range(w, j)
        value = w.values[j]
        if not (low <= value <= high or within_tolerance(w, j, max(low - value, value - high))):
            return False
    return True


@kernel
def verdict(w: Workspace) -> int:
    """Return OPTIMAL or RELAXED if the measured point meets the first-order conditions, or INACCURATE."""
    tolerance, good = dual_tolerance(w), abs(w.objective) < math.inf
    if w.declined:
        tolerance += 4 * w.curvature_tolerance * largest(w.terms, w.n)
    for j in range(w.n):
        good &= abs(w.residual[j]) <= tolerance + w.optimality_tolerance * w.terms[j] < math.inf
    if not (good and values_fit_states(w)):
        return INACCURATE
    if w.penalty < math.inf:
        for j in range(w.n, w.size):
            if not within_tolerance(w, j, violation(w, j)):
                return RELAXED
    return OPTIMAL


@kernel
def weigh_certificate(w: Workspace) -> tuple[float, float]:
    """Return the size of the conflict, Σ y_j bound_j, and how much of that rounding could explain.

    The size is NaN unless Σ y_j a_j is zero.
    """
    y, residual, terms = w.certificate, w.leftover, w.y
    gap = rounding = 0.0
    for j in range(w.n):
        residual[j], terms[j] = y[j], abs(y[j])
    for j in range(w.size):
        if y[j] != 0:
            bound = target(w, j) if w.state[j] > FREE else w.lower[j] if y[j] > 0 else w.upper[j]
            gap += y[j] * bound
            rounding += ROUNDING * abs(y[j] * bound)
            if j >= w.n:
                row_axpy_with_terms(w, y[j], j, residual, terms)
    for j in range(w.n):
        rounding += (ROUNDING * terms[j] + 2 * abs(residual[j])) * abs(w.x[j])
        limit = w.upper[j] if residual[j] > 0 else w.lower[j]
        if abs(residual[j]) > CERTIFIED * terms[j] and abs(limit) < math.inf:
            rounding += max(0.0, residual[j] * limit)  # what a variable in large units can still make up
    cancels = largest(residual, w.n) <= CERTIFIED * largest(terms, w.n) < math.inf
    return (gap if cancels else math.nan), rounding


@kernel
def excusable(w: Workspace, rounding: float) -> float:
    """Return how much of the rounding of the certificate just weighed may excuse a violation.

    A residual that is small beside the largest terms can be real, if it belongs to a variable in large units.
    """
    terms = 0.0
    for j in range(w.n):
        terms += w.y[j] * abs(w.x[j])
    for j in range(w.n, w.size):
        terms += abs(w.certificate[j] * w.values[j])
    return min(rounding, CERTIFIED * terms)


@kernel
def excuse(w: Workspace, j: int, allowed: float) -> None:
    """Put up with a violation that comes from rounding in the constraints that j depends on."""
    w.tolerance[j], w.excused_at = allowed, max(w.excused_at, largest(w.x, w.n))


@kernel
def withdraw_excuses(w: Workspace) -> bool:
    """Restore the tolerances if they were raised at a much larger x, and say whether that was so."""
    if w.excused_at == 0 or w.excused_at <= 16 * (1 + largest(w.x, w.n)):
        return False
    set_tolerances(w)
    return True


@kernel
def is_feasible_ray(w: Workspace) -> bool:
    """Whether p keeps clear of every bound that it would meet within the infinite step size."""
    size = largest(w.p, w.n)
    for j in range(w.size):
        rate = w.rates[j]
        if abs(rate) > CERTIFIED * normal_norm(w, j) * size and cap(w, j) == math.inf:
            room = w.upper[j] - w.values[j] if rate > 0 else w.values[j] - w.lower[j]
            if room * size < w.infinite_step_size * abs(rate):
                return False
    return True
