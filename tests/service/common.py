"""Problems and requests that the service's and the client's tests share."""

import numpy as np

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
    assert response.status == status, response.data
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
    for name in ("H", "c", "A", "lb", "ub", "lbA", "ubA", "constant"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-10, 1e-10, err_msg=name)
