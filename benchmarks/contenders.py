"""The solvers that are timed, each driven in the quickest way that its interface allows.

A contender is made from a sequence's first step. `encode` turns a step into the solver's own arguments and
is never timed. `start` sets up and solves the first step, and `advance` updates and solves a later one.
`answer` turns what they returned into x and multipliers of our sign, or None if the solver gave up.
"""

from typing import Any, Protocol

import casadi
import daqp
import numpy as np
import piqp
import quadprog
from proxsuite import proxqp

import warmqp

from .sequences import Array, Step

TOLERANCE = 1e-8
Answer = tuple[Array, Array] | None


class Contender(Protocol):
    def __init__(self, first: Step) -> None: ...
    def encode(self, step: Step) -> Any: ...
    def start(self, encoded: Any) -> Any: ...
    def advance(self, encoded: Any) -> Any: ...
    def answer(self, returned: Any) -> Answer: ...


def _limits(step: Step) -> tuple[Array, Array]:
    data = step.data
    return np.concatenate([data["lb"], data["lbA"]]), np.concatenate([data["ub"], data["ubA"]])


class Warmqp:
    """Default options, and whole matrices when they change."""

    options = warmqp.Options()

    def __init__(self, first: Step) -> None:
        pass

    def encode(self, step: Step) -> dict[str, Any]:
        return {name: step.data[name] for name in step.changed}

    def start(self, encoded: dict[str, Any]) -> warmqp.Result:
        self._solver = warmqp.Solver(warmqp.Problem(**encoded), self.options)
        return self._solver.solve()

    def advance(self, encoded: dict[str, Any]) -> warmqp.Result:
        return self._solver.solve(**encoded)

    def answer(self, returned: warmqp.Result) -> Answer:
        return (returned.x, returned.multipliers) if returned.success else None


class WarmqpPairs(Warmqp):
    """The BFGS pair in place of H."""

    def encode(self, step: Step) -> dict[str, Any]:
        changes = super().encode(step)
        if step.bfgs is not None and changes.pop("H", None) is not None:
            changes["bfgs"] = step.bfgs
        return changes


class WarmqpPrimal(Warmqp):
    options = warmqp.Options(method="primal")


class Daqp:
    """One model, told only of the data that changed, which keeps its working set."""

    EQUALITY = 5

    def __init__(self, first: Step) -> None:
        self._sense = (self.EQUALITY * np.equal(*_limits(first))).astype(np.intc)

    def encode(self, step: Step) -> dict[str, Array]:
        changes = {"f" if name == "c" else name: step.data[name] for name in step.changed & {"H", "c", "A"}}
        if len(changes) < len(step.changed):
            changes["blower"], changes["bupper"] = np.clip(_limits(step), -1e30, 1e30)
        return changes

    def start(self, encoded: dict[str, Array]) -> Any:
        self._model = daqp.Model()
        self._model.settings = {"primal_tol": TOLERANCE, "iter_limit": 100_000}
        self._model.setup(**encoded, sense=self._sense.copy())
        return self._model.solve()

    def advance(self, encoded: dict[str, Array]) -> Any:
        if encoded:
            self._model.update(**encoded)
        return self._model.solve()

    def answer(self, returned: Any) -> Answer:
        x, _, flag, details = returned
        return (np.asarray(x), -np.asarray(details["lam"])) if flag > 0 else None


class Quadprog:
    """It has no warm start. It takes one-sided constraints C'x ≥ b, with the equalities first."""

    def __init__(self, first: Step) -> None:
        pass

    def encode(self, step: Step) -> Any:
        (lower, upper), data = _limits(step), step.data
        pick = np.eye(len(lower))
        ranged = lower < upper
        below, above = ranged & (lower > -np.inf), ranged & (upper < np.inf)
        sides = np.vstack([pick[~ranged], pick[below], -pick[above]])
        normals = sides @ np.vstack([np.eye(len(data["c"])), data["A"]])
        levels = np.concatenate([lower[~ranged], lower[below], -upper[above]])
        constraints = (normals.T, levels, np.count_nonzero(~ranged)) if len(levels) else ()
        return (data["H"], -data["c"], *constraints), sides

    def advance(self, encoded: Any) -> Any:
        return quadprog.solve_qp(*encoded[0]), encoded[1]

    start = advance

    def answer(self, returned: Any) -> Answer:
        (x, _, _, _, multipliers, _), sides = returned
        return x, multipliers[: len(sides)] @ sides


