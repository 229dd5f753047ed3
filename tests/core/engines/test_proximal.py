"""A singular H with most variables free goes to the dual method, which must agree with the primal."""

import pickle

import numpy as np
import pytest

from tests import kkt
from warmqp import Options, Problem, Solver, solve

PRIMAL = Options(method="primal")


def epigraph(rng, n=40, m=12):
    """Minimize ½|x|² + t subject to t ≥ a_i'x + b_i."""
    A = np.c_[-rng.normal(size=(m, n - 1)), np.ones(m)]
    return {"H": np.diag(np.arange(n) < n - 1) * 1.0, "c": np.eye(n)[-1], "A": A, "lbA": rng.normal(size=m)}


def mostly_curved(rng, n, m):
    """Return the fields of a semidefinite problem that may be flat, degenerate, unbounded or infeasible."""
    whole, flat = rng.random() < 0.3, rng.integers(1, n // 3)

    def numbers(*shape):
        return rng.integers(-2, 3, shape) * 1.0 if whole else rng.normal(size=shape)

    G = numbers(n - flat, n) if rng.random() < 0.6 else np.eye(n)[rng.permutation(n)[flat:]]
    G *= np.logspace(0, -rng.choice([0, 1, 4]), n - flat)[:, None]
    G[:, : rng.choice([0, 1, flat])] = 0
    A, x = numbers(m, n) * (rng.random((m, n)) < rng.choice([0.1, 1])), numbers(n)
    c = numbers(n) if rng.random() < 0.7 else G.T @ G @ numbers(n)
    lbA = A @ x - np.abs(numbers(m)) * (rng.random(m) < 0.6) + (rng.random() < 0.1) * numbers(m)
    ubA = lbA + rng.choice([0, 1, np.inf], m)
    radius = np.where(rng.random(n) < rng.choice([0, 0.5, 1]), np.abs(x) + 1, np.inf)
    units = 2.0 ** rng.integers(-8, 9, n) if rng.random() < 0.3 else np.ones(n)
    G, radius = G * units, radius / units
    return {"H": G.T @ G, "c": c * units, "A": A * units, "lb": -radius, "ub": radius, "lbA": lbA, "ubA": ubA}


def check_sequence(seed):
    """Return the method and status of each step, having held it to a cold solve by the primal method."""
    rng, seen = np.random.default_rng(seed), []
    n, m = rng.integers(32, 50), rng.integers(0, 45)
    solver = Solver(Problem(**mostly_curved(rng, n, m)))
    for step in range(4):
        change = {} if step == 0 else {"c": solver.problem.c * rng.uniform(0.8, 1.2, n)}
        change = mostly_curved(rng, n, m) if step == 3 else change
        result, problem = solver.solve(**change), solver.problem
        kkt.assert_trustworthy(problem, result)
        twin = Solver(problem, PRIMAL)
        other = twin.solve()
        assert result.status == other.status
        if result.success:
            kkt.assert_same_objective(problem, result, other)
        if result.success and result.method == "dual":
            assert result.unique and other.unique
            if np.array_equal(result.state, other.state):
                directions = {"c": problem.c * rng.normal(size=n), "lbA": rng.normal(size=m)}
                pairs = zip(solver.sensitivity(**directions), twin.sensitivity(**directions), strict=True)
                for found, wanted in pairs:
                    np.testing.assert_allclose(found, wanted, atol=1e-6 * (1 + np.abs(wanted).max()))
        seen.append((result.method, result.status))
    return seen


def test_sequences_agree_with_the_primal_method():
    seen = [outcome for seed in range(60) for outcome in check_sequence(seed)]
    assert seen.count(("dual", "optimal")) > 60
    assert {("primal", "optimal"), ("primal", "unbounded")} <= set(seen)


def test_the_solver_stays_warm_through_changes_and_pickling():
    fields = epigraph(np.random.default_rng(0))
    solver = Solver(Problem(**fields))
    first = solver.solve()
    assert (first.method, first.status, first.unique) == ("dual", "optimal", True)
    for change, start in ({}, "hot"), ({"A": fields["A"] * (1 + 1e-6)}, "warm"):
        result = solver.solve(**change)
        assert (result.method, result.start, result.iterations) == ("dual", start, 0)
    twin = pickle.loads(pickle.dumps(solver))
    np.testing.assert_allclose(twin.sensitivity(c=1)[0], solver.sensitivity(c=1)[0], atol=1e-10)
    kkt.assert_trustworthy(solver.problem, result)


def test_solves_of_one_iteration_each_reach_the_same_point():
    problem = Problem(**epigraph(np.random.default_rng(1)))
    solver, whole = Solver(problem, Options(iteration_limit=1)), solve(problem)
    results = [solver.solve() for _ in range(whole.iterations)]
    assert [result.status for result in results[-2:]] == ["iteration_limit", "optimal"]
    np.testing.assert_allclose(results[-1].x, whole.x, atol=1e-12)


@pytest.mark.parametrize(
    ("slope", "lower", "status", "unique"),
    [(0, -np.inf, "optimal", False), (1e-6, -np.inf, "unbounded", False), (1e-6, -1e6, "optimal", True)],
)
def test_a_flat_direction_is_left_to_the_primal_method(slope, lower, status, unique):
    H, c = np.diag(np.arange(40) > 0), np.r_[slope, np.ones(39)]
    result = solve(Problem(H, c, lb=np.r_[lower, np.full(39, -9)]))
    assert (result.method, result.status, result.unique) == ("primal", status, unique)


def test_a_bound_with_a_zero_multiplier_does_not_make_the_minimizer_unique():
    problem = Problem(np.diag(np.arange(40) > 0), lb=np.r_[1, np.full(39, -9)])
    result = solve(problem)
    assert (result.status, result.unique) == ("optimal", False)


def test_negative_curvature_that_the_shift_would_hide_is_followed():
    H = np.eye(40)
    H[:2, :2] = [[1, 1 + 1e-7], [1 + 1e-7, 1]]
    result = solve(Problem(H, lb=-1, ub=1))
    assert result.status == "local_minimum" and result.objective == pytest.approx(-1e-7)
