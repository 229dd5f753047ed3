"""Decide whether proximal steps suit a singular H, and factorize H + E for them. E is diagonal."""

import math

from warmqp.engines.machine.jit import kernel

from ..codes import DEFINITE, DOUBTFUL, DUAL, FREE, INDEFINITE, NEITHER, SEMIDEFINITE
from ..dense import copy, fill
from ..hessian import CLEAR_PIVOT, bandwidth, is_convex, is_proximal, pivots_exceed
from ..tiles import cholesky
from ..workspace import Workspace

# E, relative to the curvature that a variable meets. A step leaves about this share of the error, and
# normals come within its square root of each other, which the cheap factors of factors.py still bear.
SHIFT = 1e-6
FEWEST_FREE = 32  # variables; with fewer, the primal method's set-up costs less than the extra steps


@kernel
def is_mostly_free_and_curved(w: Workspace) -> bool:
    """The primal method's work grows as the cube of the free variables, but it is at home near a vertex."""
    free = curved = 0
    for j in range(w.n):
        free += w.state[j] <= FREE if w.started else w.lower[j] < 0 < w.upper[j]
        curved += w.norm[j] > 0
    return free >= FEWEST_FREE and 2 * min(free, curved) >= w.n


@kernel
def shift_linear_variables(w: Workspace) -> int:
    """Set E for the variables that H leaves out, and return their number.

    While row i is held, moving such an x_j moves the row's other variables, at a curvature of at least
    a_ij² / Σ a_ik²/H_kk. So E follows the units of the variables and of the rows.
    """
    n, shift, softness, count, total = w.n, w.shift, w.u, 0, 0.0
    for j in range(n):
        softness[j] = 1 / w.data[j, j] if w.data[j, j] > 0 else 0.0
        count, total = count + (w.norm[j] == 0), total + w.data[j, j]
    fill(shift, 0.0, 0, n)
    for i in range(n, w.size if count else n):
        row, give = w.data[i], 0.0
        for j in range(w.first[i], w.last[i]):
            give += row[j] * row[j] * softness[j]
        stiffness = 1 / give if give > 0 else 0.0
        for j in range(w.first[i], w.last[i]):
            shift[j] = max(shift[j], row[j] * row[j] * stiffness)
    for j in range(n):
        shift[j] = 0.0 if w.norm[j] > 0 else SHIFT * (shift[j] if 0 < shift[j] < math.inf else total / n)
    return count


@kernel
def factorize_shifted(w: Workspace) -> bool:
    w.band, w.updates = bandwidth(w), 0
    for i in range(w.n):
        copy(w.data[i], w.U[i], i, min(w.n, i + w.band))
        w.U[i, i] += w.shift[i]
    return cholesky(w.U, w.n, w.band, w.info)


@kernel
def can_be_pinned(w: Workspace) -> bool:
    """Whether H, to judge by the pivots, has few flat directions, and no more than constraints could stop."""
    flat, constraints = 0, 0
    for j in range(w.n):
        flat += w.U[j, j] ** 2 < 100 * w.shift[j]
    for j in range(w.size):
        constraints += w.lower[j] > -math.inf or w.upper[j] < math.inf
    return 2 * flat <= w.n and flat <= constraints


@kernel
def prepare_proximal(w: Workspace) -> bool:
    """Say whether to take proximal steps. If so, U'U = H + E. A sequence that went primal stays so."""
    if w.hessian in (DEFINITE, INDEFINITE, DOUBTFUL) or (w.started and w.method != DUAL):
        return False
    if w.from_point or w.penalty < math.inf or w.curvature_tolerance > 0:
        return False
    if w.started and w.factors == DUAL:
        return is_proximal(w)
    if not is_mostly_free_and_curved(w):
        return False
    w.factors = NEITHER
    if shift_linear_variables(w) and factorize_shifted(w) and pivots_exceed(w.U, w.data, w.n, CLEAR_PIVOT):
        w.hessian = SEMIDEFINITE  # the rest of H is definite, and needs no shift
        return can_be_pinned(w)
    for j in range(w.n):
        w.shift[j] += SHIFT * w.data[j, j]
    return is_convex(w) and is_proximal(w) and factorize_shifted(w) and can_be_pinned(w)
