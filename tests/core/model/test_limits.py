"""No constraint vanishes because its limit overflowed."""

import re

import numpy as np
import pytest

from warmqp import InvalidProblem, Options, Problem, Solver
from warmqp._internal import replaying

DATA = {"H": np.eye(2), "c": [-1, -1], "A": [[1, 1], [1, -1]]}
SIDES = {"lb": 1, "ub": -1, "lbA": 1, "ubA": -1}  # the sign that cannot be reached


@pytest.mark.parametrize("size", [1e20, 1e25, 1e300, np.inf])
@pytest.mark.parametrize("name", SIDES)
def test_a_limit_infinite_on_the_wrong_side_is_refused_on_every_path(name, size):
    limits, solver = np.array([-SIDES[name] * 9.0, SIDES[name] * size]), Solver(Problem(**DATA))
    for call in (
        lambda value: Problem(**DATA, **{name: value}),
        lambda value: solver.solve(**{name: value}, c=np.zeros(2)),
        lambda value: solver.solve(**{name: value}, c=np.zeros(2), cold=True),
        lambda value: solver.solve(**{name: value}, options=Options(problem_type="LP")),
        lambda value: solver.update(**{name: value}, c=np.zeros(2)),
    ):
        for value, place in ((limits, f"{name}[1]"), (list(limits), f"{name}[1]"), (limits[1], name)):
            with pytest.raises(InvalidProblem, match=re.escape(place) + ".* no finite"):
                call(value)
    np.testing.assert_allclose(solver.solve().x, [1, 1])


def test_an_added_equality_at_a_huge_value_is_refused():
    with pytest.raises(InvalidProblem, match=r"add_rows: lbA\[0\] is 1e\+25"):
        Solver(Problem(**DATA)).update(add_rows=([1, 0], 1e25, 1e25))


@pytest.mark.parametrize("name", SIDES)
def test_infinite_bound_size_drops_a_limit_only_on_its_own_side(name):
    solver = Solver(Problem(**DATA), Options(infinite_bound_size=0.25))
    with pytest.raises(InvalidProblem, match=rf"{name}\[0\] .* infinite_bound_size"):
        solver.solve(**{name: SIDES[name] * 0.5})
    assert np.isinf(getattr(solver.problem, name)).all()
    np.testing.assert_allclose(solver.solve(**{name: -SIDES[name] * 0.5}).x, [1, 1])


def test_stored_changes_are_replayed_as_they_were_applied():
    solver = Solver(Problem(**DATA, ubA=1))
    with replaying():
        solver.update(ubA=np.array([-np.inf, 1]))
    assert solver.problem.ubA.tolist() == [np.inf, 1]


@pytest.mark.parametrize("method", ["dual", "primal"])
@pytest.mark.parametrize("extra", [-1, 1])
def test_a_new_A_with_more_or_fewer_rows_keeps_the_leading_states(method, extra):
    rng = np.random.default_rng(0)
    A, limits = rng.normal(size=(32, 20)), np.r_[np.full(30, 0.1), 1e6, 1e6]
    solver = Solver(
        Problem(np.eye(20), 5 * rng.normal(size=20), A[:31], ubA=limits[:31]), Options(method=method)
    )
    first, second = solver.solve(), solver.solve(A=A[: 31 + extra], ubA=limits[: 31 + extra])
    assert first.iterations > 10 and second.iterations <= 1
    np.testing.assert_allclose(second.x, first.x, atol=1e-10)
