"""The public face of the SQP solver."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NoReturn

from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning

from ..model import arrays
from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ._function import Function
from ._inputs import Constraint, read_bounds, read_constraints, read_objective
from ._method import Method
from ._program import Program
from ._reporter import Reporter, read_callback
from ._settings import Settings, read_settings
from ._subproblems import Session, Subproblems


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
    options: Mapping[str, Any] | None = None,
    **unknown: NoReturn,
) -> OptimizeResult:
    """Find a local minimizer of a smooth function under bounds and constraints, by SQP.

    Call it directly, or pass it as the `method` of `scipy.optimize.minimize`, whose arguments it takes.
    Missing gradients come from finite differences, and no function is called outside the bounds. The
    Hessian is a damped BFGS approximation, unless `fun` and every nonlinear constraint have a `hess`.

    `tol` (1e-8) limits the constraints' violation and the relative error in the first-order conditions,
    `maxiter` (1000) limits the iterations, and `disp=True` prints a line for each. With `backend=client`
    the subproblems go to one session of a warmqp service. These four may also be keys of `options`.

    Besides SciPy's usual fields, the result has `multipliers` and `bound_multipliers`, the errors `maxcv`
    and `optimality`, and the subproblems' statistics `qp`. docs/minimize.md describes them all.
    """
    keywords = {"tol": tol, "maxiter": maxiter, "disp": disp, "backend": backend, **unknown}
    settings, notify = read_settings(keywords, options), read_callback(callback)
    start = arrays.vector("x0", x0)
    if not len(start):
        raise InvalidProblem("x0 is empty")
    objective, rows = read_objective(fun, args, jac, hess, hessp), read_constraints(constraints, len(start))
    _warn_of_unused(objective, rows)
    program = Program(objective, rows, start, read_bounds(bounds, len(start)))
    with _open_session(program, settings) as session:
        subproblems = Subproblems(program, session)
        reporter = Reporter(program, subproblems.statistics, notify, settings.disp)
        method = Method(program, subproblems, settings.tol, settings.maxiter, reporter.observe)
        verdict = method.run()
    return reporter.conclude(method.iterations, verdict)


def _warn_of_unused(objective: Function, constraints: list[Constraint]) -> None:
    for constraint in constraints:
        function = constraint.function
        if constraint.keep_feasible:
            message = f"{function.prefix}keep_feasible is ignored: only the bounds hold at every point"
            warnings.warn(message, OptimizeWarning, stacklevel=3)
        if objective.hess is not None and function.hess is None and not function.linear:
            message = f"hess is ignored and BFGS is used, because {function.prefix}hess is not given"
            warnings.warn(message, OptimizeWarning, stacklevel=3)


def _open_session(program: Program, settings: Settings) -> AbstractContextManager[Session]:
    problem = Problem(A=program.start.jacobian)
    options = settings.qp_options(problem.n, problem.m)
    if settings.backend is None:
        from .._solver import Solver  # with a backend, numba is never loaded

        return nullcontext(Solver(problem, options))
    session = settings.backend.session(problem, options)
    return session if isinstance(session, AbstractContextManager) else nullcontext(session)
