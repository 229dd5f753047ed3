"""Pose each quadratic subproblem to one solver or session, sending only what changed."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ..model.result import Result, Status
from ._program import Point, Program

USABLE = (Status.OPTIMAL, Status.LOCAL_MINIMUM, Status.DEAD_POINT, Status.RELAXED)
FARTHEST = 1e19  # from 1e20 on, a limit would be taken as absent


class Session(Protocol):
    def solve(self, **changes: Any) -> Result: ...


@dataclass(frozen=True)
class Step:
    """A minimizer d of g'd + ½ d'Bd within the bounds and a box, subject to the linearized rows."""

    d: Array
    multipliers: Array  # of the rows
    bound_multipliers: Array  # those of the box are left out
    curvature: float  # d'Bd
    violations: Array  # what is left of the linearized rows' violations
    radius: float  # of the box, relative to `Point.sizes`
    penalty: float | None  # on the violations, if the rows were elastic
    relaxed: bool


@dataclass
class Statistics:
    solves: int = 0
    iterations: int = 0
    seconds: float = 0.0
    cold: int = 0
    warm: int = 0
    hot: int = 0
    elastic: int = 0


class Subproblems:
    """The model's Hessian B is `scale` times the session's H, so rescaling B changes no factor."""

    def __init__(self, program: Program, session: Session) -> None:
        self._program, self._session = program, session
        self._sent: dict[str, Array] = {}
        self._hessian_change: dict[str, Any] = {}
        self.n, self.scale = len(program.start.x), 1.0
        self.statistics = Statistics()

    def set_hessian(self, H: Array, scale: float) -> None:
        self._hessian_change, self.scale = {"H": H}, scale

    def shift_hessian(self, shift: float) -> None:
        self._hessian_change["shift"] = shift / self.scale

    def update_hessian(self, s: Array, y: Array) -> None:
        self._hessian_change["bfgs"] = (s, y / self.scale)

    def solve(
        self, point: Point, radius: float, penalty: float | None = None, rows: Array | None = None
    ) -> Step | None:
        """Return None if there is no solution. `rows` replaces the rows' values, to correct a step."""
        program, box = self._program, radius * point.sizes
        rows = point.rows if rows is None else rows
        below, above = program.lb - point.x, program.ub - point.x
        data = {"c": point.gradient / self.scale, "A": point.jacobian}
        data |= {"lb": np.maximum(below, -box), "ub": np.minimum(above, box)}
        data |= {"lbA": program.lower - rows, "ubA": program.upper - rows}
        for name in ("lb", "ub", "lbA", "ubA"):
            data[name] = np.where(np.isinf(data[name]), data[name], np.clip(data[name], -FARTHEST, FARTHEST))
        result = self._send(data, None if penalty is None else penalty / self.scale)
        if result.status not in USABLE:
            return None
        d = np.clip(result.x, data["lb"], data["ub"])
        of_bounds, of_rows = np.split(self.scale * result.multipliers, [len(d)])
        curvature = of_bounds @ d + of_rows @ result.Ax - point.gradient @ d  # Bd + g = λ[:n] + A'λ[n:]
        of_bounds[np.where(of_bounds > 0, below < -box, above > box)] = 0
        relaxed = result.status == Status.RELAXED
        left = np.where(result.state[len(d) :] < 0, program.violations(rows + result.Ax), 0)
        return Step(d, of_rows, of_bounds, float(curvature), left, radius, penalty, relaxed)

    def _send(self, data: dict[str, Array], elastic: float | None) -> Result:
        changes: dict[str, Any] = {
            name: array
            for name, array in data.items()
            if name not in self._sent or not np.array_equal(array, self._sent[name])
        }
        changes |= self._hessian_change | ({} if elastic is None else {"elastic": elastic})
        self._hessian_change, began = {}, perf_counter()
        try:
            result = self._session.solve(**changes)
        except InvalidProblem:  # rounding has cost H its curvature along s, or the update overflows
            if changes.pop("bfgs", None) is None:
                raise
            result = self._session.solve(**changes)
        self._sent, counts = data, self.statistics
        counts.seconds += perf_counter() - began
        counts.solves += 1
        counts.iterations += result.iterations
        counts.elastic += elastic is not None
        vars(counts)[result.start] += 1
        return result
