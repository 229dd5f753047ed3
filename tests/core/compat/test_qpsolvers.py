import numpy as np
import pytest
import qpsolvers
import scipy.sparse
from numpy.testing import assert_allclose

from warmqp import InvalidProblem
from warmqp.compat import solve_problem, solve_qp

PEER = {
    "solver": "clarabel",
    "tol_feas": 1e-12,
    "tol_gap_abs": 1e-12,
    "tol_gap_rel": 1e-12,
}  # comes with CVXPY


def random_data(seed):
    """The seed's low bits say which of G, A, lb and ub are present."""
    rng = np.random.default_rng(seed)
    M, G, A = (scipy.sparse.csc_matrix(rng.normal(size=(rows, 7))) for rows in (12, 5, 2))
    parts = (
        {"G": G, "h": rng.random(5)},
        {"A": A, "b": np.full(2, 0.01)},
        {"lb": -rng.random(7)},
        {"ub": rng.random(7)},
    )
    present = {name: value for k, part in enumerate(parts) if seed >> k & 1 for name, value in part.items()}
    return {"P": (M.T @ M).tocsc(), "q": 20 * rng.normal(size=7)} | present


@pytest.mark.parametrize("seed", range(1, 16))
def test_solutions_and_duals_match_the_package(seed):
    data = random_data(seed)
    problem = qpsolvers.Problem(**data)
    ours, theirs = solve_problem(problem), qpsolvers.solve_problem(problem, **PEER)
    assert ours.found and ours.is_optimal(1e-9)
    assert ours.obj == pytest.approx(theirs.obj)
    for name in ("x", "y", "z", "z_box"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-6, err_msg=name)
    dense = {name: value.toarray() if hasattr(value, "toarray") else value for name, value in data.items()}
    assert_allclose(
        solve_qp(**dense, solver="warmqp", initvals=np.ones(7), method="primal"), theirs.x, atol=1e-6
    )


def test_single_rows_and_absent_bounds():
    x = solve_qp(np.eye(2), [-3, -3], [1, 0], 1, [1, -1], 0, [-np.inf, 0], [np.inf, 5])
    assert_allclose(x, [1, 1])
    assert_allclose(solve_qp(np.eye(1), [-3], [[1]], [np.inf]), [3])


def test_no_solution_is_none():
    assert solve_qp(np.eye(1), [0], [[1]], [-1], lb=[0]) is None
    assert solve_qp(np.zeros((1, 1)), [1]) is None
    assert solve_qp(**random_data(15), iteration_limit=1) is None
    solution = solve_problem(
        qpsolvers.Problem(np.eye(1), np.zeros(1), np.eye(1), -np.ones(1), lb=np.zeros(1))
    )
    assert (solution.found, solution.x, solution.extras["result"].status) == (False, None, "infeasible")


def test_verbose_prints_the_log(capsys):
    solve_qp(**random_data(15), verbose=True)
    assert "Jadd" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"G": [[1]]}, "give both G and h"),
        ({"b": [1]}, "give both A and b"),
        ({"G": [[1]], "h": [1, 2]}, r"h has shape \(2,\)"),
        ({"G": [[1]], "h": [-np.inf]}, r"h\[0\] is -inf"),
        ({"A": [[1]], "b": [np.inf]}, r"b\[0\] is inf"),
        ({"lb": [np.inf]}, r"lb\[0\] is inf"),
        ({"eps_abs": -1}, "eps_abs must be a positive"),
        ({"max_iter": [3]}, "max_iter must be a whole number"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(InvalidProblem, match=message):
        solve_qp(np.eye(1), [1], **keywords)


def test_the_keywords_of_other_back_ends():
    data = random_data(15)
    assert solve_qp(**data, solver="osqp", max_iter=1) is None
    assert_allclose(solve_qp(**data, eps_abs=0, max_iter=1e4), solve_qp(**data))
    assert solve_qp(**data, max_iter=1, iteration_limit=100) is not None
    narrow = {"P": np.eye(1), "q": [0], "G": [[1]], "h": [-1e-6], "lb": [0]}
    assert solve_qp(**narrow) is None and solve_qp(**narrow, eps_abs=1e-5) is not None
    with pytest.warns(UserWarning, match="ignores eps_rel, settings;") as caught:
        assert solve_qp(**data, eps_rel=1e-3, settings={}) is not None
    assert caught[0].filename == __file__


def test_crossed_bounds():
    assert solve_qp(np.eye(2), [1, 1], lb=[0, 3], ub=[1, 2]) is None
    for lb, ub in ((0.1 + 0.2, 0.3), (0.1 + 0.2 - 0.3, 0), (np.nextafter(1e12, 2e12), 1e12)):
        assert_allclose(solve_qp(np.eye(2), [1, 1], lb=[lb, 0], ub=[ub, 1]), [ub, 0], rtol=1e-15, atol=1e-16)
    solution = solve_problem(qpsolvers.Problem(np.eye(1), np.ones(1), lb=np.ones(1), ub=np.zeros(1)))
    result = solution.extras["result"]
    assert (solution.found, result.status, result.primal_residual) == (False, "infeasible", 1)


def test_a_rounded_covariance_is_convex(rounded_covariance):
    for limit in (np.inf, 1000):
        x = solve_qp(rounded_covariance, np.zeros(30), A=np.ones(30), b=1, lb=-limit, ub=limit)
        assert x.sum() == pytest.approx(1) and abs(x @ rounded_covariance @ x) < 1e-8
