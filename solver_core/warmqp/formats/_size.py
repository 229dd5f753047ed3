"""Refuse a problem that is too large for a memory limit, before anything is allocated."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

from ..model.capacity import NoRoom
from ..model.context import room_granted_by
from ..model.errors import InvalidProblem
from ..model.sparse import is_sparse

GIB = 2**30
MEMORY_LIMIT = 2 * GIB

# What the sparse engine holds at least. Its factor's fill comes on top, and is known only after ordering.
_PER_LINE, _PER_ENTRY = 256, 48  # bytes for a variable or a row, and for an entry of H or A
_MATRICES = ("H", "G", "A")
_RAISE = "raise memory_limit (--memory-limit)"


class Extent(NamedTuple):
    """The size of an array that may not have been loaded."""

    shape: tuple[int, ...]
    stored: int | None = None  # the entries of a sparse matrix

    @classmethod
    def of(cls, value: Any) -> "Extent":
        return cls(getattr(value, "shape", ()), getattr(value, "nnz", None) if is_sparse(value) else None)

    @property
    def entries(self) -> int:
        return math.prod(self.shape) if self.stored is None else self.stored


def least_bytes(n: int, m: int, entries: int | None) -> int:
    """Return what a solver holds at least. `entries` is None for a problem that only the dense one suits."""
    dense = 8 * (5 * n * n + 3 * m * n)
    return dense if entries is None else min(dense, _PER_LINE * (n + m) + _PER_ENTRY * entries)


def check_size(n: int, m: int, entries: int | None, memory_limit: float) -> None:
    if (needed := least_bytes(n, m, entries)) <= memory_limit:
        return
    if entries is None:
        size, way_out = f"{n:,} variables and {m:,} rows, held dense,", f"store H sparse, or {_RAISE}"
    else:
        size, way_out = f"{n:,} variables and {m:,} rows, with {entries:,} entries,", _RAISE
    raise InvalidProblem(
        f"the problem is too large: {size} need {gibibytes(needed)}, and the memory limit is "
        f"{gibibytes(memory_limit)}; {way_out}"
    )


def check_extents(extents: Mapping[str, Extent], memory_limit: float) -> None:
    """Judge a problem by the extents of its fields, which need not agree with one another."""
    shapes = {name: extent.shape for name, extent in extents.items()}
    widths = [shapes[name][-1] for name in _MATRICES if shapes.get(name)]
    lengths = [math.prod(shapes[name][:2]) for name in ("c", "lb", "ub") if name in shapes]
    heights = {name: shape[0] for name, shape in shapes.items() if len(shape) > 1}
    is_dense = any(name in heights and extents[name].stored is None for name in ("H", "G"))
    entries = None if is_dense else sum(extents[name].entries for name in _MATRICES if name in heights)
    check_size(max([1, *widths, *lengths, heights.get("H", 0)]), heights.get("A", 0), entries, memory_limit)
    for name, extent in extents.items():
        size = max(extent.entries, *extent.shape[:1], 0 if name in _MATRICES else math.prod(extent.shape))
        if 16 * size > memory_limit:  # the array, and the problem's copy of it
            limit = gibibytes(memory_limit)
            raise InvalidProblem(
                f"{name} has shape {extent.shape}, too large for the memory limit of {limit}; {_RAISE}"
            )


def solving_within(memory_limit: float) -> AbstractContextManager[None]:
    """Hold this thread's solvers to the limit in what shows only later: their engine, and a factor's fill."""

    def grant(size: int, subject: str, way_out: str, dense_engine: tuple[int, int] | None) -> None:
        needed = size if dense_engine is None else least_bytes(*dense_engine, None)
        if needed > memory_limit:
            sizes = f"{gibibytes(needed)}, and the memory limit is {gibibytes(memory_limit)}"
            raise NoRoom(f"{subject} needs {sizes}; {way_out}, or {_RAISE}")

    return room_granted_by(grant)


def check_content(size: int, memory_limit: float) -> None:
    if size > memory_limit:
        limit = gibibytes(memory_limit)
        raise InvalidProblem(f"the content is larger than the memory limit of {limit}; {_RAISE}")


def gibibytes(size: float) -> str:
    return f"{size / GIB:,.0f} GiB" if size >= 100 * GIB else f"{size / GIB:.3g} GiB"
