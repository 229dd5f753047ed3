"""Differentiate the dual method's solution."""

from warmqp.engines.machine.jit import kernel

from ..dense import axpy, copy, fill, largest
from ..hessian import is_proximal
from ..rows import add_normal, multiply_hessian, row_dot
from ..verify import PRECISE
from ..workspace import Workspace
from .factors import solve_kkt
from .proximal import MOST_STEPS


@kernel
def correct(w: Workspace) -> None:
    """Take one step of iterative refinement on dx, in p, and the working set's dλ, in t."""
    multiply_hessian(w, w.p, w.Hp)
    axpy(1.0, w.residual, w.Hp, 0, w.n)
    for i in range(w.k):
        j = w.active[i]
        add_normal(w, -w.t[i], j, w.Hp)
        w.y[i] = w.rates[j] - (w.p[j] if j < w.n else row_dot(w, j, w.p))
    solve_kkt(w, w.Hp, w.y)
    axpy(1.0, w.z, w.p, 0, w.n)
    axpy(1.0, w.v, w.t, 0, w.k)


@kernel
def differentiate(w: Workspace) -> None:
    """Given the changes of c in `residual` and of the bounds in `rates`, leave dx in p and dλ in `rates`."""
    for i in range(w.k):
        w.y[i] = w.rates[w.active[i]]
    copy(w.residual, w.Hp, 0, w.n)
    solve_kkt(w, w.Hp, w.y)
    copy(w.z, w.p, 0, w.n)
    copy(w.v, w.t, 0, w.k)
    for _ in range(MOST_STEPS if is_proximal(w) else 0):
        correct(w)
        if largest(w.z, w.n) <= PRECISE * largest(w.p, w.n):
            break
    fill(w.rates, 0.0, 0, w.size)
    for i in range(w.k):
        w.rates[w.active[i]] = w.t[i]
