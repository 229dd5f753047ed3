"""Pose each quadratic subproblem to one solver or session, sending only what changed."""

from contextlib import ExitStack, suppress
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ..model.problem import Problem
from ..model.result import Result, Status
from ._matrices import Block
from ._memory import Memory, Pair
from ._points import Point
from ._program import Program
from ._sessions import Session, Spare, open_session
from ._settings import Settings

USABLE = (Status.OPTIMAL, Status.LOCAL_MINIMUM, Status.DEAD_POINT, Status.RELAXED)
KEPT = 2.0**16  # the weight of a row that an elastic step must not violate
FARTHEST = 1e19  # from 1e20 on, a limit would be taken as absent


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

    def __init__(self, program: Program, settings: Settings, memory: Memory | None) -> None:
        self._program, self._backend, self._exits = program, settings.backend, ExitStack()
        self.n, self.scale = len(program.start.x), 1.0
        self._options = settings.qp_options(self.n, len(program.lower), program.sparse)
        self._session: Session | None = None  # the first subproblem opens it
        if memory is not None and self._backend is None:
            self._session = memory.spare.take(self._options)
        self._is_sparse = False  # whether the sparse engine gave the last answer
        self._sent: dict[str, Any] = {}
        self._hessian_change: dict[str, Any] = {}
        self._replayed: list[Pair] = []  # to be applied before the next solve
        self._scaled: tuple[Any, ...] = (None, None, None, None)  # a Jacobian, its weights and units, and A
        self.units, self.statistics = program.sizes(program.start), Statistics()
        self.base: Array | None = None  # H is this, or the identity, after the updates in `pairs`
        self.pairs: list[Pair] = []
        self.state: Any = None  # the last working set

    def close(self) -> None:
        self._exits.close()

    def spare(self) -> Spare:
        """A dense solver has nothing to save, as new matrices need new factors."""
        return Spare(self._session, self._options) if self._is_sparse and self._backend is None else Spare()

    def set_hessian(self, H: Block, scale: float, units: Array) -> None:
        guess = {name: value for name, value in self._hessian_change.items() if name == "state"}
        self._hessian_change, self._replayed = {"H": H, **guess}, []
        self.base, self.pairs, self.scale, self.units = H, [], scale, units

    def set_diagonal(self, diagonal: Array | None, pairs: list[Pair], scale: float, units: Array) -> None:
        """Make H a diagonal matrix, or for None the identity, with these BFGS updates."""
        H = self._program.assembly.diagonal(np.ones(self.n) if diagonal is None else diagonal)
        self.set_hessian(H, scale, units)
        self.base, self.pairs, self._replayed = diagonal, list(pairs), list(pairs)

    def guess_working_set(self, state: Any) -> None:
        if state is not None:
            self._hessian_change["state"] = state

    def shift_hessian(self, shift: float) -> None:
        self._hessian_change["shift"] = shift / self.scale

    def update_hessian(self, s: Array, y: Array, repeats: int = 0) -> None:
        pair = self._hessian_change["bfgs"] = (s / self.units, y * self.units / self.scale)
        self._replayed += [pair] * repeats
        self.pairs += [pair] * repeats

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
        lowest, highest = np.maximum(below, -box), np.minimum(above, box)
        data = {"c": point.gradient * units / self.scale, "A": self._matrix(point, weights)}
        data |= {"lb": _near(lowest / units), "ub": _near(highest / units)}
        data |= {
            "lbA": _near(weights * (program.lower - rows)),
            "ubA": _near(weights * (program.upper - rows)),
        }
        result = self._send(data, None if penalty is None else penalty / self.scale)
        if result.status not in USABLE:
            return None
        self.state = result.state
        d, Ad = units * result.x, result.Ax / weights
        d = np.where(result.x <= data["lb"], lowest, d)  # a bound is met exactly
        d = np.where(result.x >= data["ub"], highest, d)
        multipliers = self.scale * result.multipliers
        of_bounds, of_rows = multipliers[: self.n] / units, multipliers[self.n :] * weights
        curvature = of_bounds @ d + of_rows @ Ad - point.gradient @ d  # Bd + g = λ[:n] + A'λ[n:]
        of_bounds[np.where(of_bounds > 0, below < -box, above > box)] = 0
        relaxed = result.status == Status.RELAXED
        violated = result.state[self.n :] < 0
        left = np.where(violated, program.violations(rows + Ad), 0) if violated.any() else np.zeros(len(rows))
        total = float(program.row_weights @ left)
        return Step(d, of_rows, of_bounds, float(curvature), left, total, radius, penalty, relaxed)

    def _matrix(self, point: Point, weights: Array) -> Block:
        factors = point.jacobian, weights, self.units
        if any(new is not old for new, old in zip(factors, self._scaled, strict=False)):
            self._scaled = (*factors, point.jacobian.scaled(weights, self.units))
        return self._scaled[-1]

    def _send(self, data: dict[str, Any], elastic: float | None) -> Result:
        changes = {name: value for name, value in data.items() if not _same(value, self._sent.get(name))}
        changes |= self._hessian_change | ({} if elastic is None else {"elastic": elastic})
        self._hessian_change, began = {}, perf_counter()
        if self._session is None:
            problem = Problem(**{name: changes.pop(name) for name in ("H", *data)})
            self._session = self._exits.enter_context(open_session(problem, self._options, self._backend))
        # A pair is refused if rounding has cost H its curvature along s, or if the update overflows.
        if self._replayed and "H" in changes:
            self._session.update(H=changes.pop("H"))
        while self._replayed:
            with suppress(InvalidProblem):
                self._session.update(bfgs=self._replayed.pop(0))
        try:
            result = self._session.solve(**changes)
        except InvalidProblem:
            if changes.pop("bfgs", None) is None:
                raise
            result = self._session.solve(**changes)
        if "bfgs" in changes:
            self.pairs.append(changes["bfgs"])
            del self.pairs[: -(self._options.bfgs_memory or len(self.pairs))]
        self._sent, self._is_sparse, counts = data, result.engine == "sparse", self.statistics
        counts.seconds += perf_counter() - began
        counts.solves += 1
        counts.iterations += result.iterations
        counts.elastic += elastic is not None
        vars(counts)[result.start] += 1
        return result


def _near(limits: Array) -> Array:
    return np.where(np.isinf(limits), limits, np.minimum(np.maximum(limits, -FARTHEST), FARTHEST))


def _same(new: Block, old: Block | None) -> bool:
    if new is old or old is None:
        return new is old
    if isinstance(new, np.ndarray):
        return bool((new == old).all())
    return new.indices is old.indices and bool((new.data == old.data).all())
