"""The two sources of a large program's Hessian: limited-memory BFGS, and second derivatives with a shift."""

from collections import deque

import numpy as np

from ..model.arrays import Array
from ._hessians import Exact, QuasiNewton, secant
from ._memory import Memory, Pair
from ._points import HUGE, Point, largest
from ._program import Program
from ._settings import PAIRS
from ._subproblems import Step, Subproblems

STEADY = 8.0  # scales are kept within this factor, since new ones spoil the solver's multipliers
RELIEF = 4.0  # full steps in a row divide the shift by this, its square, its cube, and so on
MOST_RELIEF = 1e8
FIRST_SHIFT = 1e-4  # stands for the rows' curvature while there are no multipliers, relative to the Hessian
REFIT = 3  # iterations between new diagonals, each of which has the pairs sent again
FADING = 0.9  # the share of its weight in the fit that a pair keeps at each iteration
FAINT = 1e-3  # relative to the mean: a variable's least curvature, and the moves that say little about it


class Limited(QuasiNewton):
    """B is a diagonal matrix after the last few pairs. The diagonal is fitted to many more of them."""

    def reset(self, scale: float, units: Array) -> None:
        super().reset(scale, units)
        self._pairs: deque[Pair] = deque(maxlen=PAIRS)  # in the variables x / units
        self._sums, self._count = np.zeros((3, len(units))), 0  # of s², sy and y² for each variable

    def recall(self, memory: Memory) -> None:
        if memory.pairs is None:
            return
        self._subproblems.set_diagonal(memory.base, memory.pairs, memory.scale, memory.units)
        self._pairs.extend((s, memory.scale * y) for s, y in memory.pairs)
        self.fresh = not memory.pairs
        if memory.base is not None:  # it counts as one pair
            diagonal = memory.scale * memory.base
            self._sums = np.array([np.ones_like(diagonal), diagonal, diagonal**2]) / len(diagonal)

    def advance(self, old: Point, new: Point, step: Step, length: float) -> None:
        qp, (s, y) = self._subproblems, secant(old, new, step)
        s, y = s / qp.units, y * qp.units
        self._count += 1
        if is_sound := s @ s > 1 / HUGE and 1 / HUGE < largest(y) < HUGE:
            self._pairs.append((s, y))
            self._sums = FADING * self._sums + np.array([s * s, s * y, y * y]) / (s @ s)
        if self.fresh or self._count % REFIT or not is_sound:
            return super().advance(old, new, step, length)
        diagonal = _fitted(*self._sums)
        if s @ y > 0:
            diagonal *= np.clip(s @ y / (s @ (diagonal * s)), 0.1, 10)
        scale = qp.scale if _are_near(diagonal.max(), qp.scale) else diagonal.max()
        qp.set_diagonal(diagonal / scale, [(s, y / scale) for s, y in self._pairs], scale, qp.units)

    def _repeats(self, ratio: float) -> int:
        """A repeated pair would push the others out of the memory."""
        return 0


def _fitted(ss: Array, sy: Array, yy: Array) -> Array:
    """Return the geometric mean of two estimates of each variable's curvature, both exact if H is diagonal.

    Coupling can cancel in the first, |Σsy| / Σs², and only adds to the second, √(Σy² / Σs²).
    """
    mean = max(np.abs(sy).sum() / ss.sum(), FAINT * np.sqrt(yy.sum() / ss.sum()))
    prior = FAINT * ss.mean()
    low, high = (np.abs(sy) + prior * mean) / (ss + prior), np.sqrt((yy + prior * mean**2) / (ss + prior))
    return np.maximum(np.sqrt(low * high), FAINT * mean)


class Damped(Exact):
    """A step that had to be cut leaves a shift on the next Hessians, as in Levenberg's method."""

    def __init__(self, subproblems: Subproblems, program: Program) -> None:
        super().__init__(subproblems, program)
        self._units, self._scale, self._damping = program.sizes(program.start), 0.0, 0.0
        self._relief = 1.0

    def recall(self, memory: Memory) -> None:
        super().recall(memory)
        self._units, self._scale = memory.units, memory.scale

    def advance(self, old: Point, new: Point, step: Step, length: float) -> None:
        if length >= 1:
            self._relief = min(RELIEF * self._relief, MOST_RELIEF)
            self._damping = self._shift / self._relief if self._shift > 1e-7 * self._size else 0.0
        elif squared := float(np.square(step.d / self._units).sum()):
            self._relief = 1.0
            missing = (1 / max(length, 0.1) - 1) * abs(step.curvature) / squared  # to make that the full step
            self._damping = min(self._shift + max(self._shift, missing), 1e4 * self._size)
        super().advance(old, new, step, length)

    def _pose(self, point: Point) -> None:
        if not _are_near(sizes := self._program.sizes(point), self._units):
            self._units = sizes
        hessian = self._evaluate(point, self._units)
        self._size = max(largest(hessian.data), 1e-2 * largest(point.gradient * self._units)) or 1.0
        if not _are_near(self._size, self._scale):
            self._scale = self._size
        hessian.data /= self._scale
        self._subproblems.set_hessian(hessian, self._scale, self._units)
        self._shift = self._damping
        if point is self._program.start and self._program.has_curved_rows and not self._multipliers.any():
            self._shift, self._relief = FIRST_SHIFT * self._size, MOST_RELIEF
        if self._shift:
            self._subproblems.shift_hessian(self._shift)


def _are_near(new: Array | float, old: Array | float) -> bool:
    return bool(np.all((new <= STEADY * old) & (old <= STEADY * new)))
