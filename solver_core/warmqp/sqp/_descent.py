"""The SQP iteration: propose a step from a subproblem, search along it, and learn from the move."""

from dataclasses import replace

import numpy as np

from ..model.arrays import Array
from ._hessians import Exact, QuasiNewton
from ._line_search import Merit, Move, search
from ._optimality import largest
from ._program import Point, Program
from ._steering import elastic_step
from ._subproblems import Step, Subproblems

# A box round the point keeps the steps of a poor model, or of an indefinite one, within reach.
FIRST_RADIUS, LARGEST_RADIUS = 2.0, 100.0
ROOM = 4.0  # the next radius, relative to the last move
MARGIN = 1.1  # of the merit function's weights over the multipliers
DECAY = 0.5  # the share of a weight's excess that is kept at each step


class Descent:
    """Minimizes the objective subject to the constraints."""

    def __init__(self, program: Program, subproblems: Subproblems, point: Point, exact: bool = False) -> None:
        self._program, self._subproblems, self.point = program, subproblems, point
        self._hessian = Exact(subproblems, program) if exact else QuasiNewton(subproblems)
        self.restart()
        self._hessian.begin(point)

    def restart(self) -> None:
        """Forget all that was learnt about curvature and scale."""
        self._hessian.reset(self._first_scale())
        self._radius, self._weights = FIRST_RADIUS, np.zeros(len(self.point.rows))
        self.gained = True  # whether the last move did more than rounding could

    @property
    def fresh(self) -> bool:
        """Whether a restart would change nothing."""
        return self._hessian.fresh

    def propose(self) -> Step | None:
        """Return a step along which the merit function falls, if there is one."""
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
        old, merit = self.point, self._merit(step)
        seen = self.seen(old)
        move = search(
            merit, old, step, lambda rows: self._subproblems.solve(seen, step.radius, step.penalty, rows)
        )
        if move is None:
            return None
        self.point, self._weights = move.point, merit.weights
        self._hessian.advance(seen, self.seen(move.point), step, move.length)
        distance = largest((move.point.x - old.x) / old.sizes)
        striding = move.length == 1 and distance > 1e-2
        self.gained = striding or merit(old) - merit(move.point) > self._negligible(merit, old)
        if move.length == 1:
            self._radius = min(LARGEST_RADIUS, max(self._radius, ROOM * distance))
        else:
            self._radius = min(self._radius, max(ROOM * distance, self._radius / 10))
        return move

    def seen(self, point: Point) -> Point:
        """Return the point as the subproblems see it."""
        return point

    def _first_scale(self) -> float:
        return 1.0

    def _solve(self) -> Step | None:
        step = self._subproblems.solve(self.point, self._radius)
        if step is not None or not len(self.point.rows):
            return step
        # A shrunken box may be all that makes the rows inconsistent. Elastic steps would then inflate the
        # multipliers, and BFGS would remember them. An indefinite model needs its box, and has no memory.
        if self._radius < FIRST_RADIUS and not isinstance(self._hessian, Exact):
            step = self._subproblems.solve(self.point, FIRST_RADIUS)
        violation, penalty = self._program.violation(self.point), largest(self._weights)
        return step or elastic_step(self._subproblems, self.point, self._radius, violation, penalty)

    def _merit(self, step: Step) -> Merit:
        """Powell's weights: one for each row, above its multiplier, and falling slowly."""
        needed: Array = MARGIN * np.abs(step.multipliers)
        weights = np.maximum(needed, DECAY * self._weights + (1 - DECAY) * needed)
        if step.relaxed and step.penalty is not None:
            weights = np.minimum(weights, step.penalty)
        return Merit(self._program, weights)

    def _negligible(self, merit: Merit, point: Point) -> float:
        return merit.noise(point)


class Restoration(Descent):
    """Minimizes the rows' summed violation, whatever that does to the objective."""

    def seen(self, point: Point) -> Point:
        return replace(point, objective=0.0, gradient=np.zeros_like(point.x))

    def _first_scale(self) -> float:
        return 1e-2 * largest(self.point.jacobian) or 1.0  # small, so that the first step is nearly Newton's

    def _solve(self) -> Step | None:
        return self._subproblems.solve(self.seen(self.point), self._radius, 1.0)

    def _merit(self, step: Step) -> Merit:
        return Merit(self._program, np.ones(len(self.point.rows)), objective_weight=0.0)

    def _negligible(self, merit: Merit, point: Point) -> float:
        return merit.noise(point) + 1e-9 * merit(point)  # a verdict needs no more digits than these

    def is_stationary(self) -> bool:
        """Whether, to first order, a change of 0.1% in the variables lowers the violation by under 0.001%."""
        violation, size = self._program.violation(self.point), len(self.point.x)
        self._subproblems.set_hessian(np.zeros((size, size)), self._first_scale())
        step = self._subproblems.solve(self.seen(self.point), 1e-3, 1.0)
        return step is not None and violation - step.violations.sum() <= 1e-5 * violation
