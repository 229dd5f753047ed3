"""Solve random sequences and check every claim. For a long run: python -m tests.fuzz 100000"""

import sys
import traceback
from collections import Counter
from itertools import product

from tests import kkt, problems
from warmqp import Options, Solver, solve

STEPS = 10


def check_sequence(seed):
    """Return the statuses of one sequence, having checked each and compared it with a cold solve."""
    draw, statuses = problems.drawer(seed, 60 if seed % 10 == 0 else 12), []
    rng, solver = draw.rng, Solver(draw.problem(), Options(method=draw.rng.choice(["auto", "primal"]).item()))
    for step in range(STEPS):
        keywords = draw.change(solver.problem) if step else {}
        if rng.random() < 0.1:
            keywords["state"] = rng.integers(-2, 5, draw.n + draw.m)
        if rng.random() < 0.1:
            keywords["x0"] = 3 * rng.normal(size=draw.n) / draw.columns
        warm, problem = solver.solve(**keywords), solver.problem
        kkt.assert_trustworthy(problem, warm)
        cold = solve(problem)
        kkt.assert_trustworthy(problem, cold)
        assert (warm.status == "infeasible") == (cold.status == "infeasible")
        if "optimal" in (warm.status, cold.status):
            assert warm.status == cold.status
            kkt.assert_same_objective(problem, warm, cold)
        statuses += [warm.status, cold.status]
    return statuses


def finish(solver, options, **keywords):
    """Solve, and solve again for as long as a limit stops it."""
    result = solver.solve(options=options, **keywords)
    for _ in range(5000):
        if result.status != "iteration_limit":
            break
        result = solver.solve(options=options)
    return result


def check_options(seed):
    """Return the statuses of one sequence with random options and rounded Hessians, having checked each.

    `inaccurate` claims nothing, so it is counted and not refused.
    """
    draw, statuses = problems.drawer(seed, 40 if seed % 10 == 0 else 12), []
    rng, solver = draw.rng, Solver(draw.problem())
    for step in range(STEPS):
        options = problems.random_options(rng)
        keywords = draw.change(solver.problem) if step else {}
        if "H" in keywords and rng.random() < 0.5:
            keywords["H"] = problems.rounded(rng, keywords["H"], 10 ** rng.uniform(-16, -6))
        if rng.random() < 0.1:
            keywords["x0"] = 3 * rng.normal(size=draw.n) / draw.columns
        for result in finish(solver, options, **keywords), finish(Solver(solver.problem), options):
            if result.status != "inaccurate":
                kkt.assert_true_under(solver.problem, result, options)
            statuses.append(result.status)
    return statuses


def check_sparse(seed):
    """Return the statuses of one sequence in the sparse engine, having held it to the dense one."""
    draw, statuses = problems.drawer(seed, 40 if seed % 10 == 0 else 12), []
    rng, options = draw.rng, Options(engine="sparse")
    solver = Solver(draw.problem(), options)
    for step in range(STEPS):
        keywords = draw.change(solver.problem) if step else {}
        if rng.random() < 0.1:
            keywords["state"] = rng.integers(-2, 5, draw.n + draw.m)
        if rng.random() < 0.1:
            keywords["x0"] = 3 * rng.normal(size=draw.n) / draw.columns
        if rng.random() < 0.1:
            keywords["cold"] = True
        elastic = draw.weight * 10.0 ** rng.integers(-1, 4) if rng.random() < 0.15 else None
        result, problem = solver.solve(**keywords, elastic=elastic), solver.problem
        if result.engine == "dense":
            solver = Solver(problem, options)
            statuses.append("left to the dense engine")
            continue
        compare_engines(problem, result, solve(problem, elastic=elastic), elastic)
        statuses.append(f"{result.status} (sparse)")
    return statuses


def compare_engines(problem, result, dense, elastic):
    if elastic is not None:
        if result.status != "unbounded":
            kkt.assert_elastic(problem, result, elastic)
        return
    kkt.assert_trustworthy(problem, result)
    assert (result.status == "infeasible") == (dense.status == "infeasible")
    if "optimal" in (result.status, dense.status):
        assert result.status == dense.status
        kkt.assert_same_objective(problem, result, dense)


def main(solves, first_seed=0):
    counts, faults = Counter(), 0
    seeds = range(first_seed, first_seed + solves // (5 * STEPS))
    for seed, check in product(seeds, (check_sequence, check_options, check_sparse)):
        try:
            counts.update(check(seed))
        except AssertionError as fault:
            line = traceback.extract_tb(fault.__traceback__)[-1]
            print(f"{check.__name__}({seed}): {line.name}:{line.lineno} {fault}"[:200])
            faults += 1
    print(*(f"{status}: {count}" for status, count in counts.most_common()), f"faults: {faults}", sep="\n")
    return faults > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
