"""Rounding in H is allowed for, and curvature that is real is not hidden by large entries beside it."""

import cvxpy as cp
import numpy as np
import pytest
import qpsolvers
import scipy.sparse as sp
from numpy.testing import assert_allclose

from tests.problems import covariance
from warmqp.compat import CvxpySolver, ql, register_qpsolvers, solve_qp
from warmqp.compat._rounding import mending

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:Converted P")


def through_cvxpy(H, c, limit, solver=None):
    x = cp.Variable(len(c), bounds=[-limit, limit])
    problem = cp.Problem(cp.Minimize(cp.quad_form(x, cp.psd_wrap(H)) / 2 + c @ x))
    problem.solve(solver=solver or CvxpySolver())
    assert problem.status != cp.OPTIMAL or mending(H) is not None
    return x.value


def through_qpsolvers(H, c, limit):
    register_qpsolvers()
    return qpsolvers.solve_qp(H, c, lb=np.full(len(c), -limit), ub=np.full(len(c), limit), solver="warmqp")


def through_ql(H, c, limit):
    out = ql(H, c, xl=-limit, xu=limit)
    assert out.ifail in (0, 3)
    return None if out.ifail else out.x


ADAPTERS = {
    "cvxpy": through_cvxpy,
    "qpsolvers": through_qpsolvers,
    "solve_qp": lambda H, c, limit: solve_qp(H, c, lb=-limit, ub=limit),
    "sparse": lambda H, c, limit: solve_qp(sp.csc_array(H), c, lb=-limit, ub=limit, engine="sparse"),
    "ql": through_ql,
}
each = pytest.mark.parametrize("solve", ADAPTERS.values(), ids=ADAPTERS)


@each
@pytest.mark.parametrize("large", [1e5, 1e7, 1e9, 1e11])
def test_negative_curvature_beside_a_large_entry(solve, large):
    for small, least in (([[-1]], -0.5), ([[0, 1], [1, 0]], -1), ([[1, 2], [2, 1]], -1)):
        H = sp.block_diag([[[large]], small]).toarray()
        x = solve(H, np.zeros(len(H)), 1.0)
        assert x @ H @ x / 2 == pytest.approx(least)
        assert solve(H, np.zeros(len(H)), np.inf) is None


@each
def test_a_small_convex_part_beside_a_large_rounded_one(solve, rounded_covariance):
    small, wanted = np.array([[2.0, 1], [1, 2]]), np.array([30.0, -40])
    H = sp.block_diag([1e12 * rounded_covariance, small]).toarray()
    pull = 1e12 * rounded_covariance @ np.linspace(-1, 1, 30)
    assert_allclose(solve(H, -np.r_[pull, small @ wanted], 100.0)[30:], wanted, rtol=1e-4)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_what_counts_as_rounding_does_not_depend_on_the_units(form, rounded_covariance):
    units = np.logspace(-20, 20, 150)
    for block, is_rounded in ((rounded_covariance, True), (rounded_covariance - 1e-8 * np.eye(30), False)):
        H = sp.block_diag([block, np.eye(119), [[0]]]).toarray()
        for scaled in (H, H * np.outer(units, units)[::-1, ::-1]):
            raised = mending(form(scaled))
            assert (raised is not None) == is_rounded
            if is_rounded:
                assert (raised <= 1e-5 * scaled.diagonal()).all()
                assert np.linalg.cholesky((scaled + np.diag(raised))[:-1, :-1]).diagonal().all()


@pytest.mark.parametrize("seed", range(3))
def test_single_precision_in_wild_units(seed):
    rng = np.random.default_rng(seed)
    for _ in range(60):
        H, units = (
            sp.block_diag([1e4 * covariance(rng, 12), np.eye(2)]).toarray(),
            10 ** rng.uniform(-4, 4, 14),
        )
        held = rng.random(14) < 0.25
        wanted = np.where(held, -1, rng.uniform(-1, 1, 14))
        c, lb = held * rng.random(14) - H @ wanted, np.where(held, -1, -1000)
        single = (H * np.outer(units, units)).astype(np.float32)
        x = units * solve_qp(single, c * units, A=units, b=wanted.sum(), lb=lb / units, ub=1000 / units)
        assert x @ (H @ x / 2 + c) == pytest.approx(wanted @ (H @ wanted / 2 + c), abs=1e-4)


def test_a_sequence_of_rounded_problems_is_warm_and_hides_nothing_after_it(rounded_covariance):
    register_qpsolvers()
    rest = {"q": np.zeros(30), "A": np.ones((1, 30)), "lb": np.full(30, -9.0), "ub": np.full(30, 9.0)}

    def solved(P, total):
        return qpsolvers.solve_problem(qpsolvers.Problem(P, b=np.array([total]), **rest), "warmqp")

    results = [solved(rounded_covariance, total).extras["result"] for total in (1.0, 1.1, 1.2)]
    assert [(result.status, result.start == "cold") for result in results] == [
        ("optimal", cold) for cold in (True, False, False)
    ]
    solution = solved(np.diag([1e7, -1, *[0] * 28]), 0.0)
    assert (solution.extras["result"].status, solution.obj) == ("local_minimum", pytest.approx(-40.5))


def test_a_tolerance_that_the_caller_sets_is_obeyed(rounded_covariance):
    assert solve_qp(np.diag([1e7, -1]), [0, 0], curvature_tolerance=1e-6) is not None
    assert solve_qp(rounded_covariance, np.zeros(30), curvature_tolerance=0) is None
