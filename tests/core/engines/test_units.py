"""Variables in wildly different units never excuse a violated constraint."""

import pytest

from tests.problems import WildUnits
from warmqp import Options, solve


def planted(seed):
    """Return a problem whose variables' units span sixteen orders, and its least objective."""
    wild = WildUnits(seed, most_variables=11, most_rows=5, span=8, equalities=1)
    return wild.problem(shift=6.062125599402006e-27), wild.least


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
