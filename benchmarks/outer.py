"""Compare warmqp.minimize with SciPy's SLSQP on small CUTEst problems: python -m benchmarks.outer

The problems are the S2MPJ translations in the package optiprofiler, at their default sizes and starting
points, and are chosen by kind and size alone. Both solvers get first derivatives, tol=1e-8 and at most 500
iterations. A problem is solved if the last point violates nothing by more than 1e-6, and either meets the
first-order conditions to 1e-4, with multipliers that are fitted here, or comes within 1e-5 of the objective
at the other solver's point that does. A success is false if it is claimed at any other point that misses the
violation or the first-order conditions a hundredfold. Running out of time is a failure. Some problems with
no objective are data fits whose equations cannot all hold, so no solver can reach the total there.
"""

import argparse
import csv
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib.resources import files
from itertools import chain
from statistics import median
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, minimize, nnls
from threadpoolctl import threadpool_limits

import warmqp
from warmqp._internal.solving import load_kernels

from . import cutest
from .tables import print_table

METHODS: dict[str, Any] = {"warmqp.minimize": warmqp.minimize, "SLSQP": "SLSQP"}
FEASIBLE, STATIONARY, LEVEL, FAR = 1e-6, 1e-4, 1e-5, 100
HOCK_SCHITTKOWSKI = {f"HS{number}" for number in range(1, 120)}
TITLES = {
    "hs": "Hock–Schittkowski",
    "constrained": "Others with constraints, n and m ≤ 20",
    "equations": "No objective, n and m ≤ 10",
    "bounds": "Bounds or nothing, n ≤ 5",
}
HEADER = [
    "Problems",
    "Solver",
    "Solved",
    "False successes",
    "Out of time",
    "Median gradients",
    "Lower objective",
]
LEGEND = """\
The last two columns count the problems that both solved. An objective is lower if it beats the other
solver's by 1e-4 of its size, or of 1 if that is larger."""


@dataclass(frozen=True)
class Run:
    """How a solve ended. The defaults stand for one that returned no point."""

    late: bool = False
    claimed: bool = False
    gradients: int = 0
    objective: float = np.nan
    violation: float = np.inf
    stationarity: float = np.inf

    def within(self, factor: float) -> bool:
        return self.violation <= factor * FEASIBLE and self.stationarity <= factor * STATIONARY

    def verdict(self, rival: "Run") -> str:
        level = rival.within(1) and abs(self.objective - rival.objective) <= LEVEL * max(
            1, abs(rival.objective)
        )
        if self.within(1) or (level and self.violation <= FEASIBLE):
            return "solved"
        return "late" if self.late else "false" if self.claimed and not self.within(FAR) else "failed"


class OutOfTime(Exception):
    pass


def group_of(entry: dict[str, str]) -> str | None:
    """Place a line of optiprofiler's catalogue."""
    size = max(int(entry["dim"]), int(entry["mcon"]))
    if entry["problem_name"] in HOCK_SCHITTKOWSKI:
        return "hs"
    if entry["ptype"] in ("u", "b"):
        return "bounds" if size <= 5 else None
    if entry["isfeasibility"] == "1":
        return "equations" if size <= 10 else None
    return "constrained" if size <= 20 else None


def names_in(group: str) -> list[str]:
    catalogue = files("optiprofiler.problem_libs.s2mpj").joinpath("probinfo_python.csv").read_text()
    entries = csv.DictReader(catalogue.splitlines())
    return [entry["problem_name"] for entry in entries if group_of(entry) == group]


