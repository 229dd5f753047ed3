"""Solve random sequences and check every claim. For a long run: python -m tests.fuzz 100000"""

import sys
import traceback
from collections import Counter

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


def main(solves, first_seed=0):
    counts, faults = Counter(), 0
    for seed in range(first_seed, first_seed + solves // (2 * STEPS)):
        try:
            counts.update(check_sequence(seed))
        except AssertionError as fault:
            line = traceback.extract_tb(fault.__traceback__)[-1]
            print(f"seed {seed}: {line.name}:{line.lineno} {fault}"[:200])
            faults += 1
    print(*(f"{status}: {count}" for status, count in counts.most_common()), f"faults: {faults}", sep="\n")
    return faults > 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
