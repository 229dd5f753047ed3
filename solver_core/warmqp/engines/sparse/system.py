"""The KKT matrix of one pattern: its ordering, its factor and its scales. `kernels/layout` has the terms."""

from collections.abc import Callable
from copy import copy
from functools import cache
from threading import Lock
from typing import Any, Self

import numpy as np
import qdldl
from scipy import sparse

from ...model.arrays import Array
from ...model.errors import InvalidProblem
from ..machine.jit import entry_point
from .kernels import entry, layout
from .kernels.layout import FACTORIZE, HELD, MULTIPLY, PRODUCT, SHIFT, SIGN, SOLVE, VECTOR

SCALING_PASSES = 6
_loading = Lock()


@cache
def _compiled() -> Callable[..., int]:
    return entry_point(entry.serve)


def load_kernels() -> Callable[..., int]:
    with _loading:
        return _compiled()


def _numbered(matrix: Any, first: int) -> Any:
    """Return the pattern with each entry's place in the data, plus `first`, as its value."""
    places = np.arange(first, first + matrix.nnz, dtype=np.float64)
    return type(matrix)((places, matrix.indices, matrix.indptr), shape=matrix.shape)


def _analyse(K: Any) -> tuple[Any, Any]:
    """Return QDLDL's AMD ordering and the pattern of L, which it finds by factorizing a stand-in for K."""
    upper = sparse.triu(K, 1, format="csc")
    upper.data[:] = 1.0
    dominant = sparse.csc_matrix(upper + sparse.diags_array(np.diff(K.indptr) + 1.0))
    try:
        L, _, order = qdldl.Solver(dominant, upper=True).factors()
    except MemoryError:
        raise InvalidProblem(
            f"the factor of a sparse matrix of order {K.shape[0]:,} does not fit in memory"
        ) from None
    L = sparse.csc_array(L)
    L.sort_indices()
    return np.asarray(order, np.intp), L


class System:
    def __init__(self, H: Any, A: Any) -> None:
        self.m, self.n = A.shape
        self._patterns = (H.indptr, H.indices, A.indptr, A.indices)
        rows = _numbered(A, 1 + H.nnz)
        K = sparse.block_array([[_numbered(H, 1), rows.T], [rows, None]], format="csr")
        K = K.maximum(K.T).tocsr() if (K.sign() != K.T.sign()).nnz else K  # a stored zero may lack its mirror
        self.order, L = _analyse(K)
        K = K[self.order][:, self.order]
        K.sort_indices()
        by_rows = _numbered(L, 1).tocsr()
        parts = [K.indptr, K.indices, L.indptr, L.indices, by_rows.indptr, by_rows.indices, by_rows.data - 1]
        starts = layout.HEAD + np.cumsum([0, *map(len, parts)])
        if starts[-1] >= 2**31:
            raise InvalidProblem(f"the factor would have {L.nnz:,} entries, too many for the sparse engine")
        size = self.n + self.m
        self._pattern = np.concatenate([[size], starts[:-1], *parts], dtype=np.int32, casting="unsafe")
        self._source, self._columns = K.data.astype(np.intp) - 1, K.indices
        self._rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(K.indptr))
        self.place, self.is_variable = np.argsort(self.order), self.order < self.n
        self.solve_cost = 2.0 * L.nnz + K.nnz + 10 * size
        self.factor_cost = float(np.square(np.diff(L.indptr), dtype=np.float64).sum()) / 2 + self.solve_cost
        self._K, self._L, self._serve = np.zeros(K.nnz), np.zeros(L.nnz), load_kernels()
        self.table = np.zeros((layout.ROWS, size))
        self.table[SIGN] = np.where(self.is_variable, 1.0, -1.0)
        self.unit, self.weight = np.ones(size), 0.0  # the typical sizes of each value, and of the objective

    def has_pattern(self, H: Any, A: Any) -> bool:
        pairs = zip(self._patterns, (H.indptr, H.indices, A.indptr, A.indices), strict=True)
        return all(old is new or np.array_equal(old, new) for old, new in pairs)

    def fill(self, H: Any, A: Any) -> None:
        self._K = np.concatenate([H.data, A.data])[self._source]

    def call(self, request: int, most: int = 0) -> int:
        return self._serve(request, self._pattern, self._K, self._L, self.table, most)

    def factorize(self, held: Any, shift: Array) -> int:
        """Return the number of pivots of the wrong sign."""
        self.table[HELD], self.table[SHIFT] = held, shift
        return self.call(FACTORIZE)

    def solve(self, vector: Array) -> Array:
        self.table[VECTOR] = vector
        self.call(SOLVE)
        return self.table[VECTOR].copy()

    def multiply(self, vector: Array) -> Array:
        self.table[VECTOR] = vector
        self.call(MULTIPLY)
        return self.table[PRODUCT].copy()

    def row_lengths(self) -> Array:
        squares = np.bincount(self._rows, self._K * self._K, len(self.order))
        return np.where(self.is_variable, 1.0, np.sqrt(squares))

    def rescale(self, cost: Array) -> None:
        """Find units in which K is equilibrated. Only the shifts and the cold start depend on them."""
        rows, columns, size = self._rows, self._columns, len(self.order)
        curved, entries = self.is_variable[rows] & self.is_variable[columns], np.abs(self._K)
        weight = max(entries[curved].sum(), np.abs(cost).sum()) / self.n or 1.0
        entries[curved] /= weight
        scale = np.ones(size)
        for _ in range(SCALING_PASSES):
            lengths = np.sqrt(np.bincount(rows, np.square(entries * scale[rows] * scale[columns]), size))
            scale /= np.sqrt(np.where(lengths > 0, lengths, 1.0))
        self.unit, self.weight = np.where(self.is_variable, scale, 1 / scale), float(weight)

    def shift(self, size: float) -> Array:
        """Return the proximal terms that have this size in the equilibrated matrix."""
        stiffness = self.weight / np.square(self.unit)
        return size * np.where(self.is_variable, stiffness, -1 / stiffness)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in vars(self).values() if isinstance(array, np.ndarray))

    def fork(self) -> Self:
        twin = copy(self)
        twin._L, twin.table = self._L.copy(), self.table.copy()
        return twin
