"""The SQP iteration: propose a step from a subproblem, search along it, and learn from the move."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Array
from ._hessians import Exact, QuasiNewton
from ._line_search import BLUR, Merit, Move, search
from ._memory import Memory
from ._points import Point, largest
from ._program import Program
from ._steering import elastic_step
from ._subproblems import Step, Subproblems

# A box round the point keeps the steps of a poor model, or of an indefinite one, within reach.
FIRST_RADIUS, LARGEST_RADIUS = 2.0, 100.0
FIRST_STEP = 0.4  # of the steepest variable, relative to its size
ROOM = 4.0  # the next radius, relative to the last move
DRIFT = 1e3  # a variable that has grown by this factor needs a new unit
MARGIN = 1.1  # of the merit function's weights over the multipliers
DECAY = 0.5  # the share of a weight's excess that is kept at each step


class Descent:
    """Minimizes the objective subject to the constraints."""

    first_radius = FIRST_RADIUS
    last_step: Step | None = None  # the one that led here, if its multipliers may prove the point optimal

    def __init__(
        self, program: Program, subproblems: Subproblems, point: Point, memory: Memory | None = None
    ) -> None:
        self._program, self._subproblems, self.point = program, subproblems, point
        self._hessian = self._new_hessian()
        self.restart()
        if memory is not None:
            self._hessian.recall(memory)
            self._weights = memory.weights
        self._hessian.begin()
        if memory is not None:
            subproblems.guess_working_set(memory.state)

    def _new_hessian(self) -> QuasiNewton:
        return Exact(self._subproblems, self._program) if self._exact else QuasiNewton(self._subproblems)

    @property
    def _exact(self) -> bool:
        return not self._program.without_hessian

    @property
    def _is_bold(self) -> bool:
        """Whether steps often run to the box, as those of an indefinite model do."""
        return self._exact

    def memory(self, step: Step, slope: float) -> Memory:
        program, qp = self._program, self._subproblems
        base, pairs = (None, None) if self._exact else (qp.base, list(qp.pairs))
        scales = program.typical, slope, qp.units, qp.scale
        return Memory(
            *scales,
            base,
            pairs,
            step.multipliers.copy(),
            self._weights,
            qp.state,
            program.assembly,
            qp.spare(),
        )

    def restart(self) -> None:
        """Forget all that was learnt about curvature and scale."""
        self._hessian.reset(self._first_scale(), self._program.sizes(self.point))
        self._radius, self._weights = self.first_radius, np.zeros(len(self.point.rows))
        self.gained = True  # whether the last move did more than rounding could

    @property
    def fresh(self) -> bool:
        """Whether a restart would change nothing."""
        return self._hessian.fresh

    def propose(self) -> Step | None:
        """Return a step along which the merit function falls, if there is one."""
        self._hessian.prepare(self.point)
        while True:
            step = self._solve()
            if step is not None:
                merit = self._merit(step)
                # This holds for every step of a convex subproblem.
                if merit.slope(self.point, step) <= merit.noise(self.point) - max(step.curvature, 0) / 2:
                    return step
            if not self._hessian.convexify():
                return step

    def advance(self, step: Step) -> Move | None:
        """Move along the step. None means that no point along it is better."""
        old, merit = self.point, self._merit_of_search(step)
        seen = self.seen(old)
        move = search(
            merit, old, step, lambda rows: self._subproblems.solve(seen, step.radius, step.penalty, rows)
        )
        if move is None:
            return None
        self.point, self._weights = move.point, merit.weights
        self._hessian.advance(seen, self.seen(move.point), step, move.length)
        distance = largest((move.point.x - old.x) / self._program.sizes(old))
        striding = move.length >= 1 and distance > 1e-2
        self.gained = striding or merit(old) - merit(move.point) > self._negligible(merit, old)
        if move.length >= 1:
            self._radius = min(LARGEST_RADIUS, max(self._radius, ROOM * distance))
        else:
            self._radius = min(self._radius, max(ROOM * distance, self._radius / 10))
        if largest(self.point.x / self._subproblems.units) > DRIFT:
            self._rescale()
        return move

    def _rescale(self) -> None:
        self._program.weigh_rows(self.point)
        self._hessian.reset(self._first_scale(), self._program.sizes(self.point))

    def seen(self, point: Point) -> Point:
        """Return the point as the subproblems see it."""
        return point

    def _first_scale(self) -> float:
        slope = largest(self.point.gradient * self._program.sizes(self.point))
        return slope / FIRST_STEP if slope > 1e-100 else 1.0

    def _solve(self) -> Step | None:
        step = self._subproblems.solve(self.point, self._radius)
        if step is not None or not len(self.point.rows):
            return step
        # A shrunken box may be all that makes the rows inconsistent. Elastic steps would then inflate the
        # multipliers, and BFGS would remember them. An indefinite model needs its box, and has no memory.
        if self._radius < FIRST_RADIUS and not isinstance(self._hessian, Exact):
            step = self._subproblems.solve(self.point, FIRST_RADIUS)
        penalty = largest(self._weights / self._program.row_weights)
        return step or elastic_step(self._program, self._subproblems, self.point, self._radius, penalty)

    def _merit(self, step: Step) -> Merit:
        """Powell's weights: one for each row, above its multiplier, and falling slowly."""
        needed: Array = MARGIN * np.abs(step.multipliers)
        weights = np.maximum(needed, DECAY * self._weights + (1 - DECAY) * needed)
        if step.relaxed and step.penalty is not None:
            weights = np.minimum(weights, step.penalty * self._program.row_weights)
        return Merit(self._program, weights)

    def _merit_of_search(self, step: Step) -> Merit:
        """A row without a multiplier has no weight, and in a wide box its violation could run away."""
        program = self._program
        if not self._is_bold:
            return self._merit(step)
        slopes = np.maximum(program.row_slopes(self.point), 1 / program.row_weights)
        share = max(1.0, 2 * largest(program.violations_at(self.point) / slopes))
        return replace(self._merit(step), ceilings=share * slopes)

    def _negligible(self, merit: Merit, point: Point) -> float:
        """Forward differences cannot guide the steps that values cannot judge."""
        coarse = any(not function.differences.central for function in self._program.differenced)
        return merit.noise(point) + (BLUR * abs(merit(point)) if coarse else 0.0)


