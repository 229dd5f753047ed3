"""The linear rows that `keep_feasible` makes hold wherever the iteration goes."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ._assembly import DenseAssembly, SparseAssembly, is_worth_sparsity
from ._inputs import Constraint, read_limits
from ._sessions import open_session
from ._settings import Settings
from ._sizes import first_guess

SLACK = 1e-9  # relative to a row's terms


def kept_rows(constraint: Constraint, size: int) -> NDArray[np.bool_]:
    """Return which of a constraint's rows are kept."""
    wanted = np.asarray(constraint.keep_feasible, dtype=bool).ravel() & constraint.function.linear
    if constraint.function.linear and len(wanted) not in (1, size):
        raise InvalidProblem(f"{constraint.function.prefix}keep_feasible must have 1 or {size} entries")
    return np.broadcast_to(wanted if wanted.any() else False, size)


class Kept:
    """lower ≤ Ax ≤ upper. A is sparse if any of its rows came so."""

    def __init__(self, constraints: list[Constraint], x: Array) -> None:
        blocks, self.lower, self.upper = [np.zeros((0, len(x)))], np.zeros(0), np.zeros(0)
        for i, given in enumerate(constraints):
            if given.function.linear and given.function.jac and np.any(given.keep_feasible):
                A = given.function.jac(x)
                kept = kept_rows(given, A.shape[0])
                lower, upper = read_limits(f"constraints[{i}]", given.lower, given.upper, A.shape[0])
                blocks.append(A[np.flatnonzero(kept)])
                self.lower, self.upper = np.r_[self.lower, lower[kept]], np.r_[self.upper, upper[kept]]
        dense = all(isinstance(block, np.ndarray) for block in blocks)
        self.A = np.concatenate(blocks) if dense else vstack(list(map(csr_array, blocks)), format="csr")
        self._absolute = abs(self.A)

    def hold(self, x: Array, sizes: Array) -> bool:
        if not len(self.lower):
            return True
        rows, slack = self.A @ x, SLACK * (self._absolute @ sizes)
        return bool(((self.lower - slack <= rows) & (rows <= self.upper + slack)).all())

    def nearest(self, x: Array, bounds: tuple[Array, Array], settings: Settings) -> Array:
        """Return the nearest point that meets the bounds and these rows."""
        if self.hold(x, np.abs(x)):
            return x
        n, m = len(x), len(self.lower)
        sparse = is_worth_sparsity(n, m, [self.A], exact=True)
        assembly = SparseAssembly(n, m) if sparse else DenseAssembly(n)
        A, sizes = assembly.jacobian([self.A]), np.maximum(first_guess(x, *bounds), min(1, np.abs(x).max()))
        norms = A.row_maxima(sizes)
        norms[norms == 0] = 1
        lb, ub = ((bound - x) / sizes for bound in bounds)
        lbA, ubA = ((limit - A.times(x)) / norms for limit in (self.lower, self.upper))
        problem = Problem(assembly.diagonal(np.ones(n)), None, A.scaled(1 / norms, sizes), lb, ub, lbA, ubA)
        with open_session(problem, settings.qp_options(n, m, sparse), settings.backend) as session:
            result = session.solve()
        if not result.success:
            raise InvalidProblem("no point meets the bounds and the constraints that have keep_feasible")
        return np.clip(x + sizes * result.x, *bounds)
