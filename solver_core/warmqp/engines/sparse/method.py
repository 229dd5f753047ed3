"""Solve a convex sparse problem: pivot from the last working set, or from an interior-point method's."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from ...model.arrays import Array
from ...model.errors import InvalidProblem
from ...model.options import Options
from ...model.result import Status
from .interior import Interior
from .kernels.layout import (
    COST,
    FOLLOW,
    FREE,
    HELD,
    LOWER,
    MEASURE,
    MULTIPLIER,
    RESIDUAL,
    STATE,
    TERMS,
    UPPER,
    VALUE,
    Z,
)
from .system import System
from .verify import Judge, fit_states

SHIFTS = (1e-9, 1e-12, 1e-7)  # of the pivoting, each tried when the one before stalls
LARGEST_SHIFT = 1e-5  # up to which a shift grows until every pivot keeps its sign
SEMIDEFINITE, DEFINITE = 1e-12, 1e-9  # the curvature that is taken for rounding, and that is surely none
PRECISE = 1e-2  # the share of the tolerances that is not worth another round
HAND_OVERS = (1e-8, 1e-11, 1e-14)  # the interior-point errors at which pivoting is tried
PATIENCE = 6  # iterations without progress, after which it is tried too
WORK_BETWEEN_PAUSES = 4e7
MOST_ROUNDS = 60


@dataclass
class Answer:
    status: Status
    x: Array
    Ax: Array
    multipliers: Array
    state: NDArray[np.int8]
    objective: float  # without the constant
    primal_residual: float
    dual_residual: float
    iterations: int
    unique: bool
    start: Literal["cold", "warm", "hot"]
    certificate: Array | None = None


class _Stopped(Exception):
    def __init__(self, status: Status, certificate: Array | None = None) -> None:
        self.status, self.certificate = status, certificate


class _Run:
    """One solve, on a system whose table has the cost and the limits."""

    def __init__(self, system: System, judge: Judge, limit: float, must_stop: Callable[[], bool]) -> None:
        self._system, self._judge, self._limit, self._must_stop = system, judge, limit, must_stop
        self.iterations, self.factorized = 0, False
        # A cold solve takes some fifteen factors and sixty solves, and pivoting may cost about twice that.
        self._budget = int(30 * system.factor_cost / system.solve_cost) + 200

    def _pause(self) -> None:
        if self._must_stop():
            raise _Stopped(Status.TIME_LIMIT)

    def pivot(self) -> bool:
        """Go from the table's point towards the solution, and say whether it was reached."""
        system, table = self._system, self._system.table
        end, shifts = self.iterations + self._budget, iter(SHIFTS)
        size, stretch = next(shifts), int(WORK_BETWEEN_PAUSES / system.solve_cost) + 20
        error, updated = np.inf, self.factorized
        system.call(MEASURE)
        for _ in range(MOST_ROUNDS):
            if not self.factorized:
                held = (table[STATE] == FREE) != system.is_variable
                while system.factorize(held, system.shift(size)) and size < LARGEST_SHIFT:
                    size *= 10
                self.factorized, updated = True, False
            most = int(min(end - self.iterations, self._limit - self.iterations, stretch))
            multipliers = table[MULTIPLIER].copy()
            pivots = system.call(FOLLOW, most)
            self.iterations += min(pivots, most)
            before, error = error, self._judge.error() if pivots <= most else np.inf
            stalled = not pivots and not error < 0.3 * before
            if error <= PRECISE or (error <= 1 and stalled):
                return True
            if stalled and (conflict := self._judge.conflict(table[MULTIPLIER] - multipliers)) is not None:
                raise _Stopped(Status.INFEASIBLE, conflict[system.place])
            if pivots > most and self.iterations >= self._limit:
                raise _Stopped(Status.ITERATION_LIMIT)
            self._pause()
            if self.iterations >= end or np.isnan(error):
                break
            updated |= pivots > 0
            if stalled:
                self.factorized = False
                if not updated:  # so the shift is to blame, and not rounding in the factor's updates
                    size = next(shifts, 0.0)
                    if not size:
                        break
        return error <= 1

    def from_inside(self) -> bool:
        interior, goals = Interior(self._system), list(HAND_OVERS)
        best, idle, patience = np.inf, 0, PATIENCE
        try:
            for error in interior.iterate():
                self.factorized = False
                best, idle = (error, 0) if error < 0.5 * best else (best, idle + 1)
                if error <= goals[0] or idle == patience:
                    patience *= 4 if idle == patience else 1
                    goals = [goal for goal in goals if goal < error]
                    interior.hand_over()
                    if (solved := self.pivot()) or not goals:
                        return solved
                    self.factorized = False
                if self.iterations >= self._limit:
                    raise _Stopped(Status.ITERATION_LIMIT)
                self._pause()
                self.iterations += 1
        except _Stopped:
            if not self.factorized:
                interior.hand_over()
            raise
        self.factorized = False
        interior.hand_over()
        return self.pivot()


