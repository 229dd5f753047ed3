"""Variables that only c and their own limits involve.

Pricing misses a tiny cost, since no row shows such a variable's unit. Over a wide range it still counts.
"""

import math

from warmqp.engines.machine.jit import kernel

from ..box import bounded_by, limits_from
from ..codes import AT_LOWER, AT_UPPER, EQUAL, FREE, NONE
from ..constraints import set_aside
from ..workspace import Workspace

NOTABLE_GAIN = 1e-6  # a share of the objective's terms


@kernel
def way_down(w: Workspace, j: int) -> tuple[int, float]:
    """Return the constraint that stops an isolated variable as its cost falls, and where. Otherwise, NONE."""
    stop, at = j, w.lower[j] if w.c[j] > 0 else w.upper[j]
    for i in range(w.n, w.size):
        if w.first[i] <= j < w.last[i] and w.data[i, j] != 0:
            if bounded_by(w, i) != j or w.state[i] < FREE or w.lower[i] == w.upper[i]:
                return NONE, at
            low, high = limits_from(w, i, j)
            if low > at if w.c[j] > 0 else high < at:
                stop, at = i, low if w.c[j] > 0 else high
    return stop, at


@kernel
def settle_isolated(w: Workspace) -> bool:
    """Put each on its better limit, and say whether any moved. The factors must then be made again."""
    notable, moved = 0.0, False
    for j in range(w.n):
        notable += NOTABLE_GAIN * w.terms[j] * abs(w.x[j])
    for j in range(w.n):
        is_tiny = abs(w.c[j]) * w.length[j] <= max(w.threshold, w.futile)
        gain = w.c[j] * (w.x[j] - (w.least[j] if w.c[j] > 0 else w.greatest[j]))
        if is_tiny and notable < gain < math.inf and w.norm[j] == 0 and w.state[j] != EQUAL:
            stop, at = way_down(w, j)
            if stop != NONE and notable < w.c[j] * (w.x[j] - at):
                for i in range(w.size):
                    if bounded_by(w, i) == j:
                        set_aside(w, i, 0.0)
                falls = w.c[j] * (1.0 if stop == j else w.data[stop, j]) > 0
                w.x[j], w.state[stop], moved = at, AT_LOWER if falls else AT_UPPER, True
    return moved
