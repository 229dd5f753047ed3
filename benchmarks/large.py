"""Compare warmqp.minimize with Ipopt on large, sparse programs: python -m benchmarks.large

Each is solved from its first guess, and then four times more as its parameter moves, from the last answer and
with the solver's own warm start. Times are milliseconds in the solver, less those in the model's functions. A
solve counts if it is feasible to 1e-6 and first-order to 1e-5, which is checked here.
"""

import argparse
from collections.abc import Callable, Iterator
from statistics import geometric_mean, mean
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint
from threadpoolctl import threadpool_limits

import warmqp
from warmqp.compat._casadi import Model

from .programs import PROGRAMS, Program
from .tables import print_table

MOVES, FEASIBLE, STATIONARY = 4, 1e-6, 1e-5
HEADER = ["Program", "n", "m", "Cold, ms", "Ipopt", "Speed-up", "Warm, ms", "Ipopt", "Speed-up"]

# From x, p and what the last solve returned: seconds, x, the multipliers in warmqp's signs, and the like.
Solve = Callable[[np.ndarray, np.ndarray, Any], tuple[float, np.ndarray, np.ndarray, Any]]


class Stopwatch:
    """Adds up the time in the functions that it wraps."""

    seconds = 0.0

    def __call__(self, function: Callable[..., Any] | None) -> Callable[..., Any] | None:
        def timed(*arguments: Any) -> Any:
            began, value = perf_counter(), function(*arguments)
            self.seconds += perf_counter() - began
            return value

        return function and timed


def with_warmqp(program: Program, model: Model) -> Solve:
    limits = program.limits

    def solve(x: np.ndarray, p: np.ndarray, last: Any) -> Any:
        at, timed = model.at(p), Stopwatch()
        derivatives = timed(at.jacobian), timed(at.rows_hessian)
        rows = NonlinearConstraint(timed(at.rows), limits["lbg"], limits["ubg"], *derivatives)
        given = {"jac": timed(at.gradient), "hess": timed(at.objective_hessian), "constraints": rows}
        bounds, began = Bounds(limits["lbx"], limits["ubx"]), perf_counter()
        result = warmqp.minimize(timed(at.objective), x, bounds=bounds, warm_start=last, **given)
        seconds = perf_counter() - began - timed.seconds
        return seconds, result.x, np.r_[result.bound_multipliers, result.multipliers], result

    return solve


def with_ipopt(program: Program, exact: bool, limit: float) -> Solve:
    cold = {"print_level": 0, "sb": "yes", "tol": 1e-8, "bound_relax_factor": 0, "max_cpu_time": limit}
    cold["hessian_approximation"] = "exact" if exact else "limited-memory"
    warm = cold | {"warm_start_init_point": "yes", "mu_init": 1e-5}
    warm |= {f"warm_start_{push}_push": 1e-6 for push in ("bound", "slack_bound", "mult_bound")}
    quiet = {"print_time": False, "record_time": True}
    solvers = [
        ca.nlpsol("peer", "ipopt", program.nlp, quiet | {"ipopt": options}) for options in (cold, warm)
    ]

    def solve(x: np.ndarray, p: np.ndarray, last: Any) -> Any:
        start = {} if last is None else {"lam_x0": last["lam_x"], "lam_g0": last["lam_g"]}
        solver = solvers[last is not None]
        found, stats = solver(x0=x, p=p, **program.limits, **start), solver.stats()
        in_model = sum(seconds for name, seconds in stats.items() if name.startswith("t_wall_nlp_"))
        multipliers = -ca.vertcat(found["lam_x"], found["lam_g"]).full().ravel()
        return stats["t_wall_total"] - in_model, found["x"].full().ravel(), multipliers, found

    return solve


def is_solution(program: Program, at: Any, x: np.ndarray, multipliers: np.ndarray) -> bool:
    limits, values, gradient = program.limits, np.r_[x, at.rows(x)], at.gradient(x)
    above, below = values - np.r_[limits["lbx"], limits["lbg"]], np.r_[limits["ubx"], limits["ubg"]] - values
    residual = gradient - multipliers[: len(x)] - at.jacobian(x).T @ multipliers[len(x) :]
    products = multipliers * np.minimum(np.where(multipliers > 0, above, below), 1)
    error = np.abs(np.r_[residual, products]).max() / (1 + np.abs(gradient).max())
    return bool(min(above.min(), below.min()) >= -FEASIBLE and error <= STATIONARY)


def follow(program: Program, model: Model, solve: Solve, parameters: list[np.ndarray]) -> list[float] | None:
    """Return the cold time and the mean warm one, or None if a solve failed.

    The first solver's answers extend `parameters`, so that both solve the same programs.
    """
    x, last, times = program.x0, None, []
    for move in range(1 + MOVES):
        if move == len(parameters):
            parameters.append(program.next_p(x, parameters[-1]))
        seconds, x, multipliers, last = solve(x, parameters[move], last)
        if not is_solution(program, model.at(parameters[move]), x, multipliers):
            return None
        times.append(1e3 * seconds)
    return [times[0], mean(times[1:])]


def rows_of(names: list[str], exact: bool, limit: float) -> Iterator[list[object]]:
    ratios: tuple[list[float], list[float]] = [], []
    for name in names:
        program = PROGRAMS[name]()
        model, parameters = Model(program.nlp, False, exact), [program.p0]
        theirs = follow(program, model, with_ipopt(program, exact, limit), parameters)
        ours = follow(program, model, with_warmqp(program, model), parameters)
        row: list[object] = [name, f"{model.n:,}", f"{model.m:,}"]
        for k, found in enumerate(ratios):
            found += [theirs[k] / ours[k]] if ours and theirs else []
            row += [f"{times[k]:,.1f}" if times else "failed" for times in (ours, theirs)]
            row.append(f"{found[-1]:.2f}" if ours and theirs else "")
        yield row
    cold, warm = (f"{geometric_mean(found):.2f}" if found else "" for found in ratios)
    yield [f"Geometric mean of {len(ratios[0])}", "", "", "", "", cold, "", "", warm]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--programs", nargs="+", choices=PROGRAMS, default=list(PROGRAMS))
    parser.add_argument("--hessians", nargs="+", choices=["exact", "none"], default=["exact", "none"])
    parser.add_argument("--seconds", type=float, default=120, help="the limit for one solve by Ipopt")
    arguments = parser.parse_args(argv)
    for engine in ("dense", "sparse"):  # loads the kernels before any clock starts
        warmqp.Solver(warmqp.Problem(H=np.eye(2)), warmqp.Options(engine=engine)).solve()
    with threadpool_limits(1):
        for hessians in arguments.hessians:
            print("With exact Hessians:\n" if hessians == "exact" else "With first derivatives only:\n")
            print_table(HEADER, rows_of(arguments.programs, hessians == "exact", arguments.seconds))


if __name__ == "__main__":
    main()
