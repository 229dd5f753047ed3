"""Check changes to the data, and then apply them all or none.

A refusal says no more than that something is wrong. Python then converts the data or finds the words.
"""

import math

from warmqp.model.arrays import INFINITE_BOUND, SYMMETRY_TOLERANCE

from ...machine.jit import kernel
from ...machine.operands import Operand, as_matrix, as_vector, fits, given
from ...machine.pointers import Matrix, Vector, block, tail
from .box import bounded_by
from .codes import BAD_DATA, BAD_PAIR, DEFINITE, EXPLICIT, GO_ON, NEITHER, NONE, NOT_DEFINITE
from .dense import copy, largest, swap
from .hessian import (
    USABLE_PIVOT,
    apply_bfgs,
    factorize_matrix,
    hessian_changed,
    pivots_exceed,
    prepare_bfgs,
    suits_dual,
)
from .rows import index_row
from .workspace import Workspace

EXACT, NEARLY, UNSYMMETRIC = range(3)


@kernel
def is_finite(v: Vector, n: int) -> bool:
    finite = True
    for j in range(n):
        finite &= abs(v[j]) < math.inf
    return finite


@kernel
def vector_is_sound(v: Operand, omitted: Operand, n: int) -> bool:
    return not given(v, omitted) or (fits(v, omitted, n) and is_finite(as_vector(v), n))


@kernel
def matrix_is_sound(M: Operand, omitted: Operand, rows: int, n: int) -> bool:
    if not given(M, omitted):
        return True
    if not fits(M, omitted, rows, n):
        return False
    finite = True
    for i in range(rows):
        finite &= is_finite(as_matrix(M)[i], n)
    return finite


@kernel
def symmetry(H: Matrix, n: int) -> int:
    gap = 0.0
    for start in range(0, n, 8):  # eight columns at a time, so that each cache line is fetched once
        for i in range(start + 1, n):
            for j in range(start, min(start + 8, i)):
                if H[i, j] != H[j, i]:
                    gap = max(gap, abs(H[i, j] - H[j, i]))
    if gap == 0:
        return EXACT
    size = 0.0
    for i in range(n):
        size = max(size, largest(H[i], n))
    return NEARLY if gap <= SYMMETRY_TOLERANCE * size else UNSYMMETRIC


@kernel
def are_equal(new: Vector, old: Vector, n: int) -> bool:
    same = True
    for j in range(n):
        same &= new[j] == old[j]
    return same


@kernel
def differs(new: Matrix, old: Matrix, rows: int, n: int) -> bool:
    i = 0
    while i < rows and are_equal(new[i], old[i], n):
        i += 1
    return i < rows


@kernel
def symmetric_part_differs(new: Matrix, old: Matrix, n: int) -> bool:
    for i in range(n):
        for j in range(i + 1):
            if 0.5 * new[i, j] + 0.5 * new[j, i] != old[i, j]:
                return True
    return False


@kernel
def stage_bound(new: Operand, omitted: Operand, old: Vector, staged: Vector, n: int, absent: float) -> bool:
    if not given(new, omitted):
        copy(old, staged, 0, n)
        return True
    if not fits(new, omitted, n):
        return False
    values, reachable = as_vector(new), True
    for j in range(n):
        infinite = abs(values[j]) >= INFINITE_BOUND
        staged[j] = absent if infinite else values[j]
        reachable &= not infinite or (values[j] > 0) == (absent > 0)
    return reachable


@kernel
def stage_bounds(
    w: Workspace, omitted: Operand, lb: Operand, ub: Operand, lbA: Operand, ubA: Operand
) -> bool:
    """Put the bounds to be in `rates` and `tolerance`, which are idle between solves, and check them."""
    n, lower, upper = w.n, w.rates, w.tolerance
    sound = stage_bound(lb, omitted, w.lower, lower, n, -math.inf)
    sound &= stage_bound(ub, omitted, w.upper, upper, n, math.inf)
    sound &= stage_bound(lbA, omitted, tail(w.lower, n), tail(lower, n), w.m, -math.inf)
    sound &= stage_bound(ubA, omitted, tail(w.upper, n), tail(upper, n), w.m, math.inf)
    for j in range(w.size):
        sound &= lower[j] <= upper[j]  # false for NaN too
    return sound


@kernel
def store_hessian(w: Workspace, H: Matrix, exact: bool) -> None:
    for i in range(w.n):
        if exact:
            copy(H[i], w.data[i], 0, w.n)
        else:
            for j in range(w.n):
                w.data[i, j] = 0.5 * H[i, j] + 0.5 * H[j, i]
        index_row(w, i)
    hessian_changed(w)


@kernel
def store_factor(w: Workspace, U: Matrix) -> None:
    if pivots_exceed(U, w.data, w.n, USABLE_PIVOT):
        for i in range(w.n):
            copy(U[i], w.U[i], i, w.n)
        w.hessian, w.band, w.updates, w.factors = DEFINITE, w.n, 0, NEITHER


