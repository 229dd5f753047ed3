"""How the time of a pivot and a solver's memory grow with n, and what starting up costs."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from time import perf_counter

import numpy as np

import warmqp
from warmqp._internal.solving import load_kernels

from .tables import print_table

SIZES = (200, 500, 1000, 2000)
FIRST_SOLVE = "import warmqp; assert warmqp.solve(warmqp.Problem(H=[[1]], c=[1], lb=0)).success"


def pivots() -> None:
    load_kernels()
    rows = []
    for n in SIZES:
        problem = _dense_problem(n)
        row = [n, problem.m]
        for method in ("dual", "primal"):
            seconds, held = _measure(problem, warmqp.Options(method=method))
            row += [f"{1e6 * seconds:,.0f}", f"{1e9 * seconds / n**2:.2f}"]
        rows.append([*row, f"{held / 2**20:.1f}", f"{held / (8 * (5 * n * n + 3 * problem.m * n)):.2f}"])
    titles = ["dual, µs a pivot", "ns / n²", "primal, µs a pivot", "ns / n²", "MiB held", "/ 8(5n² + 3mn)"]
    print_table(["n", "m", *titles], rows)


def _dense_problem(n: int) -> warmqp.Problem:
    random = np.random.default_rng(n)
    G, A = random.normal(size=(2, n, n)) / np.sqrt(n)
    return warmqp.Problem(G.T @ G + np.eye(n), 2 * random.normal(size=n), A[: n // 2], -1, 1, -0.5, 0.5)


def _measure(problem: warmqp.Problem, options: warmqp.Options) -> tuple[float, int]:
    """Return the seconds an iteration of hot re-solves, and the bytes that the solver holds."""
    tracemalloc.start()
    solver = warmqp.Solver(problem)
    solver.solve()
    solver.solve(options=options)
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    random, best = np.random.default_rng(0), np.inf
    for _ in range(5):
        c = problem.c + random.normal(size=problem.n) * min(1, 200 / problem.n)
        began = perf_counter()
        result = solver.solve(c=c, options=options)
        best = min(best, (perf_counter() - began) / result.iterations)
        assert result.success and result.start == "hot"
    return best, held


def start_up() -> None:
    with tempfile.TemporaryDirectory() as cache:
        times = []
        for _ in range(6):
            began = perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(
                [sys.executable, "-c", FIRST_SOLVE], env=environment, check=True, capture_output=True
            )
            times.append(perf_counter() - began)
    rows = [["the first time, compiling", f"{times[0]:.1f}"], ["afterwards", f"{np.median(times[1:]):.2f}"]]
    print_table(["Start Python, import and solve", "seconds"], rows)
