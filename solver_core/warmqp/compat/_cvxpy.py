"""A solver object for CVXPY that starts each solve of a problem from its last."""

import weakref
from contextlib import ExitStack
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Self

import numpy as np
import scipy.sparse
from cvxpy import settings
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values

from .._solver import Solver
from ..formats._size import MEMORY_LIMIT, check_size
from ..model.arrays import refuse_unreachable
from ..model.errors import WarmqpError
from ..model.options import Options
from ..model.problem import Problem
from ..model.result import Result, Status
from ..printing.report import report

# CVXPY has proved the problem convex, so a saddle can come only from rounding error in its Hessian.
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.LOCAL_MINIMUM: settings.OPTIMAL,
    Status.DEAD_POINT: settings.OPTIMAL_INACCURATE,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.DEGREES_OF_FREEDOM_LIMIT: settings.USER_LIMIT,
}


@dataclass(eq=False)
class _Kept:
    """What stays in a CVXPY problem's cache between solves."""

    solver: Any  # a Solver, or a remote session
    fields: dict[str, Any]  # the data that it holds


class CvxpySolver(QpSolver):  # type: ignore[misc]
    """Pass one to `problem.solve(solver=...)`, whose other keywords may be fields of `Options`.

    With `backend`, a `warmqp_client.Client`, each CVXPY problem gets a remote session. `close` deletes
    them, as leaving a `with` block does.
    """

    BOUNDED_VARIABLES = True

    def __init__(
        self, options: Options | None = None, *, backend: Any = None, memory_limit: float = MEMORY_LIMIT
    ) -> None:
        super().__init__()
        self._options, self._backend, self._memory_limit = options or Options(), backend, memory_limit
        self._sessions: dict[weakref.ref[_Kept], ExitStack] = {}  # closing one deletes its session

    # CVXPY empties a problem's cache when the solver differs from the last, and it is natural to write
    # `solver=CvxpySolver()` anew in each call. Remote ones differ, since each deletes its own sessions.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, CvxpySolver) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> object:
        return (self._options, self._memory_limit) if self._backend is None else id(self)

    def name(self) -> str:
        return "WARMQP"

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: Any) -> str:
        return "@misc{warmqp,\n  title = {warmqp: a warm-start quadratic programming solver and service}\n}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> tuple[Result, float]:
        started = perf_counter()
        given = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}  # CVXPY's own
        shown = {"log": True, "print_level": 5} if verbose else {}
        options = Options(**shown | self._options._changed() | given)
        fields = _fields(data)
        try:
            check_size(len(fields["c"]), len(fields["ubA"]), self._memory_limit)
            _check_limits(fields)
            result = self._solve(fields, options, warm_start, {} if solver_cache is None else solver_cache)
        except WarmqpError as error:
            raise SolverError(f"warmqp: {error}") from error
        if verbose:
            report(Problem(**fields), result, options)
        return result, perf_counter() - started

    def _solve(self, fields: dict[str, Any], options: Options, warm: bool, cache: dict[str, Any]) -> Result:
        # Out of the cache until the solve returns: after a failure, nobody knows which data a session holds.
        kept = cache.pop(self.name(), None)
        if kept is None or (self._backend is not None and weakref.ref(kept) not in self._sessions):
            kept = self._open(fields)
        changes = {name: value for name, value in fields.items() if _differs(value, kept.fields[name])}
        result = kept.solver.solve(**changes, options=options, cold=not warm)
        kept.fields, cache[self.name()] = fields, kept
        return result

    def _open(self, fields: dict[str, Any]) -> _Kept:
        if self._backend is None:
            return _Kept(Solver(Problem(**fields)), fields)
        for owner in [owner for owner in self._sessions if owner() is None]:  # their problems are gone
            self._sessions.pop(owner).close()
        stack = ExitStack()
        kept = _Kept(stack.enter_context(self._backend.session(Problem(**fields))), fields)
        self._sessions[weakref.ref(kept)] = stack
        return kept

    def invert(self, solution: tuple[Result, float], inverse_data: Any) -> Any:
        result, seconds = solution
        status = _STATUSES.get(result.status, settings.SOLVER_ERROR)
        stats = {settings.SOLVE_TIME: seconds, settings.NUM_ITERS: result.iterations}
        stats[settings.EXTRA_STATS] = result  # type: ignore[assignment]
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, stats)
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = get_dual_values(0.0 - result.multipliers[len(result.x) :], extract_dual_value, constraints)
        value = result.objective + inverse_data[settings.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: result.x.copy()}, duals, stats)

    def close(self) -> None:
        """Delete the remote sessions. A later solve opens a new one."""
        while self._sessions:
            self._sessions.popitem()[1].close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _fields(data: dict[str, Any]) -> dict[str, Any]:
    """CVXPY's form is ½ x'Px + q'x subject to Ax = b and Fx ≤ g. The matrices stay sparse for now."""
    P, b, g = data[settings.P], data[settings.B], data[settings.G]
    bounds = {"lb": data[settings.LOWER_BOUNDS], "ub": data[settings.UPPER_BOUNDS]}
    return {name: None if bound is None else np.array(bound) for name, bound in bounds.items()} | {
        "H": (P + P.T) / 2 if P.nnz else None,
        "c": np.array(data[settings.Q]),
        "A": scipy.sparse.vstack([data[settings.A], data[settings.F]], format="csr"),
        "lbA": np.r_[b, np.full(len(g), -np.inf)],
        "ubA": np.r_[b, g],
    }


def _check_limits(fields: dict[str, Any]) -> None:
    for name, sign in (("lb", 1), ("ub", -1), ("lbA", 1), ("ubA", -1)):
        if fields[name] is not None:
            refuse_unreachable(name, fields[name], sign * fields[name])


def _differs(new: Any, old: Any) -> bool:
    if new is None or old is None:
        return new is not old
    return bool((new != old).sum())
