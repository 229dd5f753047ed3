"""Write a problem as an MPS or QPS file."""

import io
import math
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, triu

from ..model.arrays import INFINITE_BOUND
from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..model.sparse import Csr
from ._mps_sections import DECIMAL

FIXED_WIDTH = 12  # of a number in fixed form
NO_LIMIT = -1e30  # the right-hand side of a free row; as an N row, readers would drop it


def write_mps(problem: Problem, fixed: bool) -> bytes:
    writer, content = _Writer(problem, fixed), io.BytesIO()
    content.writelines(f"{line}\n".encode("ascii") for line in writer.lines())
    if writer.rounded:
        message = f"{writer.rounded} numbers were rounded to the fixed form's {FIXED_WIDTH} characters"
        warnings.warn(message, stacklevel=4)
    return content.getvalue()


class _Writer:
    """Both forms keep to the fixed columns, but in free form a number may run past its field."""

    def __init__(self, problem: Problem, fixed: bool) -> None:
        self.problem, self.fixed, self.rounded = problem, fixed, 0
        self.rows = list(map(_row, problem.lbA.tolist(), problem.ubA.tolist()))

    def lines(self) -> Iterator[str]:
        yield from ("NAME          WARMQP", "ROWS", " N  obj")
        yield from (f" {kind}  r{i + 1}" for i, (kind, _, _) in enumerate(self.rows))
        yield "COLUMNS"
        yield from self._columns()
        yield "RHS"
        yield from self._rhs()
        optional = {"RANGES": self._ranges(), "BOUNDS": self._bounds(), "QUADOBJ": self._hessian()}
        for header, entries in optional.items():
            if first := next(entries, None):
                yield from (header, first)
                yield from entries
        yield "ENDATA"

    def _columns(self) -> Iterator[str]:
        columns = _entries_by_row(self.problem.sparse_A.T.tocsr())
        for j, (cost, entries) in enumerate(zip(self.problem.c.tolist(), columns, strict=True)):
            if cost or not entries:  # a column exists only if it has an entry
                yield self._line("", f"x{j + 1}", "obj", cost)
            yield from (self._line("", f"x{j + 1}", f"r{i + 1}", value) for i, value in entries)

    def _rhs(self) -> Iterator[str]:
        if self.problem.constant:
            yield self._line("", "rhs", "obj", -self.problem.constant)
        yield from (self._line("", "rhs", f"r{i + 1}", b) for i, (_, b, _) in enumerate(self.rows) if b)

    def _ranges(self) -> Iterator[str]:
        return (self._line("", "range", f"r{i + 1}", r) for i, (_, _, r) in enumerate(self.rows) if r)

    def _bounds(self) -> Iterator[str]:
        for j, limits in enumerate(zip(self.problem.lb.tolist(), self.problem.ub.tolist(), strict=True)):
            yield from (self._line(kind, "bound", f"x{j + 1}", value) for kind, value in _bound(*limits))

    def _hessian(self) -> Iterator[str]:
        H = csr_array(self.problem.H) if isinstance(self.problem._G, np.ndarray) else self.problem.sparse_H
        if H is not None:
            for j, entries in enumerate(_entries_by_row(triu(H, format="csr"))):
                yield from (self._line("", f"x{j + 1}", f"x{i + 1}", value) for i, value in entries)

    def _line(self, kind: str, first: str, second: str, value: float | Decimal | None) -> str:
        return f" {kind:<2} {first:<8}  {second:<8}  {'' if value is None else self._number(value)}".rstrip()

    def _number(self, value: float | Decimal) -> str:
        text = format(value, "g") if isinstance(value, Decimal) else repr(float(value))
        if self.fixed and len(text) > FIXED_WIDTH:
            text = _shortened(float(value))
            self.rounded += float(text) != float(value)
        return text


def _entries_by_row(M: Csr) -> Iterator[list[tuple[int, float]]]:
    for start, end in pairwise(M.indptr.tolist()):
        yield list(zip(M.indices[start:end].tolist(), M.data[start:end].tolist(), strict=True))


def _row(lower: float, upper: float) -> tuple[str, float, Decimal | None]:
    """Return the kind, the right-hand side and the range."""
    if lower == upper:
        return "E", lower, None
    if upper == math.inf:
        return "G", max(lower, NO_LIMIT), None
    if lower == -math.inf:
        return "L", upper, None
    # Measured from the smaller limit, the range gives back the larger one exactly.
    width = DECIMAL.subtract(Decimal(repr(upper)), Decimal(repr(lower)))
    if float(width) >= INFINITE_BOUND:
        raise InvalidProblem(f"a row from {lower:g} to {upper:g} has a range that MPS takes as infinite")
    return ("G", lower, width) if abs(lower) <= abs(upper) else ("L", upper, width)


def _bound(lower: float, upper: float) -> Iterator[tuple[str, float | None]]:
    if lower == upper:
        yield "FX", lower
    elif (lower, upper) == (-math.inf, math.inf):
        yield "FR", None
    else:
        if lower != 0:
            yield ("MI", None) if lower == -math.inf else ("LO", lower)
        if upper != math.inf:
            yield "UP", upper


def _shortened(value: float) -> str:
    """Return as many digits as fit."""
    texts = (f"{value:.{digits}g}" for digits in range(FIXED_WIDTH, 0, -1))
    tight = (text.replace("e+", "e").replace("e0", "e").replace("e-0", "e-") for text in texts)
    return next(text for text in tight if len(text) <= FIXED_WIDTH)
