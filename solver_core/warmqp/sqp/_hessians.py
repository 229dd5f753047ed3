"""The two sources of the model's Hessian B: damped BFGS updates, and second derivatives."""

import numpy as np

from ..model.arrays import Array
from ._matrices import Block, entries_of
from ._memory import DAMPING, Memory, Pair
from ._points import Point, is_finite, largest
from ._program import Program
from ._subproblems import Step, Subproblems

# Each pair rescales B towards the measured curvature s'y / s'Bs, by a factor within these limits: the first
# all the way, and others half of it. BFGS is slow to shed too much curvature, so B may always shrink.
# It grows only when a step has proved too long.
AT_FIRST, AFTER_FULL_STEP, AFTER_SHORT_STEP = (1e-3, 1e3), (0.5, 1.0), (0.5, 4.0)
REPEATS = 8  # of one pair, which lowers the curvature by up to 2e6; more would leave B nearly singular
ALIKE = 30.0  # sizes within this factor of one another, such as coordinates, are taken to share a unit


class QuasiNewton:
    """B lives in the session, which applies each pair (s, y) to H and its factor."""

    def __init__(self, subproblems: Subproblems) -> None:
        self._subproblems = subproblems
        self.fresh = True  # nothing has been learnt since the last reset

    def begin(self) -> None:
        pass

    def prepare(self, point: Point) -> None:
        """Do what was put off until a subproblem is posed at this point."""

    def recall(self, memory: Memory) -> None:
        if memory.pairs or memory.base is not None:
            self._subproblems.set_hessian(memory.hessian(), memory.scale, memory.units)
            self.fresh = False
        elif memory.pairs is not None:
            self.reset(memory.scale, memory.units)

    def reset(self, scale: float, units: Array) -> None:
        if units.max() <= ALIKE * units.min():
            units = np.full_like(units, units.max())
        self._subproblems.set_diagonal(None, [], scale, units)
        self.fresh = True

    def advance(self, old: Point, new: Point, step: Step, length: float) -> None:
        s, y = secant(old, new, step)
        modelled, measured = length**2 * step.curvature, float(s @ y)
        repeats = 0
        if modelled > 0 and measured > 0:
            least, most = AT_FIRST if self.fresh else AFTER_FULL_STEP if length >= 1 else AFTER_SHORT_STEP
            ratio = (measured / modelled) ** (1 if self.fresh else 0.5)
            factor = min(max(ratio, least), most)
            self._subproblems.scale *= factor
            repeats = 0 if step.multipliers.any() else self._repeats(measured / modelled / factor)
        self._subproblems.update_hessian(s, y, repeats)
        self.fresh = False

    def _repeats(self, ratio: float) -> int:
        """Return how many more updates with one pair add up to an undamped one. `ratio` is s'y / s'Bs.

        Damping guards against a Lagrangian's lack of curvature. With no active row the curvature is the
        objective's own, and a B that sheds only a part of its excess keeps the next steps too short.
        """
        return sum(ratio < DAMPING ** (k + 1) for k in range(REPEATS))

    def convexify(self) -> bool:
        return False


class Exact(QuasiNewton):
    """B is the Hessian of the Lagrangian, indefinite or not, plus a multiple of I if a step needs it."""

    def __init__(self, subproblems: Subproblems, program: Program) -> None:
        super().__init__(subproblems)
        self._program, self._multipliers = program, np.zeros(len(program.lower))
        self._shift = self._size = 0.0
        self._due = False  # whether the next subproblem needs a new Hessian

    def begin(self) -> None:
        self._due, self.fresh = True, False

    def recall(self, memory: Memory) -> None:
        self._multipliers = memory.multipliers.copy()

    def reset(self, scale: float, units: Array) -> None:
        super().reset(scale, units)
        self._due, self._shift = False, 0.0

    def advance(self, old: Point, new: Point, step: Step, length: float) -> None:
        self._multipliers += min(length, 1) * (step.multipliers - self._multipliers)
        self.begin()

    def prepare(self, point: Point) -> None:
        if self._due:
            self._due, self._shift = False, 0.0
            self._pose(point)

    def _pose(self, point: Point) -> None:
        units = self._program.sizes(point)
        hessian = self._evaluate(point, units)
        self._size = max(largest(hessian), 1e-8 * largest(point.gradient * units)) or 1.0
        self._subproblems.set_hessian(hessian / self._size, self._size, units)

    def _evaluate(self, point: Point, units: Array) -> Block:
        hessian = self._program.hessian(point, self._multipliers).scaled(units, units)
        return (
            hessian
            if is_finite(entries_of(hessian))
            else self._program.assembly.diagonal(np.ones(len(units)))
        )

    def convexify(self) -> bool:
        if self.fresh or self._shift > 1e4 * self._size:
            return False
        more = max(9 * self._shift, 1e-4 * self._size)
        self._subproblems.shift_hessian(more)
        self._shift += more
        return True


def secant(old: Point, new: Point, step: Step) -> Pair:
    return new.x - old.x, new.lagrangian_gradient(step.multipliers) - old.lagrangian_gradient(
        step.multipliers
    )
