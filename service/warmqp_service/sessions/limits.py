"""Hold a request to the service's limits, by the shapes of its arrays and before they are expanded."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from warmqp import Iteration, Options
from warmqp._internal.solving import workspace_bytes
from warmqp._internal.wire import Limits, TooLarge, Triplets

from .._settings import Settings

_RECORD_ENTRIES = len(fields(Iteration))


class Limiter:
    def __init__(self, settings: Settings) -> None:
        self.shapes = Limits(settings.max_variables, settings.max_entries)
        self._max_seconds = settings.max_solve_seconds
        self._max_log_entries = settings.max_log_entries

    def problem_bytes(self, given: Mapping[str, Any]) -> int:
        """Check the size of a problem's fields, and return the memory that a solver for them needs."""
        matrices = [_shape(given.get(name)) for name in ("H", "G", "A")]
        vectors = [_shape(given.get(name)) for name in ("c", "lb", "ub")]
        n = max(*(shape[-1] for shape in matrices if shape), *map(math.prod, vectors))
        m = _rows(given.get("A"))
        self.shapes.check_size("the problem", n, m)
        return workspace_bytes(n, m) + _expanded_bytes(given.get("H"), given.get("G"), given.get("A"))

    def changed_bytes(self, changes: Mapping[str, Any], n: int, m: int) -> int:
        """Check the size that changes lead to, and return the memory that applying them needs."""
        added = changes["add_rows"][0] if changes.get("add_rows") else None
        m = self.rows_after(changes, m)
        self.shapes.check_size("after the changes, the problem", n, m)
        matrices = (changes.get("H"), changes.get("G"), changes.get("A"), added)
        return workspace_bytes(n, m) + _expanded_bytes(*matrices)

    @staticmethod
    def rows_after(changes: Mapping[str, Any], m: int) -> int:
        if "A" in changes:
            m = _rows(changes["A"])
        if changes.get("drop_rows") is not None:
            m = max(m - math.prod(_shape(changes["drop_rows"])), 0)
        return m + _rows(changes["add_rows"][0]) if changes.get("add_rows") else m

    def check_options(self, options: Options) -> Options:
        if options.time_limit is not None and options.time_limit > self._max_seconds:
            message = f"time_limit is {options.time_limit:g}, but max_solve_seconds is {self._max_seconds:g}"
            raise TooLarge(message, "max_solve_seconds")
        return options

    def with_time_limit(self, options: Options) -> Options:
        if options.time_limit is not None and options.time_limit <= self._max_seconds:
            return options
        return Options(**options._changed() | {"time_limit": self._max_seconds})

    def with_log_limit(self, options: Options, n: int, m: int) -> Options:
        """A log grows with every iteration, so a logged solve ends when its log is full."""
        vectors = 3 * (n + m) + 2 * n if options.print_level >= 20 else 0
        records = max(self._max_log_entries // (_RECORD_ENTRIES + vectors), 1)
        if options.iteration_limit is not None and options.iteration_limit <= records:
            return options
        return Options(**options._changed() | {"iteration_limit": records})


def _shape(value: Any) -> tuple[int, ...]:
    return getattr(value, "shape", ())


def _rows(matrix: Any) -> int:
    shape = _shape(matrix)
    return shape[0] if len(shape) == 2 else int(matrix is not None and shape != (0,))


def _expanded_bytes(*matrices: Any) -> int:
    return sum(8 * math.prod(matrix.shape) for matrix in matrices if type(matrix) is Triplets)
