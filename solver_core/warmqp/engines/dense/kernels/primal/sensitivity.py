"""Differentiate the primal method's solution."""

import math

from warmqp.engines.machine.jit import kernel

from ..codes import (
    NONE,
)
from ..dense import axpy, dot, fill
from ..rows import multiply_hessian
from ..workspace import Workspace
from . import tq
from .point import (
    absorb,
)
from .reduced import (
    extend,
    newton_step,
)


@kernel
def differentiate(w: Workspace) -> None:
    """Given the changes of c in `residual` and of the bounds in `rates`, leave dx in p and dλ in `rates`."""
    extend(w, math.inf, 0.0)  # the solve did not release a direction in which x was stationary already
    dx, fixed = w.p, w.travel
    for j in range(w.n):
        fixed[j] = w.rates[j] if w.place[j] == NONE else 0.0
    for i in range(w.k):
        w.y[i] = w.rates[w.active[i]] - dot(w.data[w.active[i]], fixed, 0, w.n)
    tq.range_step(w, w.y, dx)
    axpy(1.0, fixed, dx, 0, w.n)
    multiply_hessian(w, dx, w.Hp)
    axpy(1.0, w.Hp, w.residual, 0, w.n)
    newton_step(w, w.residual, w.normal)
    axpy(1.0, w.normal, dx, 0, w.n)
    multiply_hessian(w, w.normal, w.Hp)
    axpy(1.0, w.Hp, w.residual, 0, w.n)
    fill(w.rates, 0.0, 0, w.size)
    absorb(w, w.residual, w.rates)
