"""The sparse engine's problem. A change makes a new one, so that a refusal leaves the old one whole."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ...model import arrays, sparse
from ...model.arrays import Array
from ...model.changes import changed_rows
from ...model.problem import Problem
from ...model.sparse import Csr


class Data(NamedTuple):
    H: Csr  # empty if absent
    A: Csr
    c: Array
    lower: Array  # bounds first
    upper: Array
    constant: float
    G: Array | None  # while H is G'G
    linear: bool  # H is absent

    @property
    def nbytes(self) -> int:
        matrices = [part for M in (self.H, self.A) for part in (M.data, M.indices, M.indptr)]
        return sum(a.nbytes for a in (*matrices, self.c, self.lower, self.upper, self.G) if a is not None)


def data_of(p: Problem) -> Data:
    H = p.sparse_H
    lower, upper = np.concatenate([p.lb, p.lbA]), np.concatenate([p.ub, p.ubA])
    stored = sparse.empty(p.n, p.n) if H is None else H.copy()
    return Data(stored, p.sparse_A.copy(), p.c.copy(), lower, upper, p.constant, p.G, H is None)


def problem_of(d: Data) -> Problem:
    n, H = len(d.c), None if d.linear or d.G is not None else d.H
    return Problem(
        H, d.c, d.A, d.lower[:n], d.upper[:n], d.lower[n:], d.upper[n:], G=d.G, constant=d.constant
    )


def changed(d: Data, changes: Mapping[str, Any]) -> tuple[Data, NDArray[np.int64] | None]:
    """Return the data after checked changes and, if rows came or went, each row's former index or -1."""
    n, origin = len(d.c), None
    present = {"A": d.A, "lbA": d.lower[n:], "ubA": d.upper[n:]}
    rows = {name: changes.get(name, value) for name, value in present.items()}
    if "drop_rows" in changes or "add_rows" in changes or rows["A"].shape != d.A.shape:
        rows, origin = changed_rows(present, changes, _stacked)
    lb, ub = changes.get("lb", d.lower[:n]), changes.get("ub", d.upper[:n])
    arrays.check_order(lb, ub, "")
    arrays.check_order(rows["lbA"], rows["ubA"], "A")
    lower, upper = np.concatenate([lb, rows["lbA"]]), np.concatenate([ub, rows["ubA"]])
    H, G, linear = _hessian(d, changes)
    c, constant = changes.get("c", d.c), changes.get("constant", d.constant)
    return Data(H, rows["A"], c, lower, upper, constant, G, linear), origin


def _stacked(parts: list[Any]) -> Any:
    return sp.csr_array(sp.vstack(parts, format="csr")) if sp.issparse(parts[0]) else np.concatenate(parts)


def _hessian(d: Data, changes: Mapping[str, Any]) -> tuple[Csr, Array | None, bool]:
    n, H, G, linear = len(d.c), d.H, d.G, d.linear
    if "G" in changes:
        H, G, linear = sparse.gram(changes["G"]), changes["G"], False
    elif "H" in changes:
        G, linear = None, changes["H"] is None
        H = sparse.empty(n, n) if linear else changes["H"]
    if changes.get("shift"):
        H = sparse.finite("after the shift, H", sparse.added(H, changes["shift"] * sp.identity(n)))
        G, linear = None, False
    return H, G, linear
