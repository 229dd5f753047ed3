"""Time `solver="warmqp"` against `solver="daqp"` through qpsolvers: `python -m benchmarks.adapters`.

The problems are those of differential inverse kinematics: damped least squares in a Jacobian that drifts,
with speed limits as rows of G, as mink and pink pose them. Both matrices and vectors are new at each step.
"""

from time import perf_counter

import numpy as np
import qpsolvers

from warmqp.compat import register_qpsolvers

from .tables import print_table

STEPS, ROUNDS = 200, 15
TARGETS = {7: 1.0, 40: 2.0}  # how many times as fast as DAQP, by the number of variables


def sequence(n: int, limits: str) -> list[qpsolvers.Problem]:
    rng, tasks = np.random.default_rng(n), max(6, 3 * n // 4)
    sizes, phases = rng.normal(size=(tasks, n + 1)), rng.uniform(0, 2 * np.pi, (tasks, n + 1))
    problems = []
    for t in 0.005 * np.arange(STEPS):
        drifting = sizes * np.sin(t + phases)
        J, error, room = drifting[:, :n], drifting[:, n], 0.1 + 0.05 * np.sin(t + phases[0, :n])
        P, q = J.T @ J + 1e-3 * np.eye(n), -np.sqrt(n / 7) * J.T @ error
        if limits == "rows":
            problems.append(qpsolvers.Problem(P, q, np.vstack([np.eye(n), -np.eye(n)]), np.r_[room, room]))
        else:
            problems.append(qpsolvers.Problem(P, q, lb=-room, ub=room))
    return problems


def run(problems: list[qpsolvers.Problem], solver: str) -> tuple[float, list[qpsolvers.Solution]]:
    started = perf_counter()
    solutions = [qpsolvers.solve_problem(problem, solver=solver) for problem in problems]
    return (perf_counter() - started) / len(problems), solutions


def row(n: int, limits: str) -> list[object]:
    problems, best = sequence(n, limits), {"warmqp": np.inf, "daqp": np.inf}
    for ours, theirs in zip(run(problems, "warmqp")[1], run(problems, "daqp")[1], strict=True):
        if not (ours.is_optimal(1e-7) and theirs.found and abs(ours.obj - theirs.obj) < 1e-5):
            raise SystemExit(f"the solvers disagree at n = {n}")
    for _ in range(ROUNDS):
        for solver in best:
            best[solver] = min(best[solver], run(problems, solver)[0])
    times = (f"{1e6 * seconds:.1f}" for seconds in best.values())
    return [n, limits, *times, f"{best['daqp'] / best['warmqp']:.2f}", f"{TARGETS[n]:g}"]


def main() -> None:
    register_qpsolvers()
    titles = ("Variables", "Limits as", "warmqp, µs", "DAQP, µs", "Speed-up", "Target")
    print_table(titles, (row(n, limits) for n in TARGETS for limits in ("rows", "bounds")))


if __name__ == "__main__":
    main()