class Restoration(Descent):
    """Minimizes the rows' summed violation, whatever that does to the objective."""

    @property
    def _exact(self) -> bool:
        return False

    def _rescale(self) -> None:
        """The rows' weights define what is minimized, so they stay."""
        self.restart()

    def seen(self, point: Point) -> Point:
        return replace(point, objective=0.0, gradient=np.zeros_like(point.x))

    def _first_scale(self) -> float:
        slopes = self._program.row_weights * self._program.row_slopes(self.point)
        return 1e-2 * largest(slopes) or 1.0  # small, so that the first step is nearly Newton's

    def _solve(self) -> Step | None:
        return self._subproblems.solve(self.seen(self.point), self._radius, 1.0)

    def _merit(self, step: Step) -> Merit:
        return Merit(self._program, self._program.row_weights, objective_weight=0.0)

    def _negligible(self, merit: Merit, point: Point) -> float:
        return merit.noise(point) + 1e-9 * merit(point)  # a verdict needs no more digits than these

    def is_stationary(self) -> bool:
        """Whether, to first order, a change of 0.1% in the variables lowers the violation by under 0.001%."""
        violation, size = self._program.violation(self.point), len(self.point.x)
        self._subproblems.set_diagonal(
            np.zeros(size), [], self._first_scale(), self._program.sizes(self.point)
        )
        step = self._subproblems.solve(self.seen(self.point), 1e-3, 1.0)
        return step is not None and violation - step.violation <= 1e-5 * violation
