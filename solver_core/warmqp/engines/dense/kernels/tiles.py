"""Cholesky factors, triangular solves and Gram matrices, by tiles of four rows that stay in registers.

LAPACK first copies its operands into a layout that suits the cache, which costs more than it saves until
they no longer fit there. A last tile of fewer than four rows repeats its last row, and tiles on a diagonal
leave rubbish below it.
"""

import math

from ...machine.jit import kernel
from ...machine.lanes import WIDTH, Lanes, less, load, store, times
from ...machine.lapack import LOWER, dpotrf
from ...machine.pointers import Indices, Matrix
from .dense import axpy

LARGE = 400  # from this order on, LAPACK is quicker
TINY = 8  # below this order, plain loops are

Tile = tuple[Lanes, Lanes, Lanes, Lanes]


@kernel
def reduced_tile(C: Matrix, i: int, j: int, n: int, A: Matrix, B: Matrix, lo: int, hi: int) -> Tile:
    """Return the tile at (i, j) of C - A[lo:hi]'B[lo:hi], which has n rows."""
    b, c, d = min(i + 1, n - 1), min(i + 2, n - 1), min(i + 3, n - 1)
    p, q, r, s = load(C[i], j), load(C[b], j), load(C[c], j), load(C[d], j)
    for row in range(lo, hi):
        a, lanes = A[row], load(B[row], j)
        p, q, r, s = less(p, a[i], lanes), less(q, a[b], lanes), less(r, a[c], lanes), less(s, a[d], lanes)
    return p, q, r, s


@kernel
def substitute(U: Matrix, i: int, n: int, B: Matrix, j: int, lo: int) -> None:
    """Replace the tile at (i, j) of B by that of U⁻ᵀB, given the finished rows above it, zero before `lo`."""
    p, q, r, s = reduced_tile(B, i, j, n, U, B, lo, i)
    p = times(1 / U[i, i], p)
    store(B[i], j, p)
    if i + 1 < n:
        q = times(1 / U[i + 1, i + 1], less(q, U[i, i + 1], p))
        store(B[i + 1], j, q)
    if i + 2 < n:
        r = times(1 / U[i + 2, i + 2], less(less(r, U[i, i + 2], p), U[i + 1, i + 2], q))
        store(B[i + 2], j, r)
    if i + 3 < n:
        s = less(less(less(s, U[i, i + 3], p), U[i + 1, i + 3], q), U[i + 2, i + 3], r)
        store(B[i + 3], j, times(1 / U[i + 3, i + 3], s))


@kernel
def add_products(C: Matrix, i: int, j: int, n: int, sign: float, B: Matrix, lo: int, hi: int) -> None:
    """Replace the tile at (i, j) of C by that of sign·(C - B[lo:hi]'B[lo:hi])."""
    p, q, r, s = reduced_tile(C, i, j, n, B, B, lo, hi)
    store(C[min(i + 3, n - 1)], j, times(sign, s))
    store(C[min(i + 2, n - 1)], j, times(sign, r))
    store(C[min(i + 1, n - 1)], j, times(sign, q))
    store(C[i], j, times(sign, p))


@kernel
def eliminate(R: Matrix, lo: int, hi: int, width: int, band: int) -> bool:
    """Carry out Cholesky's steps within rows lo to hi and the columns before `width`."""
    for i in range(lo, hi):
        if not R[i, i] > 0:
            return False
        row, end, inverse = R[i], min(width, i + band), 1 / math.sqrt(R[i, i])
        for j in range(i, end):
            row[j] *= inverse
        for j in range(i + 1, min(hi, end)):
            axpy(-row[j], row, R[j], j, end)
    return True


@kernel
def cholesky(R: Matrix, n: int, band: int, info: Indices) -> bool:
    """Replace a symmetric matrix's upper triangle by its Cholesky factor, or return False."""
    if band < n or n < TINY:
        return eliminate(R, 0, n, n, band)
    if n >= LARGE:
        dpotrf(LOWER, n, R, info)
        return info[0] == 0
    for i in range(0, n, 4):
        diagonal = i - i % WIDTH
        add_products(R, i, diagonal, n, 1.0, R, 0, i)
        if not eliminate(R, i, min(i + 4, n), min(diagonal + WIDTH, n), n):
            return False
        for j in range(diagonal + WIDTH, n, WIDTH):
            substitute(R, i, n, R, j, 0)
    return True


@kernel
def transpose(M: Matrix, n: int, k: int) -> None:
    """Turn the first k ≤ n columns of an n×n matrix into its first k rows."""
    for i in range(k):
        row = M[i]
        for j in range(i + 1, k):
            row[j], M[j, i] = M[j, i], row[j]
        for j in range(k, n):
            row[j] = M[j, i]
