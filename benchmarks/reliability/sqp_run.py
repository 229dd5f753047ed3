"""An SQP run of some hundreds of steps that sends BFGS pairs, and the checks that none went astray.

It minimizes the chained Rosenbrock function in a box and in a ball that cuts off the free minimizer.
"""

import random
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import rosen, rosen_der

from warmqp import Problem, Result
from warmqp_client import Session

from .report import Report, require

Array = NDArray[np.float64]

N, RADIUS_SQUARED, BOX = 60, 55.0, 2.0
START = np.resize([-0.9, 0.8], N)
FIRST_PROBLEM = Problem(H=np.eye(N), A=np.zeros((1, N)))
MAX_STEPS, STEP_TOLERANCE = 2000, 1e-7


class Subproblems(Protocol):
    @property
    def solve(self) -> Callable[..., Result]: ...


@dataclass
class Run:
    x: Array
    steps: int = 0
    pairs: list[tuple[Array, Array]] = field(default_factory=list)


def minimize(solver: Subproblems, before_step: Callable[[int], None] = lambda step: None) -> Run:
    run, pair, penalty = Run(START), None, 1.0
    while run.steps < MAX_STEPS:
        x, gradient = run.x, rosen_der(run.x)
        before_step(run.steps)
        bounds = {"lb": -BOX - x, "ub": BOX - x, "ubA": RADIUS_SQUARED - x @ x}
        result = solver.solve(bfgs=pair, c=gradient, A=2 * x, **bounds)
        require(result.success, f"subproblem {run.steps} was solved")
        require(result.start != "cold" or not run.steps, f"subproblem {run.steps} started warm")
        run.steps += 1
        if np.abs(result.x).max() < STEP_TOLERANCE:
            return run
        multiplier = -result.multipliers[N]
        penalty = max(penalty, 2 * multiplier)
        s = _line_search(x, result.x, gradient, penalty)
        run.x, pair = x + s, (s, rosen_der(x + s) - gradient + 2 * multiplier * s)
        run.pairs.append(pair)
    raise AssertionError("the run did not converge")


def _line_search(x: Array, step: Array, gradient: Array, penalty: float) -> Array:
    def violation(point: Array) -> float:
        return penalty * max(point @ point - RADIUS_SQUARED, 0.0)

    merit, slope, length = rosen(x) + violation(x), gradient @ step - violation(x), 1.0
    while rosen(x + length * step) + violation(x + length * step) > merit + 1e-4 * length * slope + 1e-12:
        length /= 2
    return length * step


def check(run: Run, session: Session, undisturbed: Run) -> Report:
    """A pair that was lost or applied twice would show in the revision, and in H."""
    H = np.eye(N)
    for s, y in run.pairs:
        Hs = H @ s
        if s @ y < 0.2 * (s @ Hs):
            weight = 0.8 * (s @ Hs) / (s @ Hs - s @ y)
            y = weight * y + (1 - weight) * Hs
        H = H - np.outer(Hs, Hs) / (s @ Hs) + np.outer(y, y) / (s @ y)
    hessian_error = np.abs(session.problem.H - H).max() / np.abs(H).max()
    distance = np.abs(run.x - undisturbed.x).max()
    require(session.revision == run.steps, "there is one revision for each step")
    require(hessian_error < 1e-8, f"H holds each pair once (error {hessian_error:.1e})")
    require(distance < 1e-5, f"the answer is the undisturbed one (distance {distance:.1e})")
    return {
        "steps": run.steps,
        "revisions": session.revision,
        "relative error of H against the pairs sent": hessian_error,
        "distance from the undisturbed answer": distance,
    }


class Saboteur:
    """A `before_step` that strikes at the chosen steps, each time at a random moment of the request."""

    def __init__(self, steps: set[int], strike: Callable[[], None], rng: random.Random) -> None:
        self.strikes = 0
        self._steps, self._strike, self._rng = steps, strike, rng
        self._timer: threading.Timer | None = None
        self._last_call, self._step_seconds = 0.0, 0.01

    def __call__(self, step: int) -> None:
        now = time.perf_counter()
        self._step_seconds, self._last_call = min(self._step_seconds, now - self._last_call), now
        if step in self._steps:
            self.finish()
            self.strikes += 1
            self._timer = threading.Timer(self._rng.uniform(0, self._step_seconds), self._strike)
            self._timer.start()

    def finish(self) -> None:
        if self._timer is not None:
            self._timer.join()
