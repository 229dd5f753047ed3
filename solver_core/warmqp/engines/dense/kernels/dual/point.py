"""Solve the problem on the working set, and keep x and the multipliers true to it."""

import math

from warmqp.engines.machine.jit import kernel

from ..codes import FREE, GO_ON, NONE
from ..constraints import (
    allowance,
    begin_iteration,
    nearest_optimal,
    note_drop,
    resting_multiplier,
    set_aside,
    target,
)
from ..dense import axpy, copy, fill, solve_transposed, solve_upper
from ..hessian import is_proximal
from ..rows import add_normal, multiply_normals
from ..workspace import Workspace
from .factors import (
    remove,
    solve_kkt,
    solve_multipliers,
    solve_point,
    solve_weights,
)

NEGLIGIBLE = 1e-13  # a multiplier, or its rate of change, relative to the largest


@kernel
def solve_working_set(w: Workspace) -> None:
    """Find the multipliers with the working set held as equalities. Some may have to be dropped."""
    copy(w.c, w.d, 0, w.n)
    for j in range(w.n if is_proximal(w) else 0):
        w.d[j] -= w.shift[j] * w.centre[j]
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
def refine(w: Workspace) -> None:
    """Correct the measured point and its multipliers by one step of iterative refinement.

    With the factor of H + E, that is also the proximal step about this point.
    """
    copy(w.x, w.centre, 0, w.n)
    for i in range(w.k):
        w.y[i] = target(w, w.active[i]) - w.values[w.active[i]]
    solve_kkt(w, w.residual, w.y)
    axpy(1.0, w.z, w.x, 0, w.n)
    for i in range(w.k):
        w.multipliers[w.active[i]] += w.v[i]
    evaluate(w)
