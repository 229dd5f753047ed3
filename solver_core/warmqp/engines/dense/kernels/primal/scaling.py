"""Choose D, the scale of the variables. Its entries are powers of two, from 1 up.

Stretching looks at each entry beside its row, so the units of the rows and of the objective do not matter to
it, but it makes up only so much for those of the variables. Levelling is the other way round.
"""

import math

from warmqp.engines.machine.jit import kernel, vector_kernel
from warmqp.engines.machine.pointers import Vector

from ..box import bounded_by
from ..codes import NONE
from ..dense import copy, fill, largest
from ..hessian import is_convex, rounding_in_row, shows_a_unit
from ..workspace import Workspace

BADLY_SCALED = 2.0**-7  # a column whose every entry is this small beside its row
LARGEST_SCALE = 2.0**20  # for a column that may be tiny only because it is rounding
GAP = 1e-11  # between the sizes of columns; rounding leaves one of 1e-16, less the spread of the others
WIDEST_SPREAD = 2.0**100  # of the units that levelling makes up for; products of four stay in range
BEARABLE_SPREAD = 2.0**30  # without a scale; beyond it, rounding would pass for a proof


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
def measure_columns(w: Workspace, relative: Vector, absolute: Vector) -> None:
    """Find each column's largest entry in a row that is no bound, beside that row's length and as it is."""
    for j in range(w.n):
        relative[j] = math.sqrt(w.norm[j] / w.hessian_size) if w.norm[j] > 0 else 0.0
        absolute[j] = math.sqrt(abs(w.data[j, j])) if w.norm[j] > 0 else 0.0
    for j in range(w.n, w.size):
        row, inverse = w.data[j], 1 / max(w.norm[j], 1e-300)
        for column in range(w.first[j], w.last[j] if bounded_by(w, j) == NONE else 0):
            relative[column] = max(relative[column], abs(row[column]) * inverse)
            absolute[column] = max(absolute[column], abs(row[column]))


@kernel
def may_hide_a_way_down(w: Workspace, j: int) -> bool:
    """Whether H is indefinite and its row j, however small, is no rounding of others."""
    return (w.norm[j] > LARGEST_SCALE * rounding_in_row(w, j) or shows_a_unit(w, j)) and not is_convex(w)


@kernel
def stretch(w: Workspace, relative: Vector) -> bool:
    """Stretch the variables that hardly show in H or A, and say whether there were any."""
    scaled = False
    for j in range(w.n):
        if 0 < relative[j] < BADLY_SCALED:
            scaled = True
            beyond = relative[j] * LARGEST_SCALE < 0.25 and may_hide_a_way_down(w, j)
            limit = WIDEST_SPREAD if beyond else LARGEST_SCALE
            while relative[j] * w.scale[j] < 0.25 and w.scale[j] < limit:
                w.scale[j] *= 2
    return scaled


@kernel
def largest_bound(w: Workspace, j: int) -> float:
    lower, upper = abs(w.least[j]), abs(w.greatest[j])
    return max(lower if lower < math.inf else 0.0, upper if upper < math.inf else 0.0)


@kernel
def least_size(w: Workspace, absolute: Vector, floor: float) -> float:
    """Return the smallest size of a column, c included, that is above the floor."""
    least = math.inf
    for j in range(w.n):
        size = max(absolute[j], abs(w.c[j]))
        least = min(least, size if size > floor else math.inf)
    return least


@kernel
def level(w: Workspace, relative: Vector, absolute: Vector, scale: Vector) -> bool:
    """Find the scale that gives all columns, c included, one size, if they differ by too much to stretch.

    A column that a wide gap parts from the rest, and that is tiny in all its rows, may be rounding. So may a
    lone entry of c. Those are believed only as far as the variable's bounds agree.
    """
    most = max(largest(absolute, w.n), largest(w.c, w.n))
    if not most > LARGEST_SCALE * least_size(w, absolute, 0.0):
        return False
    doubtful = GAP * least_size(w, absolute, GAP * most)
    for j in range(w.n):
        size, limit = max(absolute[j], abs(w.c[j])), WIDEST_SPREAD
        is_apart = size < doubtful and relative[j] * LARGEST_SCALE < 1
        if (is_apart and not may_hide_a_way_down(w, j)) or absolute[j] == 0:
            limit = min(limit, max(most * largest_bound(w, j), LARGEST_SCALE if absolute[j] > 0 else 1.0))
        scale[j] = 1.0
        while 0 < 2 * size * scale[j] < most and scale[j] < limit:
            scale[j] *= 2
    return True


@kernel
def lopsidedness(entries: Vector, scale: Vector, lo: int, hi: int) -> float:
    """Return the sum of the logarithms by which scaled nonzeros fall short of the largest."""
    top, total, count = -math.inf, 0.0, 0
    for j in range(lo, hi):
        if entries[j] != 0:
            order = math.log(abs(entries[j]) * scale[j])
            top, total, count = max(top, order), total + order, count + 1
    return count * top - total if count else 0.0


@kernel
def imbalance(w: Workspace, scale: Vector) -> float:
    """Sum that over c, the rows of A and the roots of H's diagonal. Only the variables' units affect it."""
    roots = w.z
    for j in range(w.n):
        roots[j] = math.sqrt(abs(w.data[j, j]))
    total = lopsidedness(roots, scale, 0, w.n) + lopsidedness(w.c, scale, 0, w.n)
    for j in range(w.n, w.size):
        total += lopsidedness(w.data[j], scale, w.first[j], w.last[j])
    return total


@kernel
def choose_scale(w: Workspace, wanted: bool) -> None:
    """Most problems need none. Levelling must do clearly better than stretching to be taken."""
    relative, absolute, levelled, scaled = w.u, w.v, w.y, False
    fill(w.scale, 1.0, 0, w.n)
    if wanted:
        measure_columns(w, relative, absolute)
        scaled = stretch(w, relative)
        if level(w, relative, absolute, levelled) and imbalance(w, levelled) < 0.75 * imbalance(w, w.scale):
            copy(levelled, w.scale, 0, w.n)
            scaled = True
    measure_lengths(w, scaled)


@kernel
def may_do_without_scale(w: Workspace) -> bool:
    """Whether a last try with D = I is still to come, and could be believed."""
    return not w.unscaled and largest(w.scale, w.n) <= BEARABLE_SPREAD
