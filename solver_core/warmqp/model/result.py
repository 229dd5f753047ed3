"""The outcome of a solve."""

from collections.abc import Iterable
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import Array
from .log import Iteration


class Status(StrEnum):
    """How a solve ended; docs/statuses.md says what to do about each."""

    OPTIMAL = "optimal"
    LOCAL_MINIMUM = "local_minimum"
    DEAD_POINT = "dead_point"
    RELAXED = "relaxed"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    DEGREES_OF_FREEDOM_LIMIT = "degrees_of_freedom_limit"
    INACCURATE = "inaccurate"


STATUSES = tuple(Status)
METHODS = ("dual", "primal")
ENGINES = ("dense", "sparse")
STARTS = ("cold", "warm", "hot")

# A result is one array, which the kernels fill and the properties read, because making a dozen Python
# objects takes longer than a small hot solve. These slots come first, then x, Ax, multipliers and state.
STATUS, METHOD, START, ITERATIONS, OBJECTIVE, PRIMAL_RESIDUAL, DUAL_RESIDUAL, UNIQUE, N, M, HEAD = range(11)

FIELDS = (
    *("status", "x", "objective", "Ax", "multipliers", "state", "iterations", "method", "start"),
    *("primal_residual", "dual_residual", "unique", "certificate", "log", "engine"),
)


class Result:
    """The outcome of one solve. No later solve changes it."""

    _data: Array
    _certificate: Array | None = None
    _log: tuple[Iteration, ...] | None = None
    _engine = "dense"

    def __init__(
        self,
        *,
        status: Status | str,
        x: ArrayLike,
        objective: float,
        Ax: ArrayLike,
        multipliers: ArrayLike,
        state: ArrayLike,
        iterations: int,
        method: str,
        start: str,
        primal_residual: float,
        dual_residual: float,
        unique: bool,
        certificate: ArrayLike | None = None,
        log: Iterable[Iteration] | None = None,
        engine: str = "dense",
    ) -> None:
        n, m = np.size(x), np.size(Ax)
        if not np.size(multipliers) == np.size(state) == n + m:
            raise ValueError(f"multipliers and state must have length n + m = {n + m}")
        codes = (STATUSES.index(Status(status)), METHODS.index(method), STARTS.index(start))
        head = (*codes, iterations, objective, primal_residual, dual_residual, unique, n, m)
        self._data = np.concatenate([head, x, Ax, multipliers, state], dtype=np.float64)
        self._certificate = None if certificate is None else np.array(certificate, np.float64)
        self._log = None if log is None else tuple(log)
        self._engine = ENGINES[ENGINES.index(engine)]

    @property
    def status(self) -> Status:
        return STATUSES[int(self._data[STATUS])]

    @property
    def success(self) -> bool:
        """Whether x is a minimizer: the status is `optimal` or `local_minimum`."""
        return self.status in (Status.OPTIMAL, Status.LOCAL_MINIMUM)

    @property
    def x(self) -> Array:
        """The last point. It is always finite."""
        return self._data[HEAD : HEAD + int(self._data[N])]

    @property
    def objective(self) -> float:
        """constant + c'x + ½ x'Hx, without any elastic penalty."""
        return float(self._data[OBJECTIVE])

    @property
    def Ax(self) -> Array:
        return self._block(0)[int(self._data[N]) :]

    @property
    def multipliers(self) -> Array:
        """λ, bounds first: Hx + c = λ[:n] + A'λ[n:], with λ ≥ 0 at a lower bound and ≤ 0 at an upper."""
        return self._block(1)

    @property
    def state(self) -> NDArray[np.int64]:
        """Bounds first: -2 below, -1 above, 0 free, 1 lower, 2 upper, 3 equality, 4 temporarily fixed."""
        return self._block(2).astype(np.int64)

    @property
    def iterations(self) -> int:
        return int(self._data[ITERATIONS])

    @property
    def method(self) -> str:
        """The method that finished: "dual" or "primal"."""
        return METHODS[int(self._data[METHOD])]

    @property
    def engine(self) -> str:
        """The engine that gave this result: "dense" or "sparse"."""
        return self._engine

    @property
    def start(self) -> str:
        """What was reused: "cold" (nothing), "warm" (the working set) or "hot" (its factors too)."""
        return STARTS[int(self._data[START])]

    @property
    def primal_residual(self) -> float:
        """The largest violation of a bound or a row."""
        return float(self._data[PRIMAL_RESIDUAL])

    @property
    def dual_residual(self) -> float:
        """The largest entry of |Hx + c - λ[:n] - A'λ[n:]|."""
        return float(self._data[DUAL_RESIDUAL])

    @property
    def unique(self) -> bool:
        """Whether x was shown to be a strict minimizer. It is false at a weak one."""
        return bool(self._data[UNIQUE])

    @property
    def certificate(self) -> Array | None:
        """The proof of `infeasible` (n + m weights) or of `unbounded` (a ray); otherwise None."""
        return self._certificate

    @property
    def log(self) -> tuple[Iteration, ...] | None:
        """With `Options(log=True)`, one record for each iteration; otherwise None."""
        return self._log

    def _block(self, index: int) -> Array:
        size = (len(self._data) - HEAD) // 3
        return self._data[HEAD + index * size : HEAD + (index + 1) * size]

    def __getstate__(self) -> dict[str, Any]:
        """The default engine is left out, so that an earlier release can read a dense result."""
        return {name: getattr(self, name) for name in FIELDS if name != "engine" or self._engine != "dense"}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        Result.__init__(self, **fields)

    def __repr__(self) -> str:
        return (
            f"<Result: {self.status}, objective={self.objective:.10g}, iterations={self.iterations}, "
            f"method={self.method}, start={self.start}>"
        )
