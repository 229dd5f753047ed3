import numpy as np
import pytest
import quadprog as real
from numpy.testing import assert_allclose

from warmqp.compat import quadprog


def assert_same(*arguments):
    ours, theirs = quadprog.solve_qp(*arguments), real.solve_qp(*arguments)
    assert [type(part) for part in ours] == [type(part) for part in theirs]
    for k in (0, 1, 2, 4):
        assert_allclose(ours[k], theirs[k], atol=1e-9, strict=True)
    assert (ours[3].shape, ours[3].dtype, ours[5].dtype) == (
        theirs[3].shape,
        theirs[3].dtype,
        theirs[5].dtype,
    )
    assert sorted(ours[5]) == sorted(theirs[5])
    return ours


def random_data(seed):
    rng = np.random.default_rng(seed)
    M, C = rng.normal(size=(12, 7)), rng.normal(size=(7, 9))
    b = C.T @ rng.normal(size=7) - np.r_[0, 0, rng.random(7)]
    return M.T @ M, 10 * rng.normal(size=7), C, b


@pytest.mark.parametrize("seed", range(12))
def test_the_results_match_the_package(seed):
    G, a, C, b = random_data(seed)
    junk = np.tril(np.full_like(G, 7), -1)
    assert_same(G, a, C, b, seed % 3)
    assert_same(np.triu(G) + junk, a, np.asfortranarray(C), b, 2)
    assert_same(np.triu(np.linalg.inv(np.linalg.cholesky(G).T)) + junk, a, C, b, seed % 3, True)
    assert_same(G, a)
    assert_same(G, a, C[:, :3].copy(), b[:3], seed - 2)


def test_it_is_warm_and_changes_no_argument():
    G, a, C, b = data = random_data(0)
    assert_same(G, a, C, b, 2)
    assert assert_same(1.0001 * G, a, C, b, 2)[3][0] == 1
    assert all(np.array_equal(*pair) for pair in zip(data, random_data(0), strict=True))


def test_a_tiny_step_meets_its_constraints():
    x = assert_same(np.eye(2), np.zeros(2), np.eye(2), np.array([1e-10, -np.inf]))[0]
    assert x[0] == pytest.approx(1e-10, abs=1e-20)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((np.diag([1.0, -1]), np.ones(2)), "^matrix G is not positive definite$"),
        ((np.ones((2, 2)), np.ones(2), np.eye(2), np.ones(2), 2), "^matrix G is not positive definite$"),
        (
            (np.eye(1), np.ones(1), np.array([[1.0, -1]]), np.ones(2)),
            "^constraints are inconsistent, no solution$",
        ),
        ((np.ones((2, 3)), np.ones(2)), "G must be a square matrix"),
        ((np.eye(2), np.ones(3)), "G and a must have the same dimension"),
        ((np.eye(2), np.ones(2), np.eye(3), np.ones(3)), "G and C must have the same first dimension"),
        ((np.eye(2), np.ones(2), np.eye(2), np.ones(3)), "columns of C must match the length of b"),
    ],
)
def test_the_errors_match_the_package(arguments, message):
    for package in (real, quadprog):
        with pytest.raises(ValueError, match=message):
            package.solve_qp(*arguments)


@pytest.mark.parametrize(("b", "meq"), [(np.inf, 0), (-np.inf, 1), (np.nan, 0)])
def test_a_limit_that_nothing_meets_is_named(b, meq):
    with pytest.raises(ValueError, match=r"b\[0\] is"):
        quadprog.solve_qp(np.eye(1), [1], [[1]], [b], meq)
