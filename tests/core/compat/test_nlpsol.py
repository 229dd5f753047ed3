"""`nlpsol` takes what CasADi's own takes, and gives what that gives with Ipopt."""

import casadi
import numpy as np
import pytest

from warmqp import InvalidProblem
from warmqp.compat import nlpsol

QUIET = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}}
INPUTS = {"x0": [1, 5, 5, 1], "p": [1, 25], "lbx": 1, "ubx": 5, "lbg": [0, 40], "ubg": [np.inf, 40]}


def hs71(kind=casadi.SX):
    x, p = kind.sym("x", 4), kind.sym("p", 2)
    rows = casadi.vertcat(x[0] * x[1] * x[2] * x[3] - p[1], casadi.sumsqr(x))
    return {"x": x, "p": p, "f": x[0] * x[3] * casadi.sum1(x[:3]) + p[0] * x[2], "g": rows}


def assert_like_ipopt(nlp, inputs, options=None):
    solver = nlpsol(nlp, options)
    ours, theirs = solver(**inputs), casadi.nlpsol("peer", "ipopt", nlp, QUIET)(**inputs)
    assert solver.stats()["success"] and ours.keys() == theirs.keys()
    for name, value in theirs.items():
        assert isinstance(ours[name], casadi.DM) and ours[name].numel() == value.numel()
        np.testing.assert_allclose(ours[name].full().ravel(), value.full().ravel(), atol=1e-5, err_msg=name)
    return solver


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
@pytest.mark.parametrize("options", [None, QUIET, {"expand": True}, {"exact_hessian": False}])
def test_the_results_and_their_signs_are_casadis(kind, options):
    stats = assert_like_ipopt(hs71(kind), INPUTS, options).stats()
    assert stats["return_status"] == "Solve_Succeeded" and stats["iter_count"] == stats["result"].nit > 0
    assert bool(stats["result"].nhev) == (options != {"exact_hessian": False})


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_parts_may_be_left_out(kind):
    x = kind.sym("x", 2)
    assert_like_ipopt({"x": x, "f": (x[0] - 1) ** 2 + casadi.cosh(x[1] - 2)}, {})
    assert_like_ipopt({"x": x, "g": x**3 + x}, {"lbg": [2, 10], "ubg": casadi.DM([2, 10])})
    assert_like_ipopt({"x": x, "f": casadi.sumsqr(x), "g": casadi.vertcat(x[0], 0)}, {"lbg": [1, -1]})


def test_a_function_and_matrices_are_taken():
    nlp = hs71()
    assert_like_ipopt(
        casadi.Function("nlp", [nlp["x"], nlp["p"]], [nlp["f"], nlp["g"]], ["x", "p"], ["f", "g"]), INPUTS
    )
    x, p, wanted = casadi.SX.sym("x", 2, 3), casadi.SX.sym("p", 2, 3), np.arange(6.0).reshape(2, 3)
    found = nlpsol({"x": x, "p": p, "f": casadi.sumsqr(x - p)})(p=wanted)["x"]
    np.testing.assert_allclose(found.reshape((2, 3)).full(), wanted, atol=1e-9)


def test_a_call_starts_from_the_last_one_or_from_given_multipliers():
    solver, cold = nlpsol(hs71()), nlpsol(hs71(), {"warm_start": False})
    first = solver(**INPUTS)
    moved = INPUTS | {"x0": first["x"], "p": [1, 25.1]}
    for again, start in ((solver, {}), (cold, {"lam_x0": first["lam_x"], "lam_g0": first["lam_g"]})):
        found, result = again(**moved, **start), again.stats()["result"]
        assert result.qp.cold == result.qp.iterations == 0 and result.nit <= 3
        np.testing.assert_allclose(found["x"].full(), cold(**moved)["x"].full(), atol=1e-7)
        assert cold.stats()["result"].qp.cold == 1


@pytest.mark.parametrize(
    ("options", "change", "status"),
    [
        ({}, {"lbg": [0, 400], "ubg": [np.inf, 400]}, "Infeasible_Problem_Detected"),
        ({"ipopt.max_iter": 1}, {}, "Maximum_Iterations_Exceeded"),
        ({}, {"x0": 1e90, "ubx": np.inf}, "Invalid_Number_Detected"),
    ],
)
def test_a_failure_is_a_status_unless_an_error_is_asked_for(options, change, status):
    solver = nlpsol(hs71(), options)
    solver(**INPUTS | change)
    assert (solver.stats()["success"], solver.stats()["return_status"]) == (False, status)
    with pytest.raises(RuntimeError, match="nlpsol failed"):
        nlpsol(hs71(), options | {"error_on_fail": True})(**INPUTS | change)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: nlpsol("solver", "ipopt"), "leave out CasADi's name"),
        (lambda: nlpsol(hs71() | {"h": 0}), "unknown keyword 'h'"),
        (lambda: nlpsol(hs71() | {"f": casadi.SX.sym("free")}), "cannot make a function"),
        (lambda: nlpsol((nlp := hs71()) | {"f": nlp["g"]}), "f must be one number"),
        (lambda: nlpsol(hs71(), {"max_iter": 3}), "did you mean 'maxiter'"),
        (lambda: nlpsol(hs71(), {"discrete": [True] * 4}), "unknown keyword 'discrete'"),
        (lambda: nlpsol(hs71(), {"tol": -1}), "tol must be between"),
        (lambda: nlpsol(hs71())(lbg=[1, 2, 3]), "lbg has 3 entries, but must have 1 or 2"),
        (lambda: nlpsol(hs71())(lbx=2, ubx=1), "is above ub"),
        (lambda: nlpsol(hs71())(p=[1, np.nan]), r"p\[1\] is NaN"),
        (lambda: nlpsol(hs71())(p=casadi.MX.sym("p", 2)), "p must hold numbers"),
        (lambda: nlpsol(hs71())(x=1), "unknown keyword 'x'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(call, words):
    with pytest.raises(InvalidProblem, match=words):
        call()