class Method:
    """Keeps the analysis, the factor and the multipliers from one solve to the next."""

    def __init__(self) -> None:
        self._H: Any = None
        self._A: Any = None
        self._kept: System | None = None
        self._filled = self._factorized = False
        self._curvature: Literal["definite", "semidefinite", "indefinite"] | None = None
        self._last: Answer | None = None

    def set_matrices(self, H: Any, A: Any) -> None:
        if not _same(H, self._H):
            self._H, self._curvature, self._filled = H, None, False
        if not _same(A, self._A):
            self._A, self._filled = A, False

    def _system(self) -> System:
        if self._kept is None or not (self._filled or self._kept.has_pattern(self._H, self._A)):
            self._kept = System(self._H, self._A)
        if not self._filled:
            self._kept.fill(self._H, self._A)
            self._lengths, self._filled, self._factorized = self._kept.row_lengths(), True, False
        return self._kept

    def is_convex(self) -> bool:
        self._curvature = self._curvature or self._find_curvature()
        return self._curvature != "indefinite"

    def _find_curvature(self) -> Literal["definite", "semidefinite", "indefinite"]:
        H, diagonal = self._H, self._H.diagonal()
        if np.count_nonzero(diagonal) == np.count_nonzero(H.data):
            return (
                "definite" if diagonal.min() > 0 else "indefinite" if diagonal.min() < 0 else "semidefinite"
            )
        flat = diagonal <= 0
        if flat.any() and H.data[flat[H.indices]].any():
            return "indefinite"
        system, self._factorized = self._system(), False
        sizes = np.concatenate([diagonal, np.zeros(system.m)])[system.order]
        if not flat.any() and not system.factorize(sizes <= 0, -DEFINITE * sizes):
            return "definite"
        return "indefinite" if system.factorize(sizes <= 0, SEMIDEFINITE * sizes) else "semidefinite"

    def solve(
        self,
        c: Array,
        lower: Array,
        upper: Array,
        guess: tuple[Array, Any] | None,
        options: Options,
        must_stop: Callable[[], bool],
    ) -> Answer:
        if not self.is_convex():
            raise InvalidProblem("the sparse engine needs a positive semidefinite H")
        system = self._system()
        table, order, rows = system.table, system.order, np.zeros(system.m)
        table[LOWER], table[UPPER], table[COST] = lower[order], upper[order], np.concatenate([c, rows])[order]
        with np.errstate(all="ignore"):
            judge = Judge(system, self._lengths, np.abs(self._H.data).max(initial=0.0), options)
            limit = np.inf if options.iteration_limit is None else options.iteration_limit
            run, hot, self._factorized = _Run(system, judge, limit, must_stop), self._factorized, False
            certificate = None
            try:
                if guess is not None:
                    run.factorized = self._place(system, *guess) and hot
                hot, solved = run.factorized, guess is not None and run.pivot()
                if not solved:
                    system.rescale(c)
                    solved = run.from_inside()
                status = Status.OPTIMAL if solved else Status.INACCURATE
            except _Stopped as stop:
                status, certificate = stop.status, stop.certificate
            self._factorized = run.factorized and status != Status.INACCURATE
            start: Any = "cold" if guess is None else "hot" if hot else "warm"
            self._last = self._answer(system, judge, status, run.iterations, start)
        self._last.certificate = certificate
        return self._last

    def _place(self, system: System, x: Array, state: Any) -> bool:
        """Put a guess in the table, and say whether the factor is that of its working set."""
        table, order, last = system.table, system.order, self._last
        if last and last.status in (Status.INFEASIBLE, Status.INACCURATE):  # whose multipliers have run off
            last = None
        if not system.weight:
            system.rescale(table[COST])
        table[STATE] = fit_states(np.asarray(state)[order], table[LOWER], table[UPPER])
        table[Z] = np.concatenate([x, np.zeros(system.m)])[order]
        table[MULTIPLIER] = last.multipliers[order] if last and len(last.state) == len(order) else 0.0
        return np.array_equal(table[HELD], (table[STATE] == FREE) != system.is_variable)

    def _answer(self, system: System, judge: Judge, status: Status, iterations: int, start: Any) -> Answer:
        table, place, n = system.table, system.place, system.n
        if status != Status.OPTIMAL:
            system.call(MEASURE)
            if not np.abs(table[[Z, MULTIPLIER, TERMS]]).max() < 1e100:
                table[[Z, MULTIPLIER, STATE]] = 0.0
                system.call(MEASURE)
        values = table[VALUE][place]
        x, cost = values[:n], table[COST][place[:n]]
        violation = np.maximum(table[LOWER] - table[VALUE], table[VALUE] - table[UPPER]).max(initial=0.0)
        return Answer(
            status,
            x,
            values[n:],
            table[MULTIPLIER][place],
            judge.states()[place].astype(np.int8),
            float(x @ (cost + 0.5 * (self._H @ x))),
            float(violation),
            float(np.abs(table[RESIDUAL]).max()),
            iterations,
            status == Status.OPTIMAL and self._curvature == "definite",
            start,
        )

    def differentiate(self, state: Any, dc: Array, rates: Array) -> tuple[Array, Array]:
        """Return the derivatives of x and the multipliers with this working set held."""
        system, self._factorized = self._system(), False
        order, variable = system.order, system.is_variable
        if not system.weight:
            system.rescale(np.zeros(1))
        working, dc = (
            np.asarray(state)[order] > FREE,
            np.concatenate([np.broadcast_to(dc, system.n), np.zeros(system.m)])[order],
        )
        held, goal = working == variable, np.where(variable, -dc, rates[order])
        for size in SHIFTS:
            dz = np.where(working & variable, rates[order], 0.0)
            system.factorize(held, system.shift(size))
            for _ in range(MOST_ROUNDS):
                dq = system.multiply(dz)
                rest, terms = np.where(held, 0.0, goal - dq), system.table[TERMS] + np.abs(goal)
                if np.abs(rest).max() <= 1e-11 * np.abs(goal[~held]).max(initial=0.0) + 1e-14 * terms.max():
                    multipliers = np.where(working, np.where(variable, dq + dc, -dz), 0.0)
                    return dz[system.place[: system.n]], multipliers[system.place]
                dz += system.solve(rest)
        raise InvalidProblem("the solution has no derivative along this direction with its working set held")

    @property
    def nbytes(self) -> int:
        return self._kept.nbytes if self._kept else 0

    def fork(self) -> Self:
        twin = copy(self)
        twin._kept = self._kept and self._kept.fork()
        return twin


def _same(new: Any, old: Any) -> bool:
    if new is old or old is None:
        return new is old
    return new.shape == old.shape and all(
        np.array_equal(getattr(new, part), getattr(old, part)) for part in ("data", "indices", "indptr")
    )
