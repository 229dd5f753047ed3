"""Matrices as places and values. They take no room until they are expanded, so their size can be judged."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model import sparse
from ..model.arrays import Array
from ..model.sparse import Csr

Shape = tuple[int, ...]
Indices = NDArray[np.int64]

_SAMPLE_STRIDE = 16  # if every so many rows are full, the rest are not looked at


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where the values of a matrix go, in any order. Values at the same place are added."""

    shape: Shape
    positions: Indices  # row × columns + column
    dense: bool  # the matrix is a dense array that is written without its zeros

    @property
    def nbytes(self) -> int:
        """At most, once it has been used."""
        return 20 * len(self.positions) + 8 * self.shape[0]

    def same(self, other: "Pattern") -> bool:
        alike = (self.shape, self.dense) == (other.shape, other.dense)
        return alike and np.array_equal(self.positions, other.positions)

    def filled(self, values: Array) -> "Scattered":
        return Scattered(self, values) if self.dense else Triplets(self, values)

    @cached_property
    def compressed(self) -> tuple[Csr, Indices | None]:
        """A CSR array with these places, and each value's slot in it unless they are in its order."""
        from scipy.sparse import csr_array

        places, slots = self.positions, None
        if not (places[1:] > places[:-1]).all():
            places, slots = np.unique(places, return_inverse=True)
        rows, columns = np.divmod(places, self.shape[1])
        index = np.int32 if max(len(places), *self.shape) < 2**31 else np.int64
        starts = np.zeros(self.shape[0] + 1, index)
        starts[1:] = np.bincount(rows, minlength=self.shape[0]).cumsum()
        blank = csr_array((np.empty(len(places)), columns.astype(index), starts), shape=self.shape)
        return sparse.with_values(blank, np.empty(0)), slots


@dataclass(frozen=True, eq=False)
class Scattered:
    """A matrix that expands to a dense array."""

    pattern: Pattern
    values: Array

    @property
    def shape(self) -> Shape:
        return self.pattern.shape

    @property
    def nnz(self) -> int:
        return len(self.values)

    def toarray(self) -> Array:
        sums = np.bincount(self.pattern.positions, self.values, math.prod(self.shape))
        return sums.astype(np.float64, copy=False).reshape(self.shape)  # without entries, they are integers


class Triplets(Scattered):
    """A sparse matrix, which `Problem` and `Solver` take as they take SciPy's."""

    def tocsr(self) -> Csr:
        blank, slots = self.pattern.compressed
        values: Any = self.values if slots is None else np.bincount(slots, self.values)
        return sparse.with_values(blank, values)


@dataclass(frozen=True, eq=False)
class Values:
    """A matrix whose pattern is the one that the session was last given for its field."""

    values: Array


def triplets_of(matrix: Any) -> Triplets:
    """Return a SciPy matrix's entries, explicit zeros too. CSR, CSC and COO keep the order of `data`."""
    entries = matrix.tocoo()
    positions = entries.row.astype(np.int64) * matrix.shape[1] + entries.col
    return Triplets(Pattern(tuple(map(int, matrix.shape)), positions, dense=False), entries.data)


def nonzeros_of(matrix: Array, density: float) -> Scattered | None:
    """Return the nonzeros of a dense array, unless they are more than that share of it."""
    sample = matrix[::_SAMPLE_STRIDE]
    if sample.size and np.count_nonzero(sample) == sample.size:
        return None
    nonzero = matrix != 0
    if np.count_nonzero(nonzero) > density * matrix.size:
        return None
    positions = np.flatnonzero(nonzero)
    return Scattered(Pattern(matrix.shape, positions, dense=True), matrix.take(positions))
