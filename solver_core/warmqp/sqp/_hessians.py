"""The two sources of the model's Hessian B: damped BFGS updates, and second derivatives."""

import numpy as np

from ..model.arrays import Array
from ._matrices import entries_of
from ._memory import Memory
from ._points import Point, is_finite, largest
from ._program import Program
from ._subproblems import Step, Subproblems

# Each pair rescales B towards the measured curvature s'y / s'Bs, by a factor within these limits: the first
# all the way, and others half of it. BFGS is slow to shed too much curvature, so B may always shrink.
# It grows only when a step has proved too long.
AT_FIRST, AFTER_FULL_STEP, AFTER_SHORT_STEP = (1e-3, 1e3), (0.5, 1.0), (0.5, 4.0)
ALIKE = 30.0  # sizes within this factor of one another, such as coordinates, are taken to share a unit
STEADY = 8.0  # a large program keeps its scales within this factor, as they cost the solver its multipliers


class QuasiNewton:
    """B lives in the session, which applies each pair (s, y) to H and its factor."""

    def __init__(self, subproblems: Subproblems) -> None:
        self._subproblems = subproblems
        self.fresh = True  # nothing has been learnt since the last reset

    def begin(self, point: Point) -> None:
        pass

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
        s = new.x - old.x
        y = new.lagrangian_gradient(step.multipliers) - old.lagrangian_gradient(step.multipliers)
        modelled, measured = length**2 * step.curvature, float(s @ y)
        if modelled > 0 and measured > 0:
            least, most = AT_FIRST if self.fresh else AFTER_FULL_STEP if length >= 1 else AFTER_SHORT_STEP
            ratio = (measured / modelled) ** (1 if self.fresh else 0.5)
            self._subproblems.scale *= min(max(ratio, least), most)
        self._subproblems.update_hessian(s, y)
        self.fresh = False

    def convexify(self) -> bool:
        return False


class Exact(QuasiNewton):
    """B is the Hessian of the Lagrangian, indefinite or not, plus a multiple of I if a step needs it."""

    def __init__(self, subproblems: Subproblems, program: Program) -> None:
        super().__init__(subproblems)
        self._program, self._multipliers = program, np.zeros(len(program.lower))
        self._shift = self._size = self._scale = 0.0
        self._units = program.sizes(program.start)

    def recall(self, memory: Memory) -> None:
        self._multipliers, self._units, self._scale = memory.multipliers.copy(), memory.units, memory.scale

    def advance(self, old: Point, new: Point, step: Step, length: float) -> None:
        self._multipliers += min(length, 1) * (step.multipliers - self._multipliers)
        self.begin(new)

    def begin(self, point: Point) -> None:
        program, units = self._program, self._program.sizes(point)
        if program.sparse and _are_near(units, self._units):
            units = self._units
        hessian = program.hessian(point, self._multipliers).scaled(units, units)
        if not is_finite(entries_of(hessian)):
            hessian = program.assembly.diagonal(np.ones(len(units)))
        self._size = max(largest(entries_of(hessian)), 1e-8 * largest(point.gradient * units)) or 1.0
        if not (program.sparse and _are_near(self._size, self._scale)):
            self._scale = self._size
        entries_of(hessian)[...] /= self._scale
        self._units = units
        self._subproblems.set_hessian(hessian, self._scale, units)
        self._shift, self.fresh = 0.0, False

    def convexify(self) -> bool:
        if self.fresh or self._shift > 1e4 * self._size:
            return False
        more = 9 * self._shift or 1e-4 * self._size
        self._subproblems.shift_hessian(more)
        self._shift += more
        return True


def _are_near(new: Array | float, old: Array | float) -> bool:
    return bool(np.all((new <= STEADY * old) & (old <= STEADY * new)))
