"""Move a solver from one engine to the other, warm, when a call needs it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import copy
from time import perf_counter
from typing import Any, Self, TypeVar

from ..model.arrays import Array
from ..model.capacity import NoRoom
from ..model.errors import InvalidProblem
from ..model.options import Options
from ..model.problem import Problem
from ..model.result import Result, Status
from ..model.sparse import is_sparse
from ..model.warm import WarmStart
from .compact import Compact
from .protocol import Engine, Keywords, NoDerivative, Unsupported

T = TypeVar("T")
MakeDense = Callable[[Problem, str], Engine]  # takes the way out that a refusal for lack of memory names
MakeSparse = Callable[[Problem], Engine | None]

MOST_TO_RETRY = 6000  # variables and rows; beyond, a second try in the dense engine would take too long
_SPARSE_OPTIONS = frozenset(
    (
        *("engine", "feasibility_tolerance", "optimality_tolerance", "curvature_tolerance"),
        *("time_limit", "iteration_limit", "warm_start", "log", "print_level", "list_options", "bfgs_memory"),
    )
)


def dense_option(options: Options) -> str | None:
    """Return a setting that only the dense engine obeys, if there is one."""
    for name, value in vars(options).items():
        if value == "dense" or (name not in _SPARSE_OPTIONS and value != getattr(Options, name)):
            return f"{name}={value!r}"
    return None


def _brings_dense_matrix(changes: Keywords) -> bool:
    H, A = changes.get("H"), changes.get("A")
    H = H.base if isinstance(H, Compact) else H
    return any(M is not None and not is_sparse(M) for M in (H, changes.get("G"), A))


class Handover:
    """An `Engine` for sparse data. Once it has moved to the dense engine, it stays there."""

    def __init__(
        self,
        engine: Engine,
        make_dense: MakeDense,
        chosen: bool = False,
        make_sparse: MakeSparse | None = None,
    ) -> None:
        """`chosen` says that the caller asked for the sparse engine, so that dense arrays do not move it.

        With `make_sparse`, the engine is a dense one that is the quicker only while H and A stay as they are.
        """
        self._engine, self._make_dense, self._chosen = engine, make_dense, chosen
        self._make_sparse, self.moved = make_sparse, make_sparse is not None

    @property
    def n(self) -> int:
        return self._engine.n

    @property
    def m(self) -> int:
        return self._engine.m

    @property
    def nbytes(self) -> int:
        return self._engine.nbytes

    @property
    def factorized(self) -> bool:
        return self._engine.factorized

    @property
    def may_leave_dense(self) -> bool:
        return self._make_sparse is not None

    def solve_quickly(self, *changes: Any) -> Result | None:
        return self._engine.solve_quickly(*changes)

    def problem(self) -> Problem:
        return self._engine.problem()

    def update(self, changes: Keywords) -> None:
        with self._leaving_dense(changes):
            self._call(lambda engine: engine.update(changes), changes)

    def solve(self, changes: Keywords, start: Keywords, options: Options, began: float) -> Result:
        if not self.may_leave_dense:
            return self._solve(changes, start, options, began)
        spent = perf_counter() - began
        with self._leaving_dense(changes):  # which may compile kernels, and so is no part of a time limit
            return self._solve(changes, start, options, perf_counter() - spent)

    def _solve(self, changes: Keywords, start: Keywords, options: Options, began: float) -> Result:
        def solve(engine: Engine) -> Result:
            return engine.solve(changes, start, options, began)

        if not self.moved and (setting := dense_option(options)):
            return self._move(solve, f"leave out {setting}")
        result = self._call(solve, changes)
        if self.moved or result.status != Status.INACCURATE or self.n + self.m > MOST_TO_RETRY:
            return result
        try:
            return self._move(
                lambda engine: engine.solve({}, {"elastic": start.get("elastic")}, options, began)
            )
        except NoRoom:
            return result

    def differentiate(self, directions: Mapping[str, Array]) -> tuple[Array, Array]:
        """Where the dense engine could have been chosen, its independent working set stands in."""
        try:
            return self._engine.differentiate(directions)
        except NoDerivative as error:
            if not self._chosen and self.n + self.m <= MOST_TO_RETRY:
                with suppress(InvalidProblem):
                    dense = self._make_dense(self.problem(), "")
                    dense.restore(self.capture())
                    return dense.differentiate(directions)
            raise InvalidProblem(str(error)) from None

    @contextmanager
    def _leaving_dense(self, changes: Keywords) -> Iterator[None]:
        """Move to the sparse engine if these changes make it the quicker, unless they are refused."""
        before = engine, _, make = self._engine, self.moved, self._make_sparse
        try:
            if make is not None and (is_sparse(changes.get("H")) or is_sparse(changes.get("A"))):
                self._make_sparse = None
                if not _brings_dense_matrix(changes) and (sparse := make(engine.problem())):
                    sparse.restore(engine.capture())
                    self._engine, self.moved = sparse, False
            yield
        except InvalidProblem:
            self._engine, self.moved, self._make_sparse = before
            raise

    def _call(self, call: Callable[[Engine], T], changes: Keywords) -> T:
        if not (self.moved or self._chosen) and _brings_dense_matrix(changes):
            with suppress(NoRoom):
                return self._move(call)
        try:
            return call(self._engine)
        except Unsupported as error:
            way_out = str(error)
        return self._move(call, way_out)

    def _move(self, call: Callable[[Engine], T], way_out: str = "") -> T:
        """Make the call in a dense engine, which takes over unless the call is refused."""
        sparse = self._engine
        dense = self._make_dense(sparse.problem(), way_out)
        dense.restore(sparse.capture())
        self._engine, self.moved = dense, True
        try:
            return call(dense)
        except InvalidProblem:
            self._engine, self.moved = sparse, False
            raise

    def fork(self) -> Self:
        twin = copy(self)
        twin._engine = self._engine.fork()
        return twin

    def capture(self) -> WarmStart | None:
        return self._engine.capture()

    def restore(self, warm: WarmStart | None) -> None:
        self._engine.restore(warm)

    def progress(self) -> tuple[int, str]:
        return self._engine.progress()
