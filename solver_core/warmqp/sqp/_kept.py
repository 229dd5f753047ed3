"""The linear rows that `keep_feasible` makes hold wherever the iteration goes."""

import numpy as np
from numpy.typing import NDArray

from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ._inputs import Constraint, read_limits

SLACK = 1e-9  # relative to a row's terms


def kept_rows(constraint: Constraint, size: int) -> NDArray[np.bool_]:
    """Return which of a constraint's rows are kept."""
    wanted = np.asarray(constraint.keep_feasible, dtype=bool).ravel() & constraint.function.linear
    if constraint.function.linear and len(wanted) not in (1, size):
        raise InvalidProblem(f"{constraint.function.prefix}keep_feasible must have 1 or {size} entries")
    return np.broadcast_to(wanted if wanted.any() else False, size)


class Kept:
    """lower ≤ Ax ≤ upper."""

    def __init__(self, constraints: list[Constraint], x: Array) -> None:
        self.A, self.lower, self.upper = np.zeros((0, len(x))), np.zeros(0), np.zeros(0)
        for i, given in enumerate(constraints):
            if given.function.linear and given.function.jac and np.any(given.keep_feasible):
                A = given.function.jac(x)
                kept = kept_rows(given, len(A))
                lower, upper = read_limits(f"constraints[{i}]", given.lower, given.upper, len(A))
                self.A = np.vstack([self.A, A[kept]])
                self.lower, self.upper = np.r_[self.lower, lower[kept]], np.r_[self.upper, upper[kept]]

    def hold(self, x: Array, sizes: Array) -> bool:
        if not len(self.A):
            return True
        rows, slack = self.A @ x, SLACK * np.abs(self.A) @ sizes
        return bool(((self.lower - slack <= rows) & (rows <= self.upper + slack)).all())
