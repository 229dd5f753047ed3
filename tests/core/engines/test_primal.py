import pickle

import numpy as np
import pytest

from tests import kkt
from tests.problems import drawer, planted
from warmqp import InvalidProblem, Options, Problem, Solver, solve

XY = [[0, 1], [1, 0]]


@pytest.mark.parametrize(
    ("fields", "status", "objective", "unique"),
    [
        ({"H": -np.eye(2), "lb": -1, "ub": 1}, "local_minimum", -1, True),
        ({"H": XY, "lb": -1, "ub": 1}, "local_minimum", -1, True),  # only off-diagonal curvature
        ({"H": np.diag([1, -1]), "lb": 0, "ub": 2}, "local_minimum", -2, True),  # behind a zero multiplier
        ({"H": -np.array(XY), "lb": 0, "ub": 1}, "local_minimum", -1, True),  # behind two
        ({"H": XY, "lb": 0, "ub": 1}, "dead_point", 0, False),
        ({"H": np.diag([-1, 0]), "lb": -1, "ub": 1}, "local_minimum", -0.5, False),
        ({"H": np.diag([1, -1]), "A": [0, 1], "lbA": 0, "ubA": 0}, "local_minimum", 0, True),
        ({"H": np.diag([1, 0]), "lb": -1, "ub": 1}, "optimal", 0, False),
        ({"H": np.diag([1, 0]), "c": [0, 1], "lb": 0}, "optimal", 0, True),
        ({"c": [1, 1], "A": [1, 1], "lbA": 1, "lb": 0}, "optimal", 1, False),
        ({"c": [1, 2], "A": [1, 1], "lbA": 1, "lb": 0}, "optimal", 1, True),
        ({"A": [1, 1], "lbA": 1}, "optimal", 0, False),
    ],
)
def test_kinds_of_stationary_point(fields, status, objective, unique):
    result = solve(Problem(**fields), x0=[0, 0])
    assert (result.status, result.unique) == (status, unique)
    assert result.objective == pytest.approx(objective)


def test_beales_cycling_example():
    A = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]]
    assert solve(Problem(c=[-0.75, 20, -0.5, 6], A=A, lb=0, ubA=[0, 0, 1])).objective == pytest.approx(-1.25)


def test_a_linear_program_starts_from_temporary_bounds():
    result = solve(Problem(c=[1, 0], lb=-5, ub=5), x0=[1, 2])
    assert (result.x.tolist(), result.state.tolist()) == ([-5, 2], [1, 4])


@pytest.mark.parametrize("method", ["auto", "primal"])
def test_min_sum_minimizes_the_infeasibilities(method):
    problem = Problem(H=[[1]], A=[[1], [1], [1], [10]], lbA=[4, 5, 6, None], ubA=[None, None, None, 10])
    result = solve(problem, Options(method=method, min_sum=True))
    assert (result.status, result.state.tolist()) == ("infeasible", [0, -2, -2, -2, 2])
    assert result.x == pytest.approx([1])
    kkt.assert_infeasible(problem, result.certificate)


@pytest.mark.parametrize("method", ["auto", "primal"])
def test_rounding_in_huge_rows_is_not_infeasibility(method):
    rng = np.random.default_rng(0)
    A, x = 1e7 * rng.normal(size=(9, 4)), 1e5 * rng.normal(size=4)
    result = solve(Problem(H=np.eye(4), A=A, lbA=A @ x, ubA=A @ x), Options(method=method))
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, x, rtol=1e-10)


def test_phase_limits():
    problem = planted(np.random.default_rng(0), 20, 30)[0]
    early = solve(problem, Options(method="primal", feasibility_phase_iteration_limit=1))
    assert (early.status, early.iterations) == ("iteration_limit", 1)
    assert (early.state < 0).any()
    late = solve(problem, Options(method="primal", optimality_phase_iteration_limit=0))
    assert late.status == "iteration_limit" and late.primal_residual < 1e-7


def test_degrees_of_freedom_limit():
    solver = Solver(Problem(H=np.eye(4), c=-np.ones(4), lb=0))
    assert solver.solve(options=Options(maximum_degrees_of_freedom=3)).status == "degrees_of_freedom_limit"
    assert solver.solve(options=Options(maximum_degrees_of_freedom=4)).status == "optimal"


def test_infinite_step_and_bound_sizes():
    problem = Problem(c=[-1], lb=0, ub=1e6)
    assert solve(problem).x == [1e6]
    assert solve(problem, Options(infinite_step_size=1e5)).status == "unbounded"
    assert solve(problem, Options(infinite_bound_size=1e5)).status == "unbounded"


@pytest.mark.parametrize(
    ("settings", "hessian", "x"),
    [
        ({"problem_type": "FP"}, "H", [0, 0]),
        ({"problem_type": "LP"}, "H", [9, 9]),
        ({"problem_type": "QP1"}, "H", [0, 0]),
        ({"problem_type": "QP2"}, "H", [0.5, 0.5]),
        ({"problem_type": "QP3"}, "G", [0, 0]),
        ({"problem_type": "QP4"}, "G", [0.25, 0.25]),
        ({"hessian_rows": 1}, "H", [0.5, 9]),
        ({"hessian_rows": 1}, "G", [0.25, 9]),
    ],
)
def test_options_that_change_how_the_data_is_read(settings, hessian, x):
    problem = Problem(**{hessian: 2 * np.eye(2)}, c=[-1, -1], lb=-9, ub=9)
    solver = Solver(problem, Options(**settings))
    np.testing.assert_allclose(solver.solve().x, x)
    assert solver.solve().start == "hot"
    np.testing.assert_equal(solver.problem._fields(), problem._fields())
    np.testing.assert_allclose(pickle.loads(pickle.dumps(solver)).sensitivity(c=1), solver.sensitivity(c=1))
    np.testing.assert_allclose(solver.solve(options=Options()).x, solve(problem).x)


def test_a_factored_problem_type_needs_the_factor():
    solver = Solver(Problem(H=np.eye(2)), Options(problem_type="QP4"))
    with pytest.raises(InvalidProblem, match="takes the factor G"):
        solver.solve(c=[1, 1])
    assert not solver.problem.c.any()


def test_a_small_multiplier_outweighs_curvature_across_a_narrow_interval():
    result = solve(Problem(H=np.diag([1, -1e-7]), c=[0, 1e-12], lb=[-1, 0], ub=[1, 1e-6]))
    assert result.status in ("local_minimum", "dead_point") and result.x.tolist() == [0, 0]


@pytest.mark.parametrize("min_sum", [False, True])
@pytest.mark.parametrize("seed", [7, 13, 15, 501, 597, 611, 1569])
def test_a_violated_zero_row_proves_infeasibility_by_itself(seed, min_sum):
    problem = drawer(seed, 30).problem()
    solver = Solver(problem, Options(method="primal", min_sum=min_sum))
    result = solver.solve(add_rows=(np.zeros(problem.n), 1, 2))
    assert result.status == "infeasible"
    kkt.assert_trustworthy(solver.problem, result)
