"""Pose each quadratic subproblem to one solver or session, sending only what changed."""

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any, Protocol

import numpy as np

from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ..model.result import Result, Status
from ._memory import Memory
from ._points import Point
from ._program import Program

USABLE = (Status.OPTIMAL, Status.LOCAL_MINIMUM, Status.DEAD_POINT, Status.RELAXED)
KEPT = 2.0**16  # the weight of a row that an elastic step must not violate
FARTHEST = 1e19  # from 1e20 on, a limit would be taken as absent


class Session(Protocol):
    @property
    def solve(self) -> Callable[..., Result]: ...


@dataclass(frozen=True)
class Step:
    """A minimizer d of g'd + ½ d'Bd within the bounds and a box, subject to the linearized rows."""

    d: Array
    multipliers: Array  # of the rows
    bound_multipliers: Array  # those of the box are left out
    curvature: float  # d'Bd
    violations: Array  # what is left of the linearized rows' violations
    violation: float  # their weighted sum
    radius: float  # of the box, relative to `Program.sizes`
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
    """The model's Hessian B is `scale` times the session's H, so rescaling B changes no factor.

    The session sees the variables x / `units`, and the rows times their weights.
    """

    def __init__(self, program: Program, session: Session) -> None:
        self._program, self._session = program, session
        self._sent: dict[str, Array] = {}
        self._hessian_change: dict[str, Any] = {}
        self.n, self.scale = len(program.start.x), 1.0
        self.units, self.statistics = program.sizes(program.start), Statistics()
        self.base: Array | None = None  # H is this, or the identity, after the updates in `pairs`
        self.pairs: list[tuple[Array, Array]] = []
        self.state: Any = None  # the last working set

    def set_hessian(self, H: Array | None, scale: float, units: Array) -> None:
        """None is the identity."""
        self._hessian_change = {"H": np.eye(self.n) if H is None else H}
        self.base, self.pairs, self.scale, self.units = H, [], scale, units

    def recall(self, memory: Memory) -> None:
        if memory.pairs is not None:
            self.set_hessian(memory.hessian(), memory.scale, memory.units)

    def guess_working_set(self, state: Any) -> None:
        if state is not None:
            self._hessian_change["state"] = state

    def shift_hessian(self, shift: float) -> None:
        self._hessian_change["shift"] = shift / self.scale

    def update_hessian(self, s: Array, y: Array) -> None:
        self._hessian_change["bfgs"] = (s / self.units, y * self.units / self.scale)

    def solve(
        self, point: Point, radius: float, penalty: float | None = None, rows: Array | None = None
    ) -> Step | None:
        """Return None if there is no solution. `rows` replaces the rows' values, to correct a step."""
        program, box = self._program, radius * self._program.sizes(point)
        rows = point.rows if rows is None else rows
        below, above = program.lb - point.x, program.ub - point.x
        units, weights = self.units, program.row_weights
        if penalty is not None:
            weights = np.where(program.kept, KEPT * weights, weights)
        data = {"c": point.gradient * units / self.scale, "A": weights[:, None] * point.jacobian * units}
        data |= {"lb": np.maximum(below, -box) / units, "ub": np.minimum(above, box) / units}
        data |= {"lbA": weights * (program.lower - rows), "ubA": weights * (program.upper - rows)}
        for name in ("lb", "ub", "lbA", "ubA"):
            data[name] = np.where(np.isinf(data[name]), data[name], np.clip(data[name], -FARTHEST, FARTHEST))
        result = self._send(data, None if penalty is None else penalty / self.scale)
        if result.status not in USABLE:
            return None
        self.state = result.state
        d, Ad = units * np.clip(result.x, data["lb"], data["ub"]), result.Ax / weights
        d = np.where(result.x <= data["lb"], np.maximum(below, -box), d)  # a bound is met exactly
        d = np.where(result.x >= data["ub"], np.minimum(above, box), d)
        of_bounds, of_rows = np.split(self.scale * result.multipliers * np.r_[1 / units, weights], [len(d)])
        curvature = of_bounds @ d + of_rows @ Ad - point.gradient @ d  # Bd + g = λ[:n] + A'λ[n:]
        of_bounds[np.where(of_bounds > 0, below < -box, above > box)] = 0
        relaxed = result.status == Status.RELAXED
        left = np.where(result.state[len(d) :] < 0, program.violations(rows + Ad), 0)
        total = float(program.row_weights @ left)
        return Step(d, of_rows, of_bounds, float(curvature), left, total, radius, penalty, relaxed)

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
        if "bfgs" in changes:
            self.pairs.append(changes["bfgs"])
        self._sent, counts = data, self.statistics
        counts.seconds += perf_counter() - began
        counts.solves += 1
        counts.iterations += result.iterations
        counts.elastic += elastic is not None
        vars(counts)[result.start] += 1
        return result
