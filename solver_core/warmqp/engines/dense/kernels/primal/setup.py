"""Make a guessed working set independent."""

from warmqp.engines.machine.jit import kernel

from ..codes import EQUAL, FREE, NONE, TEMPORARY
from ..constraints import set_aside
from ..dense import axpy, largest, rescale
from ..workspace import Workspace

RELUCTANCE = 1e-3  # to free a variable from its bound, as the ratio of two pivots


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