@kernel
def store_rows(w: Workspace, A: Matrix) -> None:
    w.factors, w.longest, w.single_count = NEITHER, 0.0, 0
    for j in range(w.n, w.size):
        copy(A[j - w.n], w.data[j], 0, w.n)
        index_row(w, j)
        w.longest = max(w.longest, w.norm[j])
        if bounded_by(w, j) != NONE:
            w.singles[w.single_count] = j
            w.single_count += 1


@kernel
def exchange_factor(w: Workspace) -> None:
    """Swap U with the idle lower triangle of R and with `leftover`, to keep it safe or to bring it back.

    Factorizing H again would not do: a factor from G or from BFGS may differ in signs, and Q depends on them.
    """
    for i in range(w.n):
        w.U[i, i], w.leftover[i] = w.leftover[i], w.U[i, i]
        swap(tail(w.U[i], i + 1), w.R[w.n - 1 - i], w.n - 1 - i)


@kernel
def will_be_definite(w: Workspace, new_hessian: bool, omitted: Operand, H: Operand, U: Operand) -> bool:
    if given(U, omitted):
        return pivots_exceed(as_matrix(U), as_matrix(H), w.n, USABLE_PIVOT)
    if not new_hessian:
        return suits_dual(w)
    band, updates = w.band, w.updates
    exchange_factor(w)
    if factorize_matrix(w, as_matrix(H), w.n):
        return True
    exchange_factor(w)
    w.band, w.updates = band, updates
    return False


@kernel
def load(
    w: Workspace,
    needs_definite: bool,
    omitted: Operand,
    H: Operand,
    c: Operand,
    A: Operand,
    lb: Operand,
    ub: Operand,
    lbA: Operand,
    ubA: Operand,
    s: Operand,
    y: Operand,
    U: Operand,
) -> int:
    """Apply the operands that are not `omitted`: fields, a BFGS pair, and a Cholesky factor of the new H."""
    n = w.n
    new_bounds = given(lb, omitted) or given(ub, omitted) or given(lbA, omitted) or given(ubA, omitted)
    sound = matrix_is_sound(H, omitted, n, n) and matrix_is_sound(U, omitted, n, n)
    sound &= matrix_is_sound(A, omitted, w.m, n) and vector_is_sound(c, omitted, n)
    sound &= vector_is_sound(s, omitted, n) and vector_is_sound(y, omitted, n)
    if not sound or (new_bounds and not stage_bounds(w, omitted, lb, ub, lbA, ubA)):
        return BAD_DATA
    new_hessian = given(H, omitted) and differs(as_matrix(H), w.data, n, n)
    likeness = symmetry(as_matrix(H), n) if new_hessian else EXACT
    if likeness == UNSYMMETRIC:
        return BAD_DATA
    if likeness == NEARLY:
        new_hessian = symmetric_part_differs(as_matrix(H), w.data, n)
    base = as_matrix(H) if new_hessian else w.data
    if given(s, omitted) and not prepare_bfgs(w, base, as_vector(s), as_vector(y)):
        return BAD_PAIR
    if needs_definite and not will_be_definite(w, new_hessian, omitted, H, U):
        return NOT_DEFINITE

    if new_hessian:
        store_hessian(w, as_matrix(H), likeness == EXACT)
        if needs_definite and likeness == EXACT and not given(U, omitted):
            w.hessian = DEFINITE  # the trial left its factor in U
    if given(U, omitted) and w.hessian != DEFINITE:
        store_factor(w, as_matrix(U))
    if given(s, omitted):
        apply_bfgs(w)
    if given(A, omitted) and differs(as_matrix(A), block(w.data, n, 0), w.m, n):
        store_rows(w, as_matrix(A))
    if w.halted and given(c, omitted):
        w.halted = are_equal(as_vector(c), w.c, n)
    if w.halted and new_bounds:
        w.halted = are_equal(w.rates, w.lower, w.size) and are_equal(w.tolerance, w.upper, w.size)
    if given(c, omitted):
        copy(as_vector(c), w.c, 0, n)
    if new_bounds:
        copy(w.rates, w.lower, 0, w.size)
        copy(w.tolerance, w.upper, 0, w.size)
    if given(H, omitted) or given(s, omitted):
        w.form = EXPLICIT
    w.solved = False
    return GO_ON


@kernel
def load_checked(
    w: Workspace,
    omitted: Operand,
    H: Operand,
    c: Operand,
    A: Operand,
    lb: Operand,
    ub: Operand,
    lbA: Operand,
    ubA: Operand,
) -> int:
    """Put the fields of a `Problem` in a blank workspace. Their numbers need no second check."""
    n = w.n
    sound = fits(c, omitted, n) and fits(A, omitted, w.m, n) and stage_bounds(w, omitted, lb, ub, lbA, ubA)
    if not sound or (given(H, omitted) and not fits(H, omitted, n, n)):
        return BAD_DATA
    if given(H, omitted):
        store_hessian(w, as_matrix(H), True)
        w.form = EXPLICIT
    store_rows(w, as_matrix(A))
    copy(as_vector(c), w.c, 0, n)
    copy(w.rates, w.lower, 0, w.size)
    copy(w.tolerance, w.upper, 0, w.size)
    return GO_ON
