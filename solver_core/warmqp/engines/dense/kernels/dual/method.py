"""The dual iteration: x always minimizes the objective on the working set, with optimal multipliers."""

import math

from warmqp.engines.machine.jit import kernel

from ..codes import AUTO, DUAL, FREE, GO_ON, INACCURATE, INFEASIBLE, NEITHER, NONE
from ..constraints import (
    admit,
    allowance,
    begin_iteration,
    fit_states,
    include_equalities,
    multiplier_range,
    nearest_optimal,
    note_drop,
    resting_multiplier,
    set_aside,
    state_on_reaching,
    target,
    value_range,
)
from ..dense import axpy, copy, fill, solve_transposed, solve_upper
from ..hessian import factorize, suits_dual
from ..rows import add_normal, multiply_normals, normal_norm
from ..verify import (
    exceeds_tolerance,
    excuse,
    imprecision,
    measure,
    verdict,
    weigh_certificate,
    withdraw_excuses,
)
from ..workspace import Workspace
from .factors import (
    DEPENDENT,
    WELL_SEPARATED,
    append,
    combined_length,
    decompose,
    orthonormalize,
    rebuild,
    remove,
    solve_kkt,
    solve_multipliers,
    solve_point,
    solve_weights,
    transform,
)

NEGLIGIBLE = 1e-13  # a multiplier, or its rate of change, relative to the largest
MOST_REFINEMENTS = 3
MOST_SETBACKS = 12
CLEAR_CUT = 1e3  # roundings; about a smaller conflict, `auto` asks the primal method
SLIGHT = 1e4  # tolerances; a violation beyond this is not put down to rounding if a drop can mend it


@kernel
def start(w: Workspace) -> None:
    w.entering = NONE
    fit_states(w, False)
    if w.factors == DUAL:
        for i in range(w.k - 1, -1, -1):
            if w.state[w.active[i]] <= FREE:
                remove(w, i)
    else:
        include_equalities(w)
        rebuild(w)
    solve_working_set(w)


@kernel
def solve_working_set(w: Workspace) -> None:
    """Find the multipliers with the working set held as equalities. Some may have to be dropped."""
    copy(w.c, w.d, 0, w.n)
    if w.entering != NONE:
        set_aside(w, w.entering, resting_multiplier(w, w.entering))
    if w.penalty < math.inf:
        for j in range(w.n, w.size):
            if w.state[j] < FREE:
                add_normal(w, -w.multipliers[j], j, w.d)
    solve_transposed(w.U, 0, w.n, w.band, w.d)
    for i in range(w.k):
        w.y[i] = target(w, w.active[i])
    solve_multipliers(w, w.d, w.y, w.t)
    w.restoring, w.entering = True, NONE


@kernel
def least_optimal(w: Workspace) -> int:
    """Return the position of the multiplier that is furthest out of its range, or NONE."""
    worst, position, size = 0.0, NONE, 0.0
    for i in range(w.k):
        j = w.active[i]
        size = max(size, abs(w.multipliers[j]) * w.length[j])
        excess = abs(w.multipliers[j] - nearest_optimal(w, j)) * w.length[j]
        if excess > worst:
            worst, position = excess, i
    return position if worst > NEGLIGIBLE * size else NONE


@kernel
def drop(w: Workspace, position: int, multiplier: float) -> None:
    j = w.active[position]
    note_drop(w, j, w.state[j], w.multipliers[j])
    set_aside(w, j, multiplier)
    remove(w, position)


@kernel
def restore_multipliers(w: Workspace) -> int:
    """Drop constraints until the multipliers are optimal, and find the point that goes with them."""
    outcome = GO_ON
    while w.restoring and outcome == GO_ON:
        solve_weights(w, w.t, w.v)
        for i in range(w.k):
            w.multipliers[w.active[i]] = w.v[i]
        position = least_optimal(w)
        w.restoring = position != NONE
        outcome = allowance(w) if w.restoring else GO_ON
        if w.restoring and outcome == GO_ON:
            begin_iteration(w)
            multiplier = nearest_optimal(w, w.active[position])
            drop(w, position, multiplier)
            if multiplier != 0:  # an elastic row joins the objective
                solve_working_set(w)
    solve_point(w, w.d, w.t, w.v, w.x)
    fill(w.travel, 0.0, 0, w.n)
    evaluate(w)
    return outcome


@kernel
def evaluate(w: Workspace) -> None:
    for i in range(w.k):
        if w.active[i] < w.n:
            w.x[w.active[i]] = target(w, w.active[i])
    multiply_normals(w, w.x, w.values)


