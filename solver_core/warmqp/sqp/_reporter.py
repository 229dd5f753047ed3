"""Tell the user about a run: the table, the callback and the result."""

import inspect
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from ..model.errors import InvalidProblem
from . import _table
from ._function import Function
from ._line_search import Move
from ._memory import KEY, Memory
from ._method import Outcome, Stopped, Verdict
from ._optimality import Iterate
from ._points import largest
from ._program import BadStart, Program
from ._subproblems import Statistics

MESSAGES = {
    Outcome.CONVERGED: "The first-order conditions hold within the tolerance.",
    Outcome.ACCEPTABLE: "The first-order conditions hold to a looser tolerance; tol was out of reach.",
    Outcome.ITERATION_LIMIT: "The iteration limit was reached.",
    Outcome.INFEASIBLE: "The problem is locally infeasible: no point near x violates the constraints less.",
    Outcome.UNBOUNDED: "The objective seems to be unbounded below.",
    Outcome.STALLED: "No step makes progress. Check the derivatives, and that the functions are smooth.",
    Outcome.STOPPED: "The callback raised StopIteration.",
}

Callback = Callable[[OptimizeResult], object]


def read_callback(callback: Any) -> Callback | None:
    """As in SciPy, a function whose one parameter is `intermediate_result` gets that, and any other x.

    One that needs two arguments is trust-constr's `callback(x, state)`, which returns True to stop.
    """
    if callback is None:
        return None
    if not callable(callback):
        raise InvalidProblem(f"callback must be a function, not {callback!r:.80}")
    try:
        parameters = dict(inspect.signature(callback).parameters)
    except (TypeError, ValueError):  # some built-in functions have no signature
        parameters = {}
    if set(parameters) == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=result)
    positional = [p for p in parameters.values() if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    if sum(p.default is p.empty for p in positional) != 2:
        return lambda result: callback(result.x)

    def with_state(result: OptimizeResult) -> None:
        if callback(result.x.copy(), result):
            raise StopIteration

    return with_state


def failed_start(fault: BadStart, objective: Function) -> OptimizeResult:
    """The objective is given as infinite, so that no comparison prefers this result."""
    x, rows = fault.trial.x, fault.trial.rows
    return OptimizeResult(
        success=False,
        status=int(Outcome.BAD_START),
        message=f"{fault}.",
        x=x,
        fun=np.inf,
        jac=np.full_like(x, np.nan),
        multipliers=np.zeros_like(rows),
        bound_multipliers=np.zeros_like(x),
        maxcv=np.nan,
        optimality=np.inf,
        nit=0,
        nfev=objective.values,
        njev=objective.jacobians,
        nhev=0,
        qp=OptimizeResult(asdict(Statistics())),
        **{KEY: None},
    )


class Reporter:
    def __init__(
        self, program: Program, statistics: Statistics, callback: Callback | None, disp: bool
    ) -> None:
        self._program, self._statistics, self._callback, self._disp = program, statistics, callback, disp
        self._counted = 0  # QP iterations that the table has shown

    def observe(self, number: int, iterate: Iterate, move: Move | None) -> None:
        if self._disp:
            spent, self._counted = self._statistics.iterations - self._counted, self._statistics.iterations
            line = _table.row(number, iterate, move, self._violation(iterate), spent)
            print(line if number else f"{_table.HEADER}\n{line}", flush=True)
        if self._callback is not None and number > 0:
            try:
                self._callback(self._describe(number, iterate))
            except StopIteration:
                raise Stopped from None

    def conclude(self, number: int, verdict: Verdict, memory: Memory | None) -> OptimizeResult:
        outcome = verdict.outcome
        success, message = outcome in (Outcome.CONVERGED, Outcome.ACCEPTABLE), MESSAGES[outcome]
        if self._disp:
            print(message, flush=True)
        described = self._describe(number, verdict.iterate) | {KEY: memory}
        return OptimizeResult(success=success, status=int(outcome), message=message, **described)

    def _violation(self, iterate: Iterate) -> float:
        return largest(self._program.violations_at(iterate.point))

    def _describe(self, number: int, iterate: Iterate) -> OptimizeResult:
        point, step, objective = iterate.point, iterate.step, self._program.objective
        return OptimizeResult(
            x=point.x.copy(),
            fun=point.objective,
            jac=point.gradient.copy(),
            multipliers=np.zeros_like(point.rows) if step is None else step.multipliers.copy(),
            bound_multipliers=np.zeros_like(point.x) if step is None else step.bound_multipliers.copy(),
            maxcv=self._violation(iterate),
            optimality=iterate.optimality,
            nit=number,
            nfev=objective.values,
            njev=objective.jacobians,
            nhev=objective.hessians,
            qp=OptimizeResult(asdict(self._statistics)),
        )
