"""Float64 arrays are checked as one block, to the same effect as data that has to be converted."""

from itertools import product

import numpy as np
import pytest

from warmqp import InvalidProblem, Problem

NAMES = ("H", "c", "A", "lb", "ub", "lbA", "ubA")


def fields(n=3):
    rng = np.random.default_rng(0)
    G, lower, upper = (
        rng.normal(size=(n, n)),
        np.r_[-np.inf, np.full(n - 1, -1.0)],
        np.r_[np.ones(n - 1), np.inf],
    )
    return dict(
        zip(NAMES, (G + G.T, G[0], G[:2], lower, upper, lower[:2].copy(), upper[-2:].copy()), strict=True)
    )


def outcome(given):
    try:
        problem = Problem(**given)
    except InvalidProblem as error:
        return str(error)
    return [np.asarray(getattr(problem, name)).tolist() for name in NAMES]


@pytest.mark.parametrize("name", NAMES)
def test_each_entry_is_read_as_in_a_list(name):
    values = [np.nan, np.inf, -np.inf, 1e20, -1e20, 9e19, -9e19, 1e300, -1e300, 2.0, -2.0, -0.0]
    for place, value in product(range(fields()[name].size), values):
        given = {key: array.copy() for key, array in fields().items()}
        given[name].flat[place] = value
        assert outcome(given) == outcome({key: array.tolist() for key, array in given.items()})


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "form",
    [
        np.asfortranarray,
        np.atleast_2d,
        np.transpose,
        lambda a: a.astype(">f8"),
        lambda a: a[:-1],
        lambda a: None,
    ],
)
def test_each_form_is_read_as_a_list_is(name, form):
    given = fields() | {name: form(fields()[name])}
    assert outcome(given) == outcome({key: a if a is None else a.tolist() for key, a in given.items()})


def test_the_problem_holds_read_only_copies():
    given = fields()
    problem = Problem(**given)
    for name in NAMES:
        array = getattr(problem, name)
        assert not array.flags.writeable and not np.shares_memory(array, given[name])


@pytest.mark.parametrize("place", [(0, 399), (399, 0), (127, 128), (300, 260), (399, 398)])
def test_asymmetry_is_found_anywhere_in_a_large_hessian(place):
    given = fields(400)
    given["H"][place] += 1
    assert "not symmetric" in outcome(given)