@kernel
def arrive(w: Workspace) -> None:
    """Bring x up to date. Partial steps are summed in `travel`, which spares each a triangular solve."""
    solve_upper(w.U, w.n, w.band, w.travel)
    axpy(1.0, w.travel, w.x, 0, w.n)
    fill(w.travel, 0.0, 0, w.n)
    evaluate(w)


@kernel
def most_violated(w: Workspace) -> int:
    """Return the constraint whose value is furthest, as a distance, from what its state allows."""
    worst, entering = 0.0, NONE
    for j in range(w.size):
        if w.state[j] > FREE:
            continue
        low, high = value_range(w, j)
        miss = max(low - w.values[j], w.values[j] - high)
        if miss > w.tolerance[j] and miss > worst * normal_norm(w, j) and exceeds_tolerance(w, j, miss):
            worst, entering = miss / max(normal_norm(w, j), 1e-300), j
    return entering


@kernel
def begin_entry(w: Workspace, j: int) -> None:
    low, high = value_range(w, j)
    too_high = w.values[j] > high
    w.entering, w.entering_state = j, state_on_reaching(w, j, too_high)
    w.shortfall = (high if too_high else low) - w.values[j]
    transform(w, j, w.normal)


@kernel
def first_to_block(w: Workspace, sign: float, noise: float) -> tuple[int, float, float]:
    """As the multipliers move by -sign·v, return the first to leave its range, the step, and where."""
    position, step, end = NONE, math.inf, 0.0
    for i in range(w.k):
        j, rate = w.active[i], -sign * w.v[i]
        if abs(rate) * w.length[j] > noise:
            low, high = multiplier_range(w, j, w.state[j])
            limit = high if rate > 0 else low
            room = max((limit - w.multipliers[j]) / rate, 0.0)
            if room < step:
                position, step, end = i, room, limit
    return position, step, end


@kernel
def advance(w: Workspace) -> int:
    """Move the entering multiplier until its constraint holds or a multiplier would leave its range."""
    j, sign = w.entering, math.copysign(1.0, w.shortfall)
    remainder = decompose(w, w.normal, w.length[j])
    terms = combined_length(w, w.length[j])
    position, partial, end = first_to_block(w, sign, NEGLIGIBLE * terms)
    full = abs(w.shortfall) / remainder**2 if remainder > DEPENDENT * terms else math.inf
    if (
        not w.orthonormal
        and remainder < WELL_SEPARATED * terms
        and not (
            partial < full and abs(w.v[position]) * w.length[w.active[position]] > WELL_SEPARATED * terms
        )
    ):
        if not orthonormalize(w):
            solve_working_set(w)
        return GO_ON

    low, high = multiplier_range(w, j, w.entering_state)
    own_end = high if sign > 0 else low
    step = min(full, partial, abs(own_end - w.multipliers[j]))
    if full == math.inf and (step == math.inf or abs(w.shortfall) < SLIGHT * w.tolerance[j]):
        if w.state[j] == FREE and conflict_is_rounding(w, sign):
            return GO_ON
        if step == math.inf:
            return prove_infeasible(w)
    if not step < math.inf:
        return INACCURATE

    begin_iteration(w)
    w.step = step
    for i in range(w.k):
        w.multipliers[w.active[i]] -= sign * step * w.v[i]
    w.multipliers[j] += sign * step
    if full < math.inf:
        axpy(sign * step, w.z, w.travel, 0, w.n)
        w.shortfall = sign * max(abs(w.shortfall) - step * remainder**2, 1e-300)
    if step == full:
        append(w, j, w.normal, remainder)
        admit(w)
        w.entering = NONE
    elif step == partial:
        drop(w, position, end)
    else:
        set_aside(w, j, own_end)
        w.entering = NONE
    if w.entering == NONE:
        arrive(w)
    return GO_ON


@kernel
def conflict_is_rounding(w: Workspace, sign: float) -> bool:
    """Look at an entering constraint that depends on the working set. If it agrees with it, let it be."""
    j, y = w.entering, w.certificate
    fill(y, 0.0, 0, w.size)
    for i in range(w.k):
        y[w.active[i]] = -sign * w.v[i]
    y[j] = sign
    gap, rounding = weigh_certificate(w)
    if not gap <= w.feasibility_tolerance + rounding:
        return False
    excuse(w, j, w.feasibility_tolerance + rounding)
    if w.multipliers[j] != 0:
        w.setbacks += 1
        solve_working_set(w)
    elif abs(w.shortfall) > w.tolerance[j]:  # the error is in x
        w.setbacks += 1
        measure(w)
        refine(w)
    w.entering = NONE
    return True


