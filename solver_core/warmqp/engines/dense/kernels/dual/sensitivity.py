"""Differentiate the dual method's solution."""

from warmqp.engines.machine.jit import kernel

from ..dense import copy, fill
from ..workspace import Workspace
from .factors import (
    solve_kkt,
)


@kernel
def differentiate(w: Workspace) -> None:
    """Given the changes of c in `residual` and of the bounds in `rates`, leave dx in p and dλ in `rates`."""
    for i in range(w.k):
        w.y[i] = w.rates[w.active[i]]
    solve_kkt(w, w.residual, w.y)
    copy(w.z, w.p, 0, w.n)
    fill(w.rates, 0.0, 0, w.size)
    for i in range(w.k):
        w.rates[w.active[i]] = w.v[i]
