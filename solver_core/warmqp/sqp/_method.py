"""Drive the iteration to a verdict: when to stop, to start afresh, and to seek feasibility alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ._descent import Descent, Restoration
from ._large import LargeDescent
from ._line_search import Move
from ._memory import Memory
from ._optimality import Iterate, Judge
from ._points import Point
from ._program import Program
from ._subproblems import Subproblems

IDLE = 3  # so many moves without a gain are a stall
PLATEAU = 10  # so many points without a smaller error call the variables' sizes into question
RESTARTS = 5  # after so many stalls, a descent is given up
BLOCKED = 3  # so many elastic steps that cannot lower the violation hand over to restoration
PATIENCE = 15  # iterations for which an acceptable point waits for a better one
LONG_PATIENCE = 100  # and a passable one
CALIBRATIONS = 4  # how often the difference steps may be changed
NUDGES = (0.02, 0.5)  # relative sizes of the moves that test a stationary point of the violation


class Outcome(IntEnum):
    """The `status` of a result."""

    CONVERGED = 0
    ACCEPTABLE = 1
    ITERATION_LIMIT = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    STALLED = 5
    BAD_START = 6
    STOPPED = 99  # as in SciPy


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome
    iterate: Iterate


class Stopped(Exception):
    """An observer asked to stop."""


Observer = Callable[[int, Iterate, Move | None], None]


class Method:
    """`observe` gets each iteration's number, its point, and the move that led there."""

    def __init__(
        self,
        program: Program,
        subproblems: Subproblems,
        tolerance: float,
        limit: int,
        observe: Observer,
        memory: Memory | None,
    ) -> None:
        self._program, self._subproblems, self._limit, self._observe = program, subproblems, limit, observe
        self._judge = Judge(program, tolerance, 0.0 if memory is None else memory.slope)
        self._fallback: Iterate | None = None  # the best of the passable points
        self._waited, self._calibrations, self._memory = 0, 0, memory
        self._calibrated: Point | None = None
        self.iterations, self._observed = 0, -1

    def run(self) -> Verdict:
        try:
            verdict = self._alternate()
        except Stopped:
            return Verdict(Outcome.STOPPED, self._latest)
        failed = verdict.outcome in (Outcome.STALLED, Outcome.INFEASIBLE, Outcome.ITERATION_LIMIT)
        best = self._fallback
        if not failed or best is None or self._judge.outdoes(verdict.iterate, best):
            return verdict
        if verdict.outcome != Outcome.ITERATION_LIMIT or self._judge.acceptable(best):
            return Verdict(Outcome.ACCEPTABLE, best)
        return verdict

    def memory(self, verdict: Verdict) -> Memory | None:
        """Return what a like program could start from."""
        step, outcome = verdict.iterate.step, verdict.outcome
        failed = outcome in (Outcome.INFEASIBLE, Outcome.UNBOUNDED, Outcome.STALLED)
        return (
            None
            if failed or step is None or verdict.iterate.restoring
            else self._descent.memory(step, self._judge.slope)
        )

    def _alternate(self) -> Verdict:
        point, goal = self._program.start, np.inf
        while True:
            verdict = self._optimize(point)
            if verdict.outcome != Outcome.STALLED or self._judge.feasible(verdict.iterate):
                return verdict
            point = verdict.iterate.point
            if self._program.resize_to_reach(point):
                self._follow_sizes(point)
                goal = np.inf
                continue
            goal = 1e-2 * min(goal, self._program.violation(point))
            restored = self._restore(point, goal)
            if isinstance(restored, Verdict):
                return restored
            point = restored

    def _optimize(self, point: Point) -> Verdict:
        judge, blocked = self._judge, 0
        kind = LargeDescent if self._program.sparse else Descent
        descent = self._descent = kind(self._program, self._subproblems, point, self._memory)
        self._memory = None
        for iterate, stuck in self._iterates(descent):
            if judge.converged(iterate):
                return Verdict(Outcome.CONVERGED, iterate)
            if judge.unbounded(iterate):
                return Verdict(Outcome.UNBOUNDED, iterate)
            if stuck and judge.acceptable(iterate, stuck=True):
                return Verdict(Outcome.ACCEPTABLE, iterate)
            if settled := self._settle(iterate):
                return Verdict(Outcome.ACCEPTABLE, settled)
            if self.iterations >= self._limit:
                return Verdict(Outcome.ITERATION_LIMIT, iterate)
            blocked = blocked + 1 if judge.blocked(iterate) else 0
            if blocked >= BLOCKED:
                break
        return Verdict(Outcome.STALLED, iterate)

    def _settle(self, iterate: Iterate) -> Iterate | None:
        """Return the best acceptable point once it has waited long enough for a better one."""
        best, self._waited = self._fallback, self._waited + 1
        if best is not None and self._judge.outdoes(iterate, best):
            best = None
        if self._judge.passable(iterate) and (
            best is None or iterate.error < best.error / 2 or self._promotes(iterate, best)
        ):
            best, self._waited = iterate, 0
        self._fallback = best
        if best is None:
            return None
        return best if self._waited >= (PATIENCE if self._judge.acceptable(best) else LONG_PATIENCE) else None

    def _promotes(self, iterate: Iterate, best: Iterate) -> bool:
        return self._judge.acceptable(iterate) and not self._judge.acceptable(best)

    def _restore(self, point: Point, goal: float) -> Point | Verdict:
        """Return a point whose violation meets the goal, or the verdict that none was found.

        A stationary point of the violation may be a saddle or a maximum, as the origin often is, so it
        is believed only when nudges away from it lead to nothing better.
        """
        found, violation = self._minimize_violation(point, goal), self._program.violation
        random = np.random.default_rng(self.iterations)
        for size in NUDGES:
            if not isinstance(found, Verdict) or self.iterations >= self._limit:
                break
            if nudged := self._program.nudge(found.iterate.point, size, random):
                self.iterations += 1
                other = self._minimize_violation(nudged, goal)
                if isinstance(other, Point) or violation(other.iterate.point) < 0.999 * violation(
                    found.iterate.point
                ):
                    found = other
        return found

    def _minimize_violation(self, point: Point, goal: float) -> Point | Verdict:
        restoration = Restoration(self._program, self._subproblems, point)
        for iterate, _ in self._iterates(restoration):
            if self._judge.feasible(iterate) or self._program.violation(iterate.point) <= goal:
                return iterate.point
            if self.iterations >= self._limit:
                return Verdict(Outcome.ITERATION_LIMIT, iterate)
        infeasible = self._judge.far_from_feasible(iterate) and restoration.is_stationary()
        return Verdict(Outcome.INFEASIBLE if infeasible else Outcome.STALLED, iterate)

    def _iterates(self, descent: Descent) -> Iterator[tuple[Iterate, bool]]:
        """Yield each point once its subproblem is solved, and again, with True, if no progress follows."""
        idle, restarts, least_error, level, move = 0, 0, np.inf, 0, None
        while True:
            iterate = self._examine(descent, move)
            yield iterate, False
            if iterate.error < 0.9 * least_error:
                idle, level, least_error = 0, 0, iterate.error
            elif (level := level + 1) == PLATEAU and self._resize(descent, iterate, final=False):
                idle, level = 0, 0
                continue
            move = descent.advance(iterate.step) if iterate.step and idle < IDLE else None
            if move is not None:
                self.iterations += 1
                idle = 0 if descent.gained else idle + 1
            elif self._sharpen(descent, final=True) or self._resize(descent, iterate, final=True):
                idle = 0
            else:
                yield iterate, True
                if descent.fresh or restarts == RESTARTS:
                    return
                descent.restart()
                idle, restarts = 0, restarts + 1

    def _examine(self, descent: Descent, move: Move | None) -> Iterate:
        while True:
            iterate = self._measure(descent)
            final = self._judge.converged(iterate) or self._judge.passable(iterate)
            if not (
                self._judge.close(iterate)
                and (self._sharpen(descent, final) or self._resize(descent, iterate, final))
            ):
                break
        self._latest = iterate
        if self._observed < self.iterations:
            self._observed = self.iterations
            self._observe(self.iterations, iterate, move)
        return iterate

    def _measure(self, descent: Descent) -> Iterate:
        """A point that the last step's multipliers prove optimal needs no subproblem."""
        point, (last, descent.last_step) = descent.point, (descent.last_step, None)
        if last is not None and self._judge.converged(iterate := self._judge.measure(point, point, last)):
            return iterate
        return self._judge.measure(point, descent.seen(point), descent.propose())

    def _resize(self, descent: Descent, iterate: Iterate, final: bool) -> bool:
        """Return whether any variable's size proved too small, and the descent starts afresh."""
        if (sizes := self._judge.larger_sizes(iterate, final)) is None:
            return False
        self._program.resize(sizes)
        self._follow_sizes(descent.point)
        descent.restart()
        return True

    def _follow_sizes(self, point: Point) -> None:
        """Weigh the rows by the variables' new sizes, and forget what was judged by the old ones."""
        self._program.weigh_rows(point)
        self._fallback = self._calibrated = None

    def _calibrate(self, point: Point) -> bool:
        last, program = self._calibrated, self._program
        if self._calibrations == CALIBRATIONS or not program.differenced:
            return False
        if (
            last is not None
            and (np.abs(point.x - last.x) <= 1e-2 * np.maximum(np.abs(point.x), 1e-4 * program.typical)).all()
        ):
            return False
        self._calibrated, changed = point, program.calibrate_differences(point)
        self._calibrations += changed
        if changed:
            self._fallback = None
        return changed

    def _sharpen(self, descent: Descent, final: bool) -> bool:
        """Return whether the differences could be made better.

        Forward ones are too coarse to finish with, and a `final` verdict needs steps of the right length.
        """
        if not (self._program.use_central_differences() or (final and self._calibrate(descent.point))):
            return False
        point = self._program.differentiate(descent.point)
        descent.point = point if point.finite else descent.point
        return True
