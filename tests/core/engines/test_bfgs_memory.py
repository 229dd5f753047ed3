"""`bfgs_memory` keeps the last pairs over the base, in both engines."""

import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

from tests import kkt
from warmqp import InvalidProblem, Options, Problem, Solver

N = 15


def problem(n=N):
    H = sp.diags_array([-np.ones(n - 1), np.full(n, 3.0), -np.ones(n - 1)], offsets=[-1, 0, 1])
    A = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")[::2]
    return Problem(H, 2 * np.sin(np.arange(n)), A, -0.5, 0.5, -0.3, 0.3)


def in_full(base, history, memory):
    """Apply every shift and the last pairs with the dense engine's own update."""
    pairs = [k for k, change in enumerate(history) if "bfgs" in change]
    solver = Solver(Problem(base))
    for k, change in enumerate(history):
        if k not in pairs[:-memory]:
            solver.update(**change)
    return solver.problem.H


@pytest.mark.parametrize("memory", [1, 3, 20])
@pytest.mark.parametrize("engine", ["dense", "sparse"])
def test_the_hessian_is_the_base_after_the_last_pairs(engine, memory):
    rng, history = np.random.default_rng(memory), []
    solver, base = Solver(problem(), Options(engine=engine, bfgs_memory=memory)), problem().H
    for step in range(24):
        s = rng.normal(size=N)
        change = {"bfgs": (s, s * rng.uniform(-2, 5, N))} if step % 5 else {"shift": rng.random()}
        renewed = {"H": sp.identity(N)} if step == 17 else {}
        base, history = (np.eye(N), [change]) if renewed else (base, [*history, change])
        result = solver.solve(c=3 * rng.normal(size=N), **change, **renewed)
        np.testing.assert_allclose(solver.problem.H, in_full(base, history, memory), atol=1e-9)
        assert (result.engine, result.status) == (engine, "optimal")
        kkt.assert_trustworthy(solver.problem, result)
    exact = Solver(solver.problem)
    exact.solve()
    for ours, theirs in zip(solver.sensitivity(c=s, ubA=1), exact.sensitivity(c=s, ubA=1), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-7)


def with_pairs(engine):
    solver = Solver(problem(), Options(engine=engine, bfgs_memory=2))
    for k in range(3):
        solver.solve(bfgs=(np.cos(k * np.arange(N)), 2 * np.cos(k * np.arange(N))), shift=0.25)
    return solver


@pytest.mark.parametrize("engine", ["dense", "sparse"])
def test_copies_forget_the_same_pair_next(engine):
    solver, pair = with_pairs(engine), (np.arange(1.0, N + 1), np.ones(N))
    stored = (Path(__file__).parents[2] / "data" / "pickles-2" / "solver.pickle").read_bytes()
    twins = solver.fork(), pickle.loads(pickle.dumps(solver)), pickle.loads(stored)
    wanted = solver.solve(bfgs=pair)
    for twin in twins:
        result = twin.solve(bfgs=pair)
        assert result.start == "warm"
        np.testing.assert_allclose(twin.problem.H, solver.problem.H, atol=1e-12)
        np.testing.assert_allclose(result.x, wanted.x, atol=1e-8)


@pytest.mark.parametrize("engine", ["dense", "sparse"])
def test_a_refusal_keeps_the_pairs(engine):
    solver, ones = with_pairs(engine), np.ones(N)
    H = solver.problem.H
    for bad in ({"lb": 2}, {"H": -sp.identity(N)}, {"options": Options(bfgs_memory=3)}):
        with pytest.raises(InvalidProblem):
            solver.solve(bfgs=(ones, ones), **bad)
    solver.update(bfgs=(0 * ones, ones))
    np.testing.assert_array_equal(solver.problem.H, H)


@pytest.mark.parametrize(
    ("keywords", "statuses"),
    [
        ({"shift": -9.0}, {"local_minimum"}),
        ({"shift": -9.0, "lb": None, "ub": None}, {"unbounded"}),
        ({"lbA": 2, "ubA": 2}, {"infeasible"}),
        ({"sr1": (np.ones(N), np.arange(N))}, {"optimal", "local_minimum"}),
    ],
)
def test_other_outcomes_hold_for_the_hessian_with_its_pairs(keywords, statuses):
    solver = with_pairs("sparse")
    result = solver.solve(**keywords)
    assert result.status in statuses
    kkt.assert_trustworthy(solver.problem, result)
    result = solver.solve(lb=-0.5, ub=0.5, elastic=2.0)
    kkt.assert_elastic(solver.problem, result, 2.0)


def test_a_large_problem_stays_small():
    n, rng = 10_000, np.random.default_rng(0)
    solver = Solver(problem(n), Options(bfgs_memory=4))
    solver.solve()
    tracemalloc.start()
    for _ in range(5):
        s = rng.normal(size=n)
        result = solver.solve(bfgs=(s, 3 * s))
    assert pickle.loads(pickle.dumps(solver)).problem.n == n
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (result.engine, result.status) == ("sparse", "optimal") and peak < n * n
