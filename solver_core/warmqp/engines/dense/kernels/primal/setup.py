"""Scale the variables, and make a guessed working set independent."""

import math

from warmqp.engines.machine.jit import kernel, vector_kernel

from ..codes import EQUAL, FREE, NONE, TEMPORARY
from ..constraints import set_aside
from ..dense import axpy, fill, largest, rescale
from ..workspace import Workspace

BADLY_SCALED = 2.0**-7  # a column whose every entry is this small beside its row
LARGEST_SCALE = 2.0**20
RELUCTANCE = 1e-3  # to free a variable from its bound, as the ratio of two pivots


@vector_kernel
def scaled_row_norm(w: Workspace, j: int) -> float:
    row, scale, total, inverse = w.data[j], w.scale, 0.0, 1 / max(w.norm[j], 1e-300)
    for column in range(w.first[j], w.last[j]):
        total += (row[column] * inverse * scale[column]) ** 2
    return math.sqrt(total) * w.norm[j]


@kernel
def measure_lengths(w: Workspace, scaled: bool) -> None:
    w.scaled_hessian_size = 0.0
    for j in range(w.size):
        w.length[j] = scaled_row_norm(w, j) if scaled else w.norm[j]
    for j in range(w.n):
        w.scaled_hessian_size = max(w.scaled_hessian_size, w.length[j] * w.scale[j])
        w.length[j] = w.scale[j]


@kernel
def measure_columns(w: Workspace) -> None:
    """u[j] = the largest entry of column j in the scaled problem, whose rows have length one."""
    sizes, scale = w.u, w.scale
    for j in range(w.n):
        sizes[j] = math.sqrt(w.norm[j] / w.scaled_hessian_size) if w.norm[j] > 0 else 0.0
    for j in range(w.n, w.size):
        row, inverse = w.data[j], 1 / max(w.length[j], 1e-300)
        for column in range(w.first[j], w.last[j]):
            sizes[column] = max(sizes[column], abs(row[column]) * inverse)
    for j in range(w.n):
        sizes[j] *= scale[j]


@kernel
def choose_scale(w: Workspace, wanted: bool) -> None:
    """Stretch the variables that hardly show in H or A, by powers of two. Most problems have none."""
    fill(w.scale, 1.0, 0, w.n)
    measure_lengths(w, False)
    if not wanted:
        return
    measure_columns(w)
    scaled = False
    for j in range(w.n):
        if 0 < w.u[j] < BADLY_SCALED:
            scaled = True
            while w.u[j] * w.scale[j] < 0.25 and w.scale[j] < LARGEST_SCALE:
                w.scale[j] *= 2
    if scaled:
        measure_lengths(w, True)


@kernel
def choose_pivot(w: Workspace, count: int, may_free: bool, least: float) -> int:
    row, pivot, best = w.Q[count], NONE, 0.0
    least = max(least, 1e-7 * largest(row, w.n)) if may_free else least
    for j in range(w.n):
        if abs(row[j]) > least and (w.state[j] <= FREE or (may_free and w.state[j] != EQUAL)):
            merit = abs(row[j]) * (1.0 if w.state[j] <= FREE or w.state[j] == TEMPORARY else RELUCTANCE)
            if merit > best:
                pivot, best = j, merit
    return pivot


@kernel
def choose_basis(w: Workspace, least: float, vertex: bool) -> None:
    """Give each working row a free variable of its own, by Gaussian elimination, or drop the row.

    Equalities come first and may free a variable from its bound. For a vertex, temporary bounds then hold
    the free variables that no row took.
    """
    n, rows, pivots, count = w.n, w.Q, w.order, 0
    for turn in range(2 * w.m):
        j = n + turn % w.m
        if w.state[j] <= FREE or (w.state[j] == EQUAL) != (turn < w.m):
            continue
        pivot = NONE
        if count < n and w.length[j] > 0:
            row, inverse = rows[count], 1 / w.length[j]
            for column in range(n):
                row[column] = w.data[j, column] * w.scale[column] * inverse
            for i in range(count):
                if row[pivots[i]] != 0:
                    axpy(-row[pivots[i]], rows[i], row, 0, n)
                    row[pivots[i]] = 0.0
            pivot = choose_pivot(w, count, w.state[j] == EQUAL, least)
        if pivot == NONE:
            set_aside(w, j, 0.0)
        else:
            rescale(rows[count], 1 / rows[count, pivot], n)
            set_aside(w, pivot, 0.0)
            pivots[count] = pivot
            count += 1
    if vertex:
        for j in range(n):
            if w.state[j] <= FREE:
                w.state[j] = TEMPORARY
        for i in range(count):
            w.state[pivots[i]] = FREE
