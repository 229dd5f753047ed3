"""The primal iteration: find a feasible point, then lower the objective while staying feasible.

A constraint is dropped only where x is stationary. So the reduced Hessian has at most one eigenvalue that
is not positive, and it shows in the last diagonal entry of R: that is the control of inertia.
"""

import math

from warmqp.engines.machine.jit import kernel

from ..codes import (
    ARTIFICIAL,
    DEGREES_OF_FREEDOM_LIMIT,
    FEASIBILITY,
    FREE,
    GO_ON,
    INACCURATE,
    INFEASIBLE,
    MIN_SUM,
    NONE,
    OPTIMAL,
    OPTIMALITY,
    PRIMAL,
    RELAXED,
    UNBOUNDED,
)
from ..constraints import (
    allowance,
    begin_iteration,
    clip_multipliers,
    crash,
    fit_states,
    include_equalities,
    nearest_optimal,
    note_drop,
    violation,
)
from ..dense import axpy, copy, dot, fill, largest, norm
from ..hessian import is_convex
from ..rows import multiply_hessian, multiply_normals
from ..verify import (
    dual_tolerance,
    excuse,
    imprecision,
    is_feasible_ray,
    measure,
    values_fit_states,
    verdict,
    weigh_certificate,
    withdraw_excuses,
)
from ..workspace import Workspace
from . import tq
from .point import (
    NOISE,
    absorb,
    has_drifted,
    hold,
    is_level,
    longest_violated,
    priced_violation,
    project,
    release,
    reset,
    retire_satisfied,
    take_step,
)
from .ratio import is_grazed, pass_breakpoints, ratio_test
from .reduced import (
    conjugate_direction,
    examine_direction,
    extend,
    newton_step,
    park,
    promote,
    refine_direction,
    steepest_direction,
)
from .second_order import is_strict, leave_saddle
from .setup import choose_basis, choose_scale

ARTIFICIALS = -2  # in place of a constraint to release
MOST_REFINEMENTS = 3

# The least pivots with which a working set is put together, in turn, until it can be factorized.
INHERITED_PIVOT, GUESSED_PIVOT = 1e-7, 1e-3


@kernel
def build_factors(w: Workspace, guessed: bool) -> None:
    if not guessed and tq.factorize(w):
        return
    least = GUESSED_PIVOT if guessed else INHERITED_PIVOT
    while True:
        choose_basis(w, least, guessed and w.hessian_size == 0 and w.m <= w.n)
        if tq.factorize(w):
            return
        least *= 100  # in the end no row is left


@kernel
def start(w: Workspace, guessed: bool) -> None:
    if guessed:
        crash(w, w.crash_tolerance)
    fit_states(w, w.hessian_size == 0)
    if w.factors == PRIMAL:
        park(w)
        w.nr = int(min(w.nr, w.maximum_degrees_of_freedom))
        drop_lapsed(w)
    else:
        choose_scale(w, not w.unscaled)
        if w.penalty == math.inf or guessed:
            include_equalities(w)
        fill(w.multipliers, 0.0, 0, w.size)
        build_factors(w, guessed)
    w.period, w.stalls, w.futile, w.best, w.best_sum = w.expand_frequency, 0, 0.0, math.inf, math.inf
    if not guessed and w.hessian_size > 0:
        jump_if_better(w)
    reset(w)


@kernel
def drop_lapsed(w: Workspace) -> None:
    """Take constraints whose bounds have vanished out of the factors."""
    for i in range(w.k - 1, -1, -1):
        if w.state[w.active[i]] <= FREE:
            tq.drop(w, w.active[i])
            w.extended = False
    for j in range(w.n):
        if w.state[j] <= FREE and w.place[j] == NONE:
            tq.drop(w, j)
            w.extended = False


@kernel
def total_distance(w: Workspace) -> float:
    total = 0.0
    for j in range(w.size):
        if w.state[j] <= FREE and w.length[j] > 0:
            total += max(violation(w, j) - w.tolerance[j], 0.0) / w.length[j]
    return total


@kernel
def jump_if_better(w: Workspace) -> None:
    """If the old point is infeasible, the minimizer on the old working set is often less so."""
    project(w)
    before = total_distance(w)
    if before == 0:
        return
    if not w.extended:
        extend(w, w.maximum_degrees_of_freedom)
    measure(w)
    newton_step(w, w.residual, w.p)
    axpy(1.0, w.x, w.p, 0, w.n)
    multiply_normals(w, w.p, w.values)
    if total_distance(w) < before:
        copy(w.p, w.x, 0, w.n)


