"""The SQP iteration for large programs, where a subproblem whose working set is far off costs the most.

Hundreds of variables on the box, or a proof that the rows conflict, take hundreds of pivots. So the box is
wide, a shift of the Hessian restrains the steps instead, and elastic steps follow one another directly.
"""

from ._descent import Descent
from ._hessians import QuasiNewton
from ._large_hessians import Damped, Limited
from ._line_search import Move
from ._points import largest
from ._steering import rising_step
from ._subproblems import Step

LAST = 3e-4  # a shorter Newton step may well have ended at the solution


class LargeDescent(Descent):
    first_radius = 10.0

    def _new_hessian(self) -> QuasiNewton:
        return Damped(self._subproblems, self._program) if self._exact else Limited(self._subproblems)

    @property
    def _is_bold(self) -> bool:
        return True

    def restart(self) -> None:
        super().restart()
        self._penalty: float | None = None  # while the rows conflict
        self.last_step = None

    def advance(self, step: Step) -> Move | None:
        old, self.last_step = self.point, None
        move = super().advance(step)
        if move is not None and move.length == 1 and self._exact and not (self.fresh or step.relaxed):
            short = largest((move.point.x - old.x) / self._program.sizes(old)) < LAST
            self.last_step = step if short else None
        return move

    def _solve(self) -> Step | None:
        program, point = self._program, self.point
        step = None if self._penalty else self._subproblems.solve(point, self._radius)
        if step is not None or not len(point.rows):
            return step
        penalty = self._penalty or largest(self._weights / program.row_weights)
        step = rising_step(program, self._subproblems, point, self._radius, penalty)
        self._penalty = step.penalty if step is not None and step.relaxed else None
        return step
