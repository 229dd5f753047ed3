"""Problems and requests that the service's and the client's tests share."""

import numpy as np
import scipy.sparse as sp

from tests.servers import request
from warmqp import Problem

# The nearest point to (1, 2.5) with x ≥ 0 and x₁ + x₂ ≤ 2 is (0.25, 1.75).
SMALL = {"H": [[2, 0], [0, 2]], "c": [-2, -5], "A": [[1, 1]], "lb": [0, 0], "ubA": [2]}
MSGPACK = {"Content-Type": "application/msgpack"}
JSON = {"Content-Type": "application/json"}


def post(url, document=None, **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return request("POST", url, json=document, headers=headers)


def new_session(url, problem=SMALL, **headers):
    """The URL of a new session."""
    response = post(f"{url}/v1/sessions", {"problem": problem}, **headers)
    assert response.status == 201, response.data
    return url + response.headers["Location"]


def assert_refused(response, status, *words, limit=None):
    assert response.status == status, response.data[:500]
    assert response.headers["Content-Type"] == "application/problem+json"
    document = response.json()
    assert document["status"] == status and document["type"].startswith("urn:warmqp:error:")
    assert document["request_id"] == response.headers["X-Request-ID"]
    assert document.get("limit") == limit
    for word in words:
        assert word in document["detail"]


def random_problem(rng, n=8, m=5):
    """Strictly convex, and feasible at 0."""
    G = rng.standard_normal((n, n))
    A, c = rng.standard_normal((m, n)), 5 * rng.standard_normal(n)
    return Problem(H=G.T @ G + np.eye(n), c=c, A=A, lb=-1, ub=1, lbA=-rng.random(m), ubA=rng.random(m))


def chain(n):
    """A sparse problem that is strictly convex and feasible at 0, with about a third of its rows active."""
    H = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    A = sp.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")[::2]
    return Problem(H=H, c=3 * np.sin(np.arange(n) ** 2.0), A=A, lb=-2, ub=2, ubA=0.3)


def assert_solves_sparse(problem, result):
    """Check the KKT conditions of such a problem without making anything dense."""
    x, A, n = result.x, problem.sparse_A, problem.n
    values, multipliers = np.r_[x, A @ x], result.multipliers
    lower, upper = np.r_[problem.lb, problem.lbA], np.r_[problem.ub, problem.ubA]
    gradient = problem.sparse_H @ x + problem.c
    assert result.success and np.abs(gradient - multipliers[:n] - A.T @ multipliers[n:]).max() < 1e-7
    assert (values >= lower - 1e-7).all() and (values <= upper + 1e-7).all()
    assert (values - lower)[multipliers > 1e-9].max(initial=0) < 1e-7
    assert (upper - values)[multipliers < -1e-9].max(initial=0) < 1e-7


def random_change(rng, n, m):
    """A change of any kind that keeps such a problem so."""
    s = rng.standard_normal(n)
    changes = [
        {"bfgs": (s, s * rng.uniform(0.5, 5, n)), "c": 5 * rng.standard_normal(n)},
        {"A": rng.standard_normal((m, n)), "ubA": rng.random(m)},
        {"add_rows": (rng.standard_normal((2, n)), None, rng.random(2))},
        {"drop_rows": [int(rng.integers(m))]} if m > 1 else {},
        {"shift": rng.random(), "lb": -rng.random(n), "constant": rng.random()},
        {"G": rng.standard_normal((2 * n, n))},
        {"c": 5 * rng.standard_normal(n)},
    ]
    return changes[rng.integers(len(changes))]


def assert_same_problem(found, expected):
    assert (found.H is None) == (expected.H is None)
    for name in ("H", "c", "A", "lb", "ub", "lbA", "ubA", "constant")[found.H is None :]:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-10, 1e-10, err_msg=name)