@kernel
def price(w: Workspace) -> int:
    """Return the constraint whose scaled multiplier is furthest out of range, or ARTIFICIALS, or NONE.

    Unlike in QPOPT, artificial constraints always go first. Rotations change them as real ones come and go,
    so x could otherwise zigzag for ever between two constraints of an unbounded problem.
    """
    least = max(w.threshold, w.futile)
    leaving, worst, w.candidates = NONE, least, 0
    for j in range(w.size):
        if w.state[j] > FREE:
            excess = abs(w.multipliers[j] - nearest_optimal(w, j)) * w.length[j]
            w.candidates += excess > least
            if excess > worst:
                leaving, worst = j, excess
    if w.phase == OPTIMALITY:
        tq.reduce(w, w.residual, w.nr, tq.nullity(w), w.v)
        if norm(w.v, w.nr, tq.nullity(w)) > least:
            leaving, worst = ARTIFICIALS, norm(w.v, w.nr, tq.nullity(w))
    w.incentive = worst
    return leaving


@kernel
def open_direction(w: Workspace, leaving: int) -> None:
    """Release what `price` chose. Of the artificial constraints, the steepest combination goes."""
    if leaving == ARTIFICIALS:
        tq.gather_artificial(w, w.v, w.nr, 0.0)
        note_drop(w, 0, ARTIFICIAL, w.v[w.nr])
    else:
        release(w, leaving, nearest_optimal(w, leaving))
    w.nonoptimal, w.stationary = w.candidates, False
    if w.phase == OPTIMALITY:
        promote(w)
    else:
        w.extended = False


@kernel
def give_up_direction(w: Workspace) -> None:
    """The gradient that suggested this direction was rounding, so ignore others like it for now."""
    park(w)
    w.futile, w.stationary = max(2 * w.futile, 2 * w.incentive), True


@kernel
def add_blocker(w: Workspace) -> None:
    hold(w)
    if w.added == w.dropped and w.entering_state == w.dropped_state:
        give_up_direction(w)


@kernel
def lower_infeasibility(w: Workspace) -> int:
    steepest_direction(w)
    examine_direction(w)
    w.step, w.incentive = ratio_test(w, math.inf), w.p_norm
    if w.phase == FEASIBILITY:
        w.step = pass_breakpoints(w, w.step)
    if w.entering == NONE:
        w.step = 0.0
        give_up_direction(w)
        return GO_ON
    take_step(w, w.step)
    add_blocker(w)
    if w.phase == FEASIBILITY and retire_satisfied(w) == 0:
        return review(w)
    w.stationary = is_level(w)
    return GO_ON


@kernel
def longest_step(w: Workspace) -> float:
    """Return the step to the minimizer along p."""
    return 1.0 if not w.pending else -w.slope / w.curvature if w.curvature > 0 else math.inf


@kernel
def lower_objective(w: Workspace) -> int:
    if w.pending:
        conjugate_direction(w)
    else:
        newton_step(w, w.residual, w.p)
    examine_direction(w)
    step = ratio_test(w, longest_step(w))
    if w.pending and w.curvature == 0 and w.nr > 1 and is_grazed(w):  # a small error in p would go far
        refine_direction(w)
        step = ratio_test(w, longest_step(w))
    if w.pending and w.curvature <= 0 and not step * largest(w.p, w.n) < w.infinite_step_size:
        return UNBOUNDED
    if w.entering == NONE and w.nr > w.maximum_degrees_of_freedom:
        return DEGREES_OF_FREEDOM_LIMIT
    w.step = step * w.curvature / -w.slope if w.pending and w.curvature > 0 > w.slope else step
    take_step(w, step)
    if w.entering == NONE:
        if w.pending:
            w.R[w.nr - 1, w.nr - 1] = math.sqrt(w.curvature)
        w.pending, w.stationary = False, True
    else:
        order = w.nr
        add_blocker(w)
        if w.nr == 0:
            w.stationary = True
        elif w.nr == order and w.pending:  # the blocker had no part in Z_R after all
            give_up_direction(w)
    return GO_ON


@kernel
def confirm_unbounded(w: Workspace) -> int:
    """Check the ray p against the data. If it does not hold up, carry on without it."""
    multiply_normals(w, w.x, w.values)
    measure(w)
    terms = 0.0
    for j in range(w.n):
        terms += w.terms[j] * abs(w.p[j])
    noise = max(10 * NOISE * terms, 0.01 * dual_tolerance(w) * w.p_norm)
    descends = w.curvature < 0 or dot(w.residual, w.p, 0, w.n) < -noise
    if descends and is_feasible_ray(w) and values_fit_states(w) and not withdraw_excuses(w):
        size = largest(w.p, w.n)
        for j in range(w.n):
            w.certificate[j] = w.p[j] / size
        return UNBOUNDED
    outcome = review(w)
    if not descends:
        w.futile = max(2 * w.futile, 2 * w.incentive)
    return outcome


@kernel
def review(w: Workspace) -> int:
    """Reset, and give up if that has been done many times over with nothing gained."""
    reset(w)
    value, w.stalls = priced_violation(w), w.stalls + 1
    if w.phase == OPTIMALITY:
        value += w.objective - w.constant
        if value < w.best - NOISE * abs(value):
            w.best, w.best_sum, w.stalls, w.futile = value, math.inf, 0, 0.0
    elif value < w.best_sum * (1 - NOISE):
        w.best_sum, w.stalls, w.futile = value, 0, 0.0
    return GO_ON if w.stalls < 40 + w.size // 20 and abs(value) < math.inf else INACCURATE


