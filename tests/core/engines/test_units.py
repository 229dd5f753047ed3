"""Variables in wildly different units never excuse a violated constraint."""

import numpy as np
import pytest

from warmqp import Options, Problem, solve


def planted(seed):
    """Return a problem whose variables' units span sixteen orders, and its least objective."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 12), rng.integers(0, 6)
    R = np.triu(rng.normal(size=(n, n))) * (np.arange(n) < rng.integers(1, n))[:, None]
    R *= rng.random(n) < 0.8
    side, A, equal = rng.integers(-1, 2, n), rng.normal(size=(m, n)), np.arange(m) < 1
    x, u = np.where(side, side, rng.uniform(-1, 1, n)), rng.random(m) * (rng.random(m) < 0.5)
    lbA = A @ x - np.where((u > 0) | equal, 0, rng.random(m))
    c, s = A.T @ u - side * rng.random(n) - R.T @ R @ x, 10 ** rng.uniform(-8, 8, n)
    H = (R * s).T @ (R * s) + 6.062125599402006e-27 * np.eye(n)
    problem = Problem(H, c * s, A * s, -1 / s, 1 / s, lbA, np.where(equal, lbA, np.inf))
    return problem, c @ x + 0.5 * np.sum((R @ x) ** 2)


@pytest.mark.parametrize("method", ["auto", "primal"])
def test_success_means_feasible(method):
    results = [solve(planted(seed)[0], Options(method=method, iteration_limit=1000)) for seed in range(400)]
    assert max(result.primal_residual for result in results if result.success) < 1e-6
    assert all(result.status != "infeasible" for result in results)
    assert sum(result.success for result in results) > 360


def test_a_real_residual_gives_neither_a_false_solution_nor_a_false_conflict():
    problem, least = planted(79)
    result = solve(problem)
    assert result.status == "inaccurate" or (result.success and result.objective == pytest.approx(least))


def test_a_solve_that_rounding_makes_cycle_ends():
    assert solve(planted(4)[0]).status in ("optimal", "inaccurate")
