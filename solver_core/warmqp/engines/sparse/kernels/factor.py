"""The LDL' factor of a quasi-definite matrix: making it row by row, changing one node, and solving."""

from ...machine.jit import kernel, vector_kernel
from ...machine.pointers import Indices, Matrix, Vector, tail
from .layout import (
    HELD,
    K_NODE,
    K_START,
    L_NODE,
    L_START,
    PIVOT,
    ROW_NODE,
    ROW_PLACE,
    ROW_START,
    SCRATCH,
    SHIFT,
    SIGN,
    SIZE,
)


@kernel
def safe_pivot(T: Matrix, k: int, pivot: float) -> float:
    """In exact arithmetic a pivot has its node's sign, and is at least as large as its shift."""
    return pivot if pivot * T[SIGN, k] > 0.5 * abs(T[SHIFT, k]) else T[SIGN, k] * abs(T[SHIFT, k])


@kernel
def eliminate(P: Indices, K: Vector, L: Vector, T: Matrix, k: int, whole: bool) -> float:
    """Make row k of L, and return its pivot. If `whole`, leave column k times the pivot in the scratch."""
    start, node, held, y = tail(P, P[K_START]), tail(P, P[K_NODE]), T[HELD], T[SCRATCH]
    for p in range(start[k], start[k + 1]):
        if node[p] > k and not whole:
            break
        if held[node[p]] == 0:
            y[node[p]] = K[p]
    pivot, y[k] = y[k] + T[SHIFT, k], 0.0
    column, below, pivots = tail(P, P[L_START]), tail(P, P[L_NODE]), T[PIVOT]
    row, left, place = tail(P, P[ROW_START]), tail(P, P[ROW_NODE]), tail(P, P[ROW_PLACE])
    for r in range(row[k], row[k + 1]):
        j, at = left[r], place[r]
        entry, L[at] = y[j], 0.0
        if entry != 0:
            y[j] = 0.0
            for p in range(column[j], column[j + 1] if whole else at):
                y[below[p]] -= L[p] * entry
            L[at] = entry / pivots[j]
            pivot -= L[at] * entry
    return pivot


@kernel
def clear_row(P: Indices, L: Vector, T: Matrix, k: int) -> None:
    row, place = tail(P, P[ROW_START]), tail(P, P[ROW_PLACE])
    for r in range(row[k], row[k + 1]):
        L[place[r]] = 0.0
    T[PIVOT, k] = T[SIGN, k]


@kernel
def factorize(P: Indices, K: Vector, L: Vector, T: Matrix) -> int:
    """Return the number of pivots that had the wrong sign."""
    wrong = 0
    for k in range(P[SIZE]):
        if T[HELD, k] != 0:
            clear_row(P, L, T, k)
        else:
            pivot = eliminate(P, K, L, T, k, False)
            wrong += not pivot * T[SIGN, k] > 0
            T[PIVOT, k] = pivot if pivot * T[SIGN, k] > 0 else safe_pivot(T, k, pivot)
    return wrong


@kernel
def add_rank_one(P: Indices, L: Vector, T: Matrix, k: int, weight: float) -> None:
    """Add weight·ww' for the w in the scratch, which lies on the path from node k to the tree's root."""
    column, below, w = tail(P, P[L_START]), tail(P, P[L_NODE]), T[SCRATCH]
    while column[k] < column[k + 1]:
        k = below[column[k]]
        entry, w[k] = w[k], 0.0
        if entry != 0:
            pivot = safe_pivot(T, k, T[PIVOT, k] + weight * entry * entry)
            gain = weight * entry / pivot
            weight *= T[PIVOT, k] / pivot
            T[PIVOT, k] = pivot
            for p in range(column[k], column[k + 1]):
                w[below[p]] -= entry * L[p]
                L[p] += gain * w[below[p]]


@kernel
def hold(P: Indices, L: Vector, T: Matrix, k: int) -> None:
    column, below, pivot = tail(P, P[L_START]), tail(P, P[L_NODE]), T[PIVOT, k]
    T[HELD, k] = 1.0
    clear_row(P, L, T, k)
    for p in range(column[k], column[k + 1]):
        T[SCRATCH, below[p]], L[p] = L[p], 0.0
    add_rank_one(P, L, T, k, pivot)


@kernel
def release(P: Indices, K: Vector, L: Vector, T: Matrix, k: int) -> None:
    column, below, w = tail(P, P[L_START]), tail(P, P[L_NODE]), T[SCRATCH]
    T[HELD, k] = 0.0
    pivot = T[PIVOT, k] = safe_pivot(T, k, eliminate(P, K, L, T, k, True))
    w[k] = 0.0
    for p in range(column[k], column[k + 1]):
        L[p] = w[below[p]] = w[below[p]] / pivot
    add_rank_one(P, L, T, k, -pivot)


@vector_kernel
def solve(P: Indices, L: Vector, T: Matrix, v: Vector) -> None:
    """Overwrite v with the solution. The entries of held nodes stay as they are."""
    column, below, held, pivots = tail(P, P[L_START]), tail(P, P[L_NODE]), T[HELD], T[PIVOT]
    for k in range(P[SIZE]):
        entry = v[k]
        if entry != 0 and held[k] == 0:
            for p in range(column[k], column[k + 1]):
                v[below[p]] -= L[p] * entry
            v[k] = entry / pivots[k]
    for k in range(P[SIZE] - 1, -1, -1):
        if held[k] == 0:
            entry = v[k]
            for p in range(column[k], column[k + 1]):
                entry -= L[p] * v[below[p]]
            v[k] = entry if abs(entry) > 1e-150 or entry != entry else 0.0  # subnormal numbers are slow
