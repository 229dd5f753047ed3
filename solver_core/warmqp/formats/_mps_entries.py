"""The entries of a matrix as an MPS file lists them, in 32 bytes each."""

from array import array
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..model.arrays import SYMMETRY_TOLERANCE, Array


class Entry(NamedTuple):
    row: int
    column: int
    value: float
    line: int  # of the file


class Entries:
    def __init__(self) -> None:
        self._rows, self._columns, self._values, self._lines = array("q"), array("q"), array("d"), array("q")

    def __len__(self) -> int:
        return len(self._values)

    def add(self, row: int, column: int, value: float, line: int) -> None:
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)
        self._lines.append(line)

    def triplets(self) -> tuple[NDArray[np.int64], NDArray[np.int64], Array]:
        return np.asarray(self._rows), np.asarray(self._columns), np.asarray(self._values)

    def first_repeated(self) -> Entry | None:
        """Return the first entry whose place an earlier one has."""
        rows, columns, _ = self.triplets()
        places = rows << 32 | columns
        order = np.argsort(places, kind="stable")
        repeats = order[1:][np.diff(places[order]) == 0]
        return self._entry(repeats.min()) if len(repeats) else None

    def first_asymmetric(self) -> tuple[Entry, float] | None:
        """Return the first entry that differs from its mirror image, and that image. None may repeat."""
        rows, columns, values = self.triplets()
        places, images = rows << 32 | columns, columns << 32 | rows
        order = np.argsort(places)
        found = order[np.searchsorted(places[order], images).clip(max=len(self) - 1)]
        mirrored = np.where(places[found] == images, values[found], 0.0)
        sizes = np.maximum(np.abs(values), np.abs(mirrored))
        for k in np.flatnonzero(np.abs(values / 2 - mirrored / 2) > SYMMETRY_TOLERANCE / 2 * sizes):
            return self._entry(k), float(mirrored[k])
        return None

    def _entry(self, k: int | np.intp) -> Entry:
        return Entry(self._rows[k], self._columns[k], self._values[k], self._lines[k])