@kernel
def conclude_infeasible(w: Workspace) -> int:
    """No step lowers the infeasibility, so the multipliers prove that there is no feasible point."""
    clip_multipliers(w)
    noise = 0.01 * w.threshold if longest_violated(w) > 0 else math.inf
    for j in range(w.size):
        is_noise = w.state[j] > FREE and abs(w.multipliers[j]) * w.length[j] < noise
        w.certificate[j] = 0.0 if is_noise else w.multipliers[j]
    gap, rounding = weigh_certificate(w)
    excused = False
    for j in range(w.size if w.phase == FEASIBILITY else 0):
        if w.state[j] < FREE:
            allowed = w.feasibility_tolerance + rounding / abs(w.multipliers[j])
            if violation(w, j) <= allowed and not math.isnan(gap):
                excuse(w, j, allowed)
                excused = True
    if excused:
        return review(w)
    if not gap > rounding:
        return INACCURATE
    if w.phase == MIN_SUM or not w.min_sum:
        return INFEASIBLE
    w.phase, w.best_sum, w.futile = MIN_SUM, math.inf, 0.0
    return review(w)


@kernel
def polish(w: Workspace) -> bool:
    """Refine for as long as it helps. Return False if that shows x not to be a solution after all."""
    error = imprecision(w)
    for _ in range(MOST_REFINEMENTS if error > 1 else 0):
        reset(w)
        if w.phase != OPTIMALITY or not w.stationary or price(w) != NONE:
            return False
        before, error = error, imprecision(w)
        if not 1 < error < 0.25 * before:
            break
    return True


@kernel
def conclude(w: Workspace) -> int:
    """Judge a point at which no multiplier calls for a step. Return GO_ON if there is more to do."""
    if w.age > 0 or withdraw_excuses(w):
        return review(w)
    if w.phase != OPTIMALITY:
        return conclude_infeasible(w)
    if not polish(w):
        w.stalls += 1
        return review(w) if w.stationary and price(w) == NONE else GO_ON
    clip_multipliers(w)
    measure(w)
    first_order = verdict(w)
    if first_order == INACCURATE and w.setbacks == 0:  # look again, with fresh factors and a finer threshold
        w.setbacks, w.futile = 1, 0.0
        build_factors(w, False)
        return review(w)
    if first_order == INACCURATE:
        return INACCURATE
    if is_convex(w):
        w.unique = is_strict(w)
        return first_order
    outcome = leave_saddle(w)
    if outcome == GO_ON:
        return review(w)
    return RELAXED if first_order == RELAXED and OPTIMAL < outcome < RELAXED else outcome


@kernel
def take_turn(w: Workspace) -> int:
    leaving = NONE
    if w.stationary:
        if w.age >= w.period:
            w.period += 10
            return review(w)
        if w.iterations - w.checked_at >= w.check_frequency and has_drifted(w):
            return review(w)
        if w.age > 0:
            absorb(w, w.residual, w.multipliers)
        leaving = price(w)
        if leaving == NONE:
            return conclude(w)
    outcome = allowance(w)
    if outcome != GO_ON:
        return outcome
    begin_iteration(w)
    w.age += 1
    if leaving != NONE:
        open_direction(w, leaving)
    return lower_objective(w) if w.phase == OPTIMALITY else lower_infeasibility(w)


@kernel
def iterate(w: Workspace) -> int:
    outcome = GO_ON
    while outcome == GO_ON:
        outcome = take_turn(w)
        if outcome == UNBOUNDED:
            outcome = confirm_unbounded(w)
    return outcome


@kernel
def differentiate(w: Workspace) -> None:
    """Given the changes of c in `residual` and of the bounds in `rates`, leave dx in p and dλ in `rates`."""
    extend(w, math.inf)  # the solve had no need to release a direction in which x was stationary already
    dx, fixed = w.p, w.travel
    for j in range(w.n):
        fixed[j] = w.rates[j] if w.place[j] == NONE else 0.0
    for i in range(w.k):
        w.y[i] = w.rates[w.active[i]] - dot(w.data[w.active[i]], fixed, 0, w.n)
    tq.range_step(w, w.y, dx)
    axpy(1.0, fixed, dx, 0, w.n)
    multiply_hessian(w, dx, w.Hp)
    axpy(1.0, w.Hp, w.residual, 0, w.n)
    newton_step(w, w.residual, w.normal)
    axpy(1.0, w.normal, dx, 0, w.n)
    multiply_hessian(w, w.normal, w.Hp)
    axpy(1.0, w.Hp, w.residual, 0, w.n)
    fill(w.rates, 0.0, 0, w.size)
    absorb(w, w.residual, w.rates)
