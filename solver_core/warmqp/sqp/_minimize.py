"""The public face of the SQP solver."""

import inspect
import multiprocessing
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..model import arrays
from ..model.errors import InvalidProblem
from ._function import Function
from ._inputs import Constraint, read_bounds, read_constraints, read_objective, read_sizes
from ._kept import Kept
from ._memory import read_memory
from ._method import Method
from ._program import BadStart, Program
from ._reporter import Reporter, failed_start, read_callback
from ._settings import Settings, read_settings
from ._subproblems import Subproblems


def minimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Callable[..., object] | None = None,
    maxiter: int | None = None,
    disp: bool | None = None,
    backend: Any = None,
    x_scale: ArrayLike | None = None,
    warm_start: OptimizeResult | None = None,
    options: Mapping[str, Any] | None = None,
    **others: Any,
) -> OptimizeResult:
    """Find a local minimizer of a smooth function under bounds and constraints, by SQP.

    Call it directly, or pass it as the `method` of `scipy.optimize.minimize`, whose arguments it takes.
    Missing gradients come from finite differences, and no function is called outside the bounds. The
    Hessian is a damped BFGS approximation, unless `fun` and every nonlinear constraint have a `hess`.

    `tol` (1e-8) limits the constraints' violation and the relative error in the first-order conditions,
    `maxiter` (1000) limits the iterations, and `disp=True` prints a line for each. With `backend=client`
    the subproblems go to one session of a warmqp service. `x_scale` gives the variables' typical sizes,
    where the start and the bounds do not show them, and `warm_start=result` goes on from the result of a
    like program. These may also be keys of `options`, as may the options of SLSQP and trust-constr.

    Besides SciPy's usual fields, the result has `multipliers` and `bound_multipliers`, the errors `maxcv`
    and `optimality`, and the subproblems' statistics `qp`. docs/minimize.md describes them all.
    """
    by_scipy = _called_by_scipy()
    keywords = {"tol": tol, "maxiter": maxiter, "disp": disp, "backend": backend}
    keywords |= {"x_scale": x_scale, "warm_start": warm_start, **others}
    (settings, unknown), notify = read_settings(keywords, options, by_scipy), read_callback(callback)
    start = arrays.vector("x0", x0)
    if not (n := len(start)):
        raise InvalidProblem("x0 is empty")
    objective, rows = read_objective(fun, args, jac, hess, hessp), read_constraints(constraints, n)
    functions, limits = [objective, *(row.function for row in rows)], read_bounds(bounds, n)
    memory, typical = read_memory(settings.warm_start, n), read_sizes("x_scale", settings.x_scale, n)
    if typical is None and memory is not None:
        typical = memory.typical
    _set_steps(functions, settings, n)
    for remark in _remarks(objective, rows, unknown):
        warnings.warn(remark, OptimizeWarning, stacklevel=3 if by_scipy else 2)
    start = Kept(rows, start).nearest(np.clip(start, *limits), limits, settings)
    with _workers(objective, settings.workers):
        try:
            program = Program(objective, rows, start, limits, typical, memory)
        except BadStart as fault:
            if by_scipy:  # perhaps one start of many, in a global search
                return failed_start(fault, objective)
            raise InvalidProblem(str(fault)) from None
        with closing(Subproblems(program, settings, memory)) as subproblems:
            reporter = Reporter(program, subproblems.statistics, notify, settings.disp)
            method = Method(program, subproblems, settings.tol, settings.maxiter, reporter.observe, memory)
            verdict = method.run()
    return reporter.conclude(method.iterations, verdict, method.memory(verdict))


def _called_by_scipy() -> bool:
    """SciPy calls its `method` just as a user would, so only the stack tells. One wrapper may lie between."""
    frame = inspect.currentframe()
    callers: list[tuple[str, str]] = []
    while frame is not None and len(callers) < 4:
        callers.append((frame.f_globals.get("__name__", ""), frame.f_code.co_name))
        frame = frame.f_back
    return any(module.startswith("scipy.optimize") and name == "minimize" for module, name in callers)


def _set_steps(functions: list[Function], settings: Settings, n: int) -> None:
    """A constraint's own step comes first."""
    absolute = read_sizes("eps", settings.eps, n)
    relative = read_sizes("finite_diff_rel_step", settings.finite_diff_rel_step, n)
    for function in functions:
        if function.differences.relative is None:
            function.differences.absolute, function.differences.relative = absolute, relative


@contextmanager
def _workers(objective: Function, workers: Any) -> Iterator[None]:
    """As in SciPy, the workers share the objective's differences."""
    if callable(workers):
        objective.map = workers
    if callable(workers) or workers in (None, 1) or objective.jac is not None:
        yield
        return
    with multiprocessing.Pool(None if workers == -1 else int(workers)) as pool:
        objective.map = pool.map
        yield


def _remarks(objective: Function, constraints: list[Constraint], unknown: list[str]) -> Iterator[str]:
    if unknown:
        yield f"Unknown solver options: {', '.join(unknown)}"
    for constraint in constraints:
        function = constraint.function
        yield from constraint.remarks
        if np.any(constraint.keep_feasible) and not function.linear:
            yield f"{function.prefix}keep_feasible is ignored: it holds only for a LinearConstraint"
        if objective.has_hessian and not (function.has_hessian or function.linear):
            yield f"hess is ignored and BFGS is used, because {function.prefix}hess is not given"
