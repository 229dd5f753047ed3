"""Sparse problems stay sparse on their way through the adapters."""

import cvxpy as cp
import numpy as np
import pytest
import qpsolvers
import scipy.sparse as sp
from numpy.testing import assert_allclose

from tests.problems import memory_within, planted_sparse
from warmqp import InvalidProblem
from warmqp.compat import CvxpySolver, register_qpsolvers, solve_qp
from warmqp_client import Client


def for_qpsolvers(p):
    G, h = sp.csc_matrix(sp.vstack([p.sparse_A, -p.sparse_A])), np.r_[p.ubA, -p.lbA]
    return {"P": sp.csc_matrix(p.sparse_H), "q": p.c, "G": G, "h": h, "lb": p.lb, "ub": p.ub}


def for_cvxpy(p):
    x, c = cp.Variable(p.n, bounds=[p.lb, p.ub]), cp.Parameter(value=0.0)
    cost = cp.quad_form(x, cp.psd_wrap(p.sparse_H)) / 2 + p.c @ x + c * x[0]
    return cp.Problem(cp.Minimize(cost), [p.sparse_A @ x >= p.lbA, p.sparse_A @ x <= p.ubA]), x, c


@pytest.fixture(params=["local", "remote"])
def backend(request):
    if request.param == "local":
        yield None
    else:
        with Client(request.getfixturevalue("url")) as client:
            yield client
            register_qpsolvers()


def test_cvxpy(backend):
    problem, wanted = planted_sparse(np.random.default_rng(0), 20_000)
    model, x, c = for_cvxpy(problem)
    with CvxpySolver(backend=backend) as solver, memory_within(200e6):  # A alone would take 1,600e6
        model.solve(solver=solver)
        assert_allclose(x.value, wanted, atol=1e-7)
        c.value = 1e-3
        model.solve(solver=solver)
    result = model.solver_stats.extra_stats
    assert (model.status, result.engine, result.start) == ("optimal", "sparse", "hot")


def test_cvxpy_holds_the_dense_engine_to_its_memory_limit():
    model, _, _ = for_cvxpy(planted_sparse(np.random.default_rng(0), 1000)[0])
    with pytest.raises(cp.SolverError, match=r"dense engine needs 0\.0484 GiB.*raise memory_limit"):
        model.solve(solver=CvxpySolver(memory_limit=1e7), engine="dense")


def test_qpsolvers(backend):
    problem, wanted = planted_sparse(np.random.default_rng(1), 20_000)
    data = for_qpsolvers(problem)
    register_qpsolvers(backend=backend)
    with memory_within(200e6):
        assert_allclose(qpsolvers.solve_qp(**data, solver="warmqp"), wanted, atol=1e-7)
        solution = qpsolvers.solve_problem(qpsolvers.Problem(**data | {"q": problem.c + 1e-3}), "warmqp")
    result = solution.extras["result"]
    assert solution.is_optimal(1e-6) and (result.engine, result.start) == ("sparse", "hot")


def test_a_row_that_is_written_out_does_not_make_the_problem_dense():
    n = 100_000
    with memory_within(2000 * n):
        assert_allclose(solve_qp(sp.eye_array(n), np.zeros(n), A=np.ones(n), b=1), 1 / n)


def test_bad_sparse_data_is_named_without_being_expanded():
    n = 100_000
    identity = sp.eye_array(n, format="csc")
    for change, message in (
        ({"P": sp.eye_array(n, k=1) + identity}, "P is not symmetric.*give both triangles$"),
        ({"P": identity * np.nan}, r"P\[0, 0\] is NaN"),
        ({"P": identity[1:]}, r"P has shape \(99999, 100000\)"),
        ({"G": identity * np.inf, "h": 0}, r"G\[0, 0\] is inf"),
        ({"A": identity * 1j, "b": 0}, "A must hold real numbers"),
    ):
        with pytest.raises(InvalidProblem, match=message):
            solve_qp(**{"P": identity, "q": np.zeros(n)} | change)


def test_each_call_gets_the_engine_that_it_asks_for():
    register_qpsolvers()
    problem = qpsolvers.Problem(**for_qpsolvers(planted_sparse(np.random.default_rng(2), 40)[0]))
    for engine in ("dense", "sparse", "dense", "sparse"):
        assert qpsolvers.solve_problem(problem, "warmqp", engine=engine).extras["result"].engine == engine
