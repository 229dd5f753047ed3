"""Notice when resets have stopped bringing any gain."""

import math

from warmqp.engines.machine.jit import kernel

from ..codes import (
    GO_ON,
    INACCURATE,
    OPTIMALITY,
)
from ..workspace import Workspace
from .point import (
    NOISE,
    priced_violation,
    reset,
)


@kernel
def review(w: Workspace) -> int:
    """Reset, and give up if that has been done many times over with nothing gained.

    A cycle can drift downward by more than rounding, which looks like gain. So its lapses are counted too.
    """
    reset(w)
    value, w.stalls = priced_violation(w), w.stalls + 1
    if w.phase == OPTIMALITY:
        value += w.objective - w.constant
        if value < w.best - NOISE * abs(value):
            w.best, w.best_sum, w.stalls, w.futile = value, math.inf, 0, 0.0
    elif value < w.best_sum * (1 - NOISE):
        w.best_sum, w.stalls, w.futile = value, 0, 0.0
    patient = w.stalls < 40 + w.size // 20 and w.lapses < 40 + w.size
    return GO_ON if patient and abs(value) < math.inf else INACCURATE
