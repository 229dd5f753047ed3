"""The sparse method as an `Engine`."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from time import perf_counter
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ...model.arrays import Array
from ...model.changes import read_changes, read_start
from ...model.context import must_stop
from ...model.errors import InvalidProblem
from ...model.options import Options
from ...model.problem import Problem
from ...model.result import Result
from ...model.warm import WarmStart
from ..protocol import Keywords, Unsupported
from .data import Data, changed, data_of, problem_of
from .kernels.layout import AT_LOWER, AT_UPPER, EQUAL, FREE
from .method import Method
from .patterns import MatrixReader


class SparseEngine:
    """Takes convex problems. For all else it raises `Unsupported`, with nothing applied."""

    def __init__(self, problem: Problem) -> None:
        self._data = data_of(problem)
        self._method, self._reader = Method(), MatrixReader()
        self._loaded: tuple[object, object] = None, None  # the H and A that the method has
        self._convex: object = None  # the last H that was found convex
        self._warm: WarmStart | None = None
        self._multipliers: Array | None = None  # of the solve whose factors the method has

    @property
    def n(self) -> int:
        return len(self._data.c)

    @property
    def m(self) -> int:
        return len(self._data.lower) - self.n

    @property
    def nbytes(self) -> int:
        return self._data.nbytes + self._method.nbytes

    @property
    def factorized(self) -> bool:
        return self._multipliers is not None

    def problem(self) -> Problem:
        return problem_of(self._data)

    def solve_quickly(self, *changes: Any) -> None:
        """The checks in Python are cheap beside a sparse solve, so there is no second way in."""

    def update(self, changes: Keywords) -> None:
        self._data, self._warm = self._after(changes)

    def _after(self, changes: Keywords) -> tuple[Data, WarmStart | None]:
        n, warm = self.n, self._warm
        checked = read_changes(changes, n, self.m, self._reader)
        for name in ("bfgs", "sr1"):
            if name in checked:
                raise Unsupported(name, "give the new H as a sparse matrix")
        if not checked:
            return self._data, warm
        data, origin = changed(self._data, checked)
        if warm is not None:
            state = warm.state
            if origin is not None:  # -1 picks the appended entry
                state = np.concatenate([state[:n], np.append(state[n:], np.int8(FREE))[origin]])
            warm = WarmStart(state, warm.x, warm.solved and checked.keys() == {"constant"}, warm.elastic)
        return data, warm

    def solve(self, changes: Keywords, start: Keywords, options: Options, began: float) -> Result:
        data, warm = self._after(changes)
        checked = read_start(start, self.n, len(data.lower) - self.n)
        if "elastic" in checked:
            raise Unsupported("elastic", "add slack variables to the rows")
        self._load(data)
        self._data, self._multipliers = data, None
        self._warm = warm and replace(warm, solved=False)  # which is what an interrupt leaves
        if start.get("cold") or options.warm_start is False:
            warm = None

        def is_over() -> bool:
            late = options.time_limit is not None and perf_counter() - began >= options.time_limit
            return late or must_stop()

        guess = _guess(data, warm, checked, options)
        answer = self._method.solve(data.c, data.lower, data.upper, guess, options, is_over)
        result = Result(
            status=answer.status,
            x=answer.x,
            objective=answer.objective + data.constant,
            Ax=answer.Ax,
            multipliers=answer.multipliers,
            state=answer.state,
            iterations=answer.iterations,
            method="dual",
            start="cold" if warm is None and "state" not in checked else answer.start,
            primal_residual=answer.primal_residual,
            dual_residual=answer.dual_residual,
            unique=answer.unique,
            certificate=answer.certificate,
            engine="sparse",
        )
        self._warm = WarmStart(answer.state.astype(np.int8), answer.x.copy(), result.success, None)
        self._multipliers = answer.multipliers.copy()
        return result

    def _load(self, data: Data) -> None:
        """Give the method the matrices, and refuse an H that it cannot take."""
        if data.H is not self._loaded[0] or data.A is not self._loaded[1]:
            self._loaded, self._multipliers = (None, None), None
            self._method.set_matrices(data.H, data.A)
            self._loaded = data.H, data.A
        if data.H is not self._convex:
            if not self._method.is_convex():
                raise Unsupported("an indefinite H", "make H positive semidefinite, as shift can")
            self._convex = data.H

    def differentiate(self, directions: Mapping[str, Array]) -> tuple[Array, Array]:
        if self._warm is not None and self._warm.solved and not self.factorized:  # restored
            self.solve({}, {"elastic": self._warm.elastic}, Options(), perf_counter())
        if self._warm is None or not self._warm.solved or self._multipliers is None:
            raise InvalidProblem(
                "sensitivity needs a solution of the problem as it stands, so solve it first"
            )
        state, still, still_rows = self._warm.state, np.zeros(self.n), np.zeros(self.m)
        lower, upper = (
            np.concatenate([directions.get(side, still), directions.get(f"{side}A", still_rows)])
            for side in ("lb", "ub")
        )
        # An equality follows the bound that its multiplier presses against.
        at_upper = (state == AT_UPPER) | ((state == EQUAL) & (self._multipliers < 0))
        rates = np.where(state > FREE, np.where(at_upper, upper, lower), 0.0)
        return self._method.differentiate(state.copy(), directions.get("c", still), rates)

    def fork(self) -> Self:
        twin = copy(self)
        twin._method, twin._reader = self._method.fork(), self._reader.fork()
        return twin

    def capture(self) -> WarmStart | None:
        warm = self._warm
        return warm and replace(warm, state=warm.state.copy(), x=warm.x.copy())

    def restore(self, warm: WarmStart | None) -> None:
        self._warm = warm and replace(warm, state=np.array(warm.state, np.int8), x=np.array(warm.x, float))
        self._multipliers = None

    def progress(self) -> tuple[int, str]:
        return 0, "dual"


def _guess(
    data: Data, warm: WarmStart | None, start: Keywords, options: Options
) -> tuple[Array, NDArray[np.int8]] | None:
    """Return a point and a working set, or None for a cold start."""
    if warm is None and not start:
        return None
    x = start["x0"] if "x0" in start else np.zeros(len(data.c)) if warm is None else warm.x.copy()
    if "state" in start:
        state = start["state"]
    elif warm is not None:
        state = warm.state
    else:
        values, near = np.concatenate([x, data.A @ x]), options.feasibility_tolerance
        state = np.where(values <= data.lower + near, AT_LOWER, AT_UPPER * (values >= data.upper - near))
    return x, state.astype(np.int8)
