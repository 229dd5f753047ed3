"""Apply `Options.bfgs_memory` round any engine."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

from ..model import arrays, sparse
from ..model.arrays import Array
from ..model.changes import read_changes
from ..model.errors import InvalidProblem
from ..model.options import Options
from ..model.problem import Problem
from ..model.result import Result
from ..model.warm import WarmStart
from .compact import Change, Compact
from .protocol import Engine, Keywords

_OF_H = ("H", "G", "bfgs", "sr1", "shift")


class _AsGiven:
    """Checks H, and leaves it sparse or dense."""

    def hessian(self, value: Any, n: int, /) -> Any:
        return (sparse if sparse.is_sparse(value) else arrays).hessian(value, n)

    matrix = staticmethod(arrays.matrix)


class Limited:
    """An `Engine` that keeps the last pairs, and gives another engine the H that they make."""

    def __init__(self, engine: Engine, memory: int) -> None:
        self.inner, self._memory = engine, memory
        self._compact: Compact | None = None  # while H has pairs

    @property
    def n(self) -> int:
        return self.inner.n

    @property
    def m(self) -> int:
        return self.inner.m

    @property
    def nbytes(self) -> int:
        return self.inner.nbytes + (self._compact.nbytes if self._compact else 0)

    @property
    def factorized(self) -> bool:
        return self.inner.factorized

    def solve_quickly(self, *changes: Any) -> None:
        """Every change must be seen here."""

    def problem(self) -> Problem:
        return self.inner.problem()

    def parts(self) -> tuple[Problem, list[Change]]:
        """Return the problem without the pairs, and the changes that bring them back."""
        if self._compact is None:
            return self.problem(), []
        return self.problem()._with_hessian(self._compact.base), list(self._compact.history)

    def update(self, changes: Keywords) -> None:
        changes, compact = self._translated(changes)
        self.inner.update(changes)
        self._compact = compact

    def solve(self, changes: Keywords, start: Keywords, options: Options, began: float) -> Result:
        before, (changes, self._compact) = self._compact, self._translated(changes)
        try:
            return self.inner.solve(changes, start, options, began)
        except InvalidProblem:  # and not an interrupt, which comes after the changes
            self._compact = before
            raise

    def _translated(self, changes: Keywords) -> tuple[Keywords, Compact | None]:
        replaced = "H" in changes or "G" in changes
        compact = None if replaced or changes.get("sr1") is not None else self._compact
        if changes.get("bfgs") is None and (compact is None or changes.get("shift") is None):
            return changes, compact
        checked = read_changes(
            {name: changes[name] for name in _OF_H if name in changes}, self.n, 0, _AsGiven()
        )
        if compact is None:
            compact = Compact(self._base(checked if replaced else self.problem()._fields()), self._memory)
        if "bfgs" in checked:
            compact = compact.after_pair(*checked["bfgs"])
        if not compact.history:  # the pair was zero
            return {**changes, "bfgs": None}, None
        if checked.get("shift"):
            compact = compact.after_shift(checked["shift"])
        return {name: value for name, value in changes.items() if name not in _OF_H} | {"H": compact}, compact

    def _base(self, fields: Keywords) -> Any:
        if fields.get("G") is not None:
            return sparse.gram(fields["G"])
        return sparse.empty(self.n, self.n) if fields["H"] is None else fields["H"]

    def differentiate(self, directions: Mapping[str, Array]) -> tuple[Array, Array]:
        return self.inner.differentiate(directions)

    def fork(self) -> Self:
        twin = copy(self)
        twin.inner = self.inner.fork()
        return twin

    def capture(self) -> WarmStart | None:
        return self.inner.capture()

    def restore(self, warm: WarmStart | None) -> None:
        self.inner.restore(warm)

    def progress(self) -> tuple[int, str]:
        return self.inner.progress()