def inequalities(problem: Any, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write every bound and constraint as slack(x) ≥ 0, and return the slacks and their gradients."""
    blocks = [(x, np.eye(len(x)), problem.xl, problem.xu)]
    for c in cutest.constraints(problem):
        value, jacobian = (c.A @ x, c.A) if isinstance(c, LinearConstraint) else (c.fun(x), c.jac(x))
        blocks.append((value, jacobian, c.lb, c.ub))
    slacks = np.concatenate([np.r_[value - lower, upper - value] for value, _, lower, upper in blocks])
    normals = np.vstack([sign * jacobian for _, jacobian, _, _ in blocks for sign in (1, -1)])
    return slacks[slacks != np.inf], normals[slacks != np.inf]


def errors_at(problem: Any, x: np.ndarray) -> tuple[float, float]:
    """Return the largest violation, and the error in the first-order conditions relative to the gradient."""
    gradient, (slacks, normals) = problem.grad(x), inequalities(problem, x)
    if not all(np.isfinite(values).all() for values in (x, gradient, slacks, normals)):
        return np.inf, np.inf
    # One fit of multipliers λ ≥ 0 covers both stationarity, N'λ = g, and complementarity, slack·λ = 0.
    system = np.vstack([normals.T, np.diag(np.maximum(slacks, 0))])
    target = np.r_[gradient, np.zeros(len(slacks))]
    misfit = nnls(system, target, maxiter=100_000)[1] if len(slacks) else np.linalg.norm(gradient)
    return -slacks.min(initial=0), misfit / max(1, float(np.linalg.norm(gradient)))


def run(problem: Any, method: Callable[..., Any] | str, seconds: float) -> Run:
    deadline, gradients = time.process_time() + seconds, 0

    def objective(x: np.ndarray) -> float:
        if time.process_time() > deadline:
            raise OutOfTime
        return problem.fun(x)

    def gradient(x: np.ndarray) -> np.ndarray:
        nonlocal gradients
        gradients += 1
        return problem.grad(x)

    given = cutest.arguments(problem) | {"fun": objective, "jac": gradient}
    try:
        result = minimize(**given, method=method, tol=1e-8, options={"maxiter": 500})
    except OutOfTime:
        return Run(late=True)
    except ValueError:  # the solver refuses the problem, as when a function is NaN at the start
        return Run()
    return Run(False, result.success, gradients, problem.fun(result.x), *errors_at(problem, result.x))


def verdicts_of(pair: list[Run]) -> list[str]:
    return [pair[0].verdict(pair[1]), pair[1].verdict(pair[0])]


def compare(name: str, seconds: float, verbose: bool) -> list[Run]:
    problem = cutest.load(name)
    pair = [run(problem, method, seconds) for method in METHODS.values()]
    if verbose:
        cells = (
            f"{v:6} {r.gradients:4} {r.objective:15.8g}" for v, r in zip(verdicts_of(pair), pair, strict=True)
        )
        print(f"{name:12}", *cells, sep="    ", file=sys.stderr, flush=True)
    return pair


def rows_of(group: str, seconds: float, verbose: bool) -> Iterator[list[object]]:
    pairs = [compare(name, seconds, verbose) for name in names_in(group)]
    shared = [pair for pair in pairs if verdicts_of(pair) == ["solved", "solved"]]
    for k, solver in enumerate(METHODS):
        count = Counter(verdicts_of(pair)[k] for pair in pairs)
        gradients = median([pair[k].gradients for pair in shared] or [np.nan])
        objectives = [(pair[k].objective, pair[1 - k].objective) for pair in shared]
        lower = sum(own < other - 1e-4 * max(1, abs(other)) for own, other in objectives)
        solved = f"{count['solved']} of {len(pairs)}"
        yield [TITLES[group], solver, solved, count["false"], count["late"], f"{gradients:g}", lower]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", nargs="+", choices=TITLES, default=list(TITLES))
    parser.add_argument("--seconds", type=float, default=10, help="of processor time, for each solve")
    parser.add_argument("--verbose", action="store_true", help="print every problem on standard error")
    arguments = parser.parse_args(argv)
    load_kernels()  # before any clock starts
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        groups = (rows_of(group, arguments.seconds, arguments.verbose) for group in arguments.groups)
        print_table(HEADER, chain.from_iterable(groups))
    print(LEGEND)


if __name__ == "__main__":
    main()
