"""The sparse engine on degenerate, extreme and restored problems, and the moves between the engines."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

from tests import kkt
from warmqp import InvalidProblem, Options, Problem, Solver, solve

SPARSE = Options(engine="sparse")


def restored(solver):
    return pickle.loads(pickle.dumps(solver))


@pytest.mark.parametrize("engine", ["dense", "sparse"])
def test_a_pair_that_lost_its_update_does_not_spoil_a_pickle(engine):
    solver = Solver(Problem(sp.diags_array([1.0, -1]), lb=-1, ub=1), Options(engine=engine, bfgs_memory=2))
    solver.update(bfgs=([1, 0], [1, 3]))
    solver.update(bfgs=([0, 1], [0, 1]), shift=0.5)  # s'Hs > 0 only thanks to the first pair
    solver.update(bfgs=([1, 0], [2, 0]))
    for twin in solver, restored(solver):
        np.testing.assert_allclose(twin.problem.H, np.diag([2, -0.5]))


@pytest.mark.parametrize(
    ("problem", "direction"),
    [
        (Problem(np.eye(2), [-2, -2], np.ones((2, 2)), lbA=1, ubA=1), {"lbA": [1, 0], "ubA": [1, 0]}),
        (Problem(c=[-1, -1], A=[[1, 1]], lbA=1, ubA=1), {"c": [1, 0]}),
    ],
)
def test_a_derivative_that_does_not_exist_is_refused(problem, direction):
    solver = Solver(problem, SPARSE)
    solver.solve()
    with pytest.raises(InvalidProblem, match="no derivative"):
        solver.sensitivity(**direction)
    np.testing.assert_allclose(solver.sensitivity(lbA=1, ubA=1)[0].sum(), 1)


def test_auto_differentiates_with_dependent_rows_as_the_dense_engine_does():
    n = 400
    solver = Solver(Problem(sp.eye_array(n), -np.ones(n), sp.csr_array(np.ones((2, n))), lbA=1, ubA=1))
    solver.solve()
    first, second = (solver.sensitivity(lbA=row, ubA=row)[0] for row in np.eye(2))
    np.testing.assert_allclose(first + second, 1 / n)
    assert solver.solve().engine == "sparse"


@pytest.mark.parametrize("size", [1e-305, 1e305])
def test_a_direction_may_have_any_size(size):
    solver = Solver(Problem(np.eye(2), [-2, -2], [[1, 1]], ubA=1), SPARSE)
    solver.solve()
    np.testing.assert_allclose(solver.sensitivity(c=[size, 0])[0] / size, [-0.5, 0.5])


def test_a_restored_solution_is_differentiated_under_its_own_tolerances():
    solver = Solver(Problem(np.diag([1, -1e-7]), [-1, 0]), Options(engine="sparse", curvature_tolerance=1e-6))
    assert solver.solve().status == "optimal"
    np.testing.assert_allclose(restored(solver).sensitivity(c=[1, 0])[0], [-1, 0], atol=1e-9)


def test_a_refused_matrix_leaves_a_middling_problem_in_its_engine():
    n = 200
    solver = Solver(Problem(sp.eye_array(n), np.ones(n), sp.eye_array(n), lbA=0))
    solver.solve()
    with pytest.raises(InvalidProblem, match="shape"):
        solver.solve(H=sp.eye_array(n + 1))
    result = solver.solve()
    assert (result.engine, result.start) == ("dense", "hot")
    assert solver.solve(H=2 * sp.eye_array(n)).engine == "sparse"


@pytest.mark.parametrize("name", ["H", "A"])
def test_a_ray_of_huge_data_starts_from_a_feasible_point(name):
    matrices = {"H": np.array([[0.0, -2], [-2, -4]]), "A": np.array([[1.0, 0]])}
    problem = Problem(**matrices | {name: 1e150 * matrices[name]}, lb=[1, -np.inf], lbA=1)
    result = solve(problem, SPARSE)
    assert result.status == "unbounded"
    assert result.engine == "sparse" or name == "A"  # there x = 1 is 1e150 units away, which is out of range
    kkt.assert_trustworthy(problem, result)


@pytest.mark.parametrize(("limits", "state"), [({"lbA": 3}, -2), ({"ubA": -1}, -1)])
def test_the_state_of_an_infeasible_problem_shows_what_is_violated(limits, state):
    result = solve(Problem(A=[[1, 1]], lb=0, ub=1, **limits), SPARSE)
    assert (result.status, result.state[2]) == ("infeasible", state)


@pytest.mark.parametrize("size", [1e-30, 1e30, 1e150])
@pytest.mark.parametrize("names", [("H",), ("c",), ("H", "c"), ("A",)])
def test_data_of_another_magnitude_leave_no_trace(names, size):
    fields = {"H": np.array([[5.0]]), "c": np.array([-2.0]), "A": np.array([[-1.0]])}
    solver = Solver(Problem(**fields | {name: size * fields[name] for name in names}, ubA=0), SPARSE)
    solver.solve()
    result = solver.solve(**fields)
    assert result.status == "optimal"
    np.testing.assert_allclose(result.x, [0.4])


def test_the_objective_and_the_dual_residual_are_those_of_the_data():
    H, A = sp.csr_array([[2.0, 1, 0], [1, 3, 0], [0, 0, 0]]), sp.csr_array([[1.0, 1, 1], [0, 2, -1]])
    problem = Problem(H, [1, -4, 2], A, -5, 5, [1, -np.inf], [1, 0.5], constant=7)
    for limit in (0, 1, None):
        result = Solver(problem, Options(engine="sparse", iteration_limit=limit)).solve()
        x, bounds, rows = result.x, result.multipliers[:3], result.multipliers[3:]
        assert result.objective == pytest.approx(7 + problem.c @ x + x @ H @ x / 2)
        residual = np.abs(H @ x + problem.c - bounds - rows @ A).max()
        assert result.dual_residual == pytest.approx(residual, abs=1e-12)


@pytest.mark.parametrize(("lb", "ub"), [(np.nan, 1), (0, np.nan), (2, 1), (1e20, np.inf), (-np.inf, -1e20)])
def test_limits_that_need_no_conversion_are_checked_all_the_same(lb, ub):
    solver = Solver(Problem(sp.eye_array(2), [1, -1]), Options(engine="sparse"))
    solver.update(lb=np.array([-1e20, 0.0]), ub=np.array([3.0, 1e25]))
    with pytest.raises(InvalidProblem, match=r"[lu]b\[1\]"):
        solver.update(lb=np.array([0.0, lb]), ub=np.array([1.0, ub]))
    assert (solver.problem.lb.tolist(), solver.problem.ub.tolist()) == ([-np.inf, 0], [3, np.inf])
