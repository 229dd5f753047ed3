"""The calls of the qpsolvers package."""

from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

from .._solver import solve
from ..model import arrays
from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ..model.options import Options
from ..model.problem import Problem
from ..model.result import Result
from ..printing.report import report
from ._arguments import limits, symmetric

if TYPE_CHECKING:
    import qpsolvers


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    solver: str | None = None,
    initvals: Any = None,
    verbose: bool = False,
    **options: Any,
) -> Array | None:
    """Minimize ½ x'Px + q'x subject to Gx ≤ h, Ax = b and lb ≤ x ≤ ub. Return x, or None if none was found.

    `solver` is ignored, so that existing calls need no change. Other keywords are fields of `Options`.
    """
    result = _solve(_problem(P, q, G, h, A, b, lb, ub), initvals, verbose, options)
    return result.x.copy() if result.success else None


def solve_problem(
    problem: "qpsolvers.Problem",
    solver: str | None = None,
    initvals: Any = None,
    verbose: bool = False,
    **options: Any,
) -> "qpsolvers.Solution":
    """Solve as `solve_qp` does, and return the duals too: Px + q + G'z + A'y + z_box = 0."""
    import qpsolvers

    started = perf_counter()
    ours = _problem(*problem.unpack())
    built = perf_counter()
    result = _solve(ours, initvals, verbose, options)
    solution = qpsolvers.Solution(problem, extras={"result": result}, found=result.success)
    solution.build_time, solution.solve_time = built - started, perf_counter() - built
    if result.success:
        inequalities = 0 if problem.h is None else np.size(problem.h)
        z_box, solution.z, solution.y = np.split(0.0 - result.multipliers, [ours.n, ours.n + inequalities])
        solution.z_box = np.empty(0) if problem.lb is None and problem.ub is None else z_box
        solution.x, solution.obj = result.x.copy(), result.objective
    return solution


def _solve(problem: Problem, initvals: Any, verbose: bool, settings: dict[str, Any]) -> Result:
    options = Options(**{"log": bool(verbose)} | settings)
    x0 = None if initvals is None else arrays.vector("initvals", initvals, problem.n)
    result = solve(problem, options, x0=x0)
    if verbose:
        report(problem, result, options)
    return result


def _problem(P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any) -> Problem:
    q = arrays.vector("q", q)
    n = len(q)
    (G, h), (A, b) = _rows("G", G, "h", h, n), _rows("A", A, "b", b, n)
    lb, ub = limits("lb", lb, -np.inf, n), limits("ub", ub, np.inf, n)
    for name, values, floors in (("h", h, -h), ("b", b, np.abs(b)), ("lb", lb, lb), ("ub", ub, -ub)):
        arrays.refuse_unreachable(name, values, floors)
    P = None if P is None else symmetric("P", P, n)
    return Problem(P, q, np.vstack([G, A]), lb, ub, np.r_[np.full(len(h), -np.inf), b], np.r_[h, b])


def _rows(name: str, matrix: Any, side: str, values: Any, n: int) -> tuple[Array, Array]:
    if (matrix is None) != (values is None):
        raise InvalidProblem(f"give both {name} and {side}, or neither")
    matrix = arrays.matrix(name, [] if matrix is None else matrix, n)
    return matrix, limits(side, values, np.nan, len(matrix))