@kernel
def prove_infeasible(w: Workspace) -> int:
    y = w.certificate
    for i in range(w.k):
        j = w.active[i]
        low, high = multiplier_range(w, j, w.state[j])
        y[j] = min(max(y[j], low), high)
    gap, rounding = weigh_certificate(w)
    return INFEASIBLE if gap > rounding * (CLEAR_CUT if w.chosen_method == AUTO else 1.0) else INACCURATE


@kernel
def refine(w: Workspace) -> None:
    """Correct the measured point and its multipliers by one step of iterative refinement."""
    for i in range(w.k):
        w.y[i] = target(w, w.active[i]) - w.values[w.active[i]]
    solve_kkt(w, w.residual, w.y)
    axpy(1.0, w.z, w.x, 0, w.n)
    for i in range(w.k):
        w.multipliers[w.active[i]] += w.v[i]
    evaluate(w)


@kernel
def polish(w: Workspace) -> float:
    """Refine for as long as it helps, and return the imprecision that is left."""
    error = imprecision(w)
    for _ in range(MOST_REFINEMENTS):
        refine(w)
        measure(w)
        before, error = error, imprecision(w)
        if not 1 < error < 0.25 * before:
            break
    return error


@kernel
def improve_factors(w: Workspace) -> bool:
    """Replace factors that were obtained cheaply by the most accurate ones, if there are any such."""
    if w.orthonormal and w.updates == 0:
        return False
    if w.updates > 0:
        factorize(w)
        if not suits_dual(w):
            w.factors = NEITHER
            return False
    rebuild(w)
    if not w.orthonormal:
        orthonormalize(w)
    solve_working_set(w)
    return True


@kernel
def clip_working_multipliers(w: Workspace) -> bool:
    clipped = False
    for i in range(w.k):
        j = w.active[i]
        nearest = nearest_optimal(w, j)
        clipped |= nearest != w.multipliers[j]
        w.multipliers[j] = nearest
    return clipped


@kernel
def conclude(w: Workspace) -> int:
    """Judge a point at which nothing is violated. Return GO_ON if a closer look finds more to do."""
    if withdraw_excuses(w):
        w.setbacks += 1
        return GO_ON
    clip_working_multipliers(w)
    measure(w)
    if imprecision(w) == 1:
        return verdict(w)
    w.setbacks += 1
    if not polish(w) < 1e3 and improve_factors(w):
        return GO_ON
    if w.factors != DUAL:
        return INACCURATE
    if most_violated(w) != NONE and w.setbacks < MOST_SETBACKS:
        clip_working_multipliers(w)
        return GO_ON
    doubtful = least_optimal(w)
    if clip_working_multipliers(w):
        measure(w)
    outcome = verdict(w)
    if outcome != INACCURATE or doubtful == NONE:
        return outcome
    drop(w, doubtful, w.multipliers[w.active[doubtful]])
    solve_working_set(w)
    return GO_ON


@kernel
def take_turn(w: Workspace) -> int:
    if w.restoring:
        return restore_multipliers(w)
    if w.entering == NONE:
        entering = most_violated(w)
        if entering == NONE:
            return conclude(w)
        begin_entry(w, entering)
    outcome = allowance(w)
    return advance(w) if outcome == GO_ON else outcome


@kernel
def iterate(w: Workspace) -> int:
    """Add violated constraints until none is left. The multipliers stay optimal throughout."""
    patience = (20 * w.size + 200) * (1 + w.restarts)  # only rounding makes the method go on for so long
    outcome = GO_ON
    while outcome == GO_ON:
        outcome = take_turn(w) if w.iterations < patience and w.setbacks <= MOST_SETBACKS else INACCURATE
    if w.entering != NONE:
        arrive(w)
    return outcome


@kernel
def differentiate(w: Workspace) -> None:
    """Given the changes of c in `residual` and of the bounds in `rates`, leave dx in p and dλ in `rates`."""
    for i in range(w.k):
        w.y[i] = w.rates[w.active[i]]
    solve_kkt(w, w.residual, w.y)
    copy(w.z, w.p, 0, w.n)
    fill(w.rates, 0.0, 0, w.size)
    for i in range(w.k):
        w.rates[w.active[i]] = w.v[i]