class Qpoases:
    """Hot-started through CasADi, which adds some tens of microseconds to a call."""

    def __init__(self, first: Step) -> None:
        self._m, self._n = first.data["A"].shape

    def encode(self, step: Step) -> dict[str, Any]:
        renamed = {"c": "g", "lb": "lbx", "ub": "ubx"}
        return {renamed.get(name, name.lower()): casadi.DM(array) for name, array in step.data.items()}

    def start(self, encoded: dict[str, Any]) -> Any:
        dense = {"h": casadi.Sparsity.dense(self._n, self._n), "a": casadi.Sparsity.dense(self._m, self._n)}
        options = {"printLevel": "none", "nWSR": 100_000, "error_on_fail": False}
        self._function = casadi.conic("subproblem", "qpoases", dense, options)
        return self._function(**encoded)

    def advance(self, encoded: dict[str, Any]) -> Any:
        return self._function(**encoded)

    def answer(self, returned: Any) -> Answer:
        x, of_bounds, of_rows = (np.ravel(returned[name].full()) for name in ("x", "lam_x", "lam_a"))
        return (x, -np.concatenate([of_bounds, of_rows])) if self._function.stats()["success"] else None


class _SplitRows:
    """For solvers that take the equality rows apart from the others."""

    def __init__(self, first: Step) -> None:
        self._equal = first.data["lbA"] == first.data["ubA"]
        self._n = len(first.data["c"])

    def _split(self, step: Step, names: str, order: Any, infinity: float) -> dict[str, Array]:
        """Name the pieces H, c, A=, b=, A≤, lower, upper, lb and ub, and leave out unchanged matrices."""
        data, equal = step.data, self._equal
        pieces = [data["H"], data["c"], data["A"][equal], data["lbA"][equal], data["A"][~equal]]
        limits = [data["lbA"][~equal], data["ubA"][~equal], data["lb"], data["ub"]]
        pieces += [np.clip(limit, -infinity, infinity) for limit in limits]
        kept = {0: "H" in step.changed, 2: "A" in step.changed, 4: "A" in step.changed}
        named = enumerate(zip(names.split(), pieces, strict=True))
        return {name: np.array(piece, order=order) for k, (name, piece) in named if kept.get(k, True)}

    def _multipliers(self, of_bounds: Array, of_equalities: Array, of_others: Array) -> Array:
        of_rows = np.empty(len(self._equal))
        of_rows[self._equal], of_rows[~self._equal] = of_equalities, of_others
        return -np.concatenate([of_bounds, of_rows])


class Piqp(_SplitRows):
    """The dense interior-point solver, updated in place."""

    kind = piqp.DenseSolver

    def encode(self, step: Step) -> dict[str, Array]:
        return self._split(step, "P c A b G h_l h_u x_l x_u", "F", np.inf)

    def start(self, encoded: dict[str, Array]) -> Any:
        self._solver = self.kind()
        self._solver.settings.eps_abs = self._solver.settings.eps_duality_gap_abs = TOLERANCE
        self._solver.setup(**encoded)
        return self._solver.solve()

    def advance(self, encoded: dict[str, Array]) -> Any:
        self._solver.update(**encoded)
        return self._solver.solve()

    def answer(self, returned: Any) -> Answer:
        found = self._solver.result
        multipliers = self._multipliers(found.z_bu - found.z_bl, found.y, found.z_u - found.z_l)
        return (found.x, multipliers) if returned == piqp.PIQP_SOLVED else None


class Proxqp(_SplitRows):
    """The dense solver with box constraints, started from its last result."""

    def encode(self, step: Step) -> dict[str, Array | None]:
        return dict.fromkeys("HAC") | self._split(step, "H g A b C l u l_box u_box", "C", 1e20)

    def start(self, encoded: dict[str, Array]) -> None:
        self._qp = proxqp.dense.QP(self._n, len(encoded["b"]), len(encoded["l"]), True)
        settings = self._qp.settings
        settings.eps_abs = settings.eps_duality_gap_abs = TOLERANCE
        settings.check_duality_gap, settings.max_iter = True, 200
        settings.eps_primal_inf = settings.eps_dual_inf = 0  # by default it calls many of these infeasible
        self._qp.init(**encoded)
        self._qp.solve()
        settings.initial_guess = proxqp.InitialGuess.WARM_START_WITH_PREVIOUS_RESULT

    def advance(self, encoded: dict[str, Array]) -> None:
        self._qp.update(**encoded)
        self._qp.solve()

    def answer(self, returned: None) -> Answer:
        found = self._qp.results
        multipliers = self._multipliers(found.z[-self._n :], found.y, found.z[: -self._n])
        return (found.x, multipliers) if found.info.status == proxqp.PROXQP_SOLVED else None


OURS: dict[str, type[Contender]] = {"warmqp": Warmqp, "pairs": WarmqpPairs, "primal": WarmqpPrimal}
PEERS: dict[str, type[Contender]] = {
    "DAQP": Daqp,
    "quadprog": Quadprog,
    "PIQP": Piqp,
    "ProxQP": Proxqp,
    "qpOASES": Qpoases,
}
