"""Pickles of release 0.1 open, and new ones name only the public classes."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest

from warmqp import Options

RELEASED = Path(__file__).parents[1] / "data" / "pickles-1"


def released(name):
    return pickle.loads((RELEASED / f"{name}.pickle").read_bytes())


def test_released_data_opens_whole():
    problem, result, infeasible = released("problem"), released("result"), released("infeasible")
    assert released("options") == Options(iteration_limit=50, log=True)
    assert problem.H.tolist() == [[2, 0], [0, 2]] and problem.c.tolist() == [-2, -5]
    assert problem.A.tolist() == [[1, 1]] and (problem.lbA[0], problem.ubA[0]) == (-np.inf, 2)
    assert result.status == "optimal" and result.state.tolist() == [0, 0, 2]
    np.testing.assert_allclose([*result.x, *result.multipliers], [0.25, 1.75, 0, 0, -1.5])
    assert [step.added for step in result.log] == [2]
    assert infeasible.status == "infeasible" and infeasible.certificate.any()


def test_a_released_solver_goes_on_warm():
    solver = released("solver")
    result = solver.solve(c=[-4, -5])
    assert solver.options == released("options") and (result.start, result.iterations) == ("warm", 0)
    np.testing.assert_allclose(result.x, [0.75, 1.25])


@pytest.mark.parametrize("name", ["problem", "options", "result", "solver"])
def test_new_pickles_name_the_public_classes(name):
    texts = {text for _, text, _ in pickletools.genops(pickle.dumps(released(name))) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("warmqp")} == {"warmqp"}
