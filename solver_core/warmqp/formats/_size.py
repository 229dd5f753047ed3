"""Refuse a problem that a dense method cannot hold, before anything is allocated."""

import math
from collections.abc import Mapping

from ..model.errors import InvalidProblem

GIB = 2**30
MEMORY_LIMIT = 2 * GIB


def check_size(n: int, m: int, memory_limit: float) -> None:
    needed = 8 * (5 * n * n + 3 * m * n)  # what a solver holds, beside its vectors
    if needed > memory_limit:
        raise InvalidProblem(
            f"the problem is too large for a dense method: {n:,} variables and {m:,} rows need "
            f"{gibibytes(needed)}, and the memory limit is {gibibytes(memory_limit)}"
        )


def check_shapes(shapes: Mapping[str, tuple[int, ...]], memory_limit: float) -> None:
    """Judge a problem by the shapes of its fields, which need not agree with one another."""
    widths = [shapes[name][-1] for name in ("H", "G", "A") if shapes.get(name)]
    lengths = [math.prod(shapes[name][:2]) for name in ("c", "lb", "ub") if name in shapes]
    m = shapes["A"][0] if len(shapes.get("A", ())) > 1 else 0
    check_size(max([1, *widths, *lengths]), m, memory_limit)
    for name, shape in shapes.items():
        if 16 * math.prod(shape) > memory_limit:  # the array, and the problem's copy of it
            limit = gibibytes(memory_limit)
            raise InvalidProblem(f"{name} has shape {shape}, too large for the memory limit of {limit}")


def check_content(size: int, memory_limit: float) -> None:
    if size > memory_limit:
        raise InvalidProblem(f"the content is larger than the memory limit of {gibibytes(memory_limit)}")


def gibibytes(size: float) -> str:
    return f"{size / GIB:,.0f} GiB" if size >= 100 * GIB else f"{size / GIB:.3g} GiB"
