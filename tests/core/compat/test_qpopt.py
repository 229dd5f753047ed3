import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from warmqp import Options
from warmqp.compat import qpopt

BIG = 1e21


def bunch_kaufman():
    """The example of the QPOPT guide, with NaN where the guide leaves H unassigned."""
    j = np.arange(1.0, 9)
    H = np.where(j[:, None] <= j, j - j[:, None] + 1.69 * np.eye(8), np.nan)
    bl, bu = np.r_[-j - 0.1 * (j - 1), -1 - 0.05 * (j[:7] - 1)], np.r_[j, np.full(7, BIG)]
    return {"A": np.eye(7, 8, 1) - np.eye(7, 8), "bl": bl, "bu": bu, "cvec": 8 - j, "H": H, "x": -j}


def assert_printed_solution(out):
    assert out.inform == 0
    assert_allclose(out.x, [-1, -2, -3.05, -4.15, -5.3, 6, 7, 8], rtol=1e-9)
    assert_allclose(out.Ax, [-1, -1.05, -1.1, -1.15, 11.3, 1, 1], rtol=1e-9)
    assert_array_equal(out.istate, [1, 0, 0, 0, 0, 2, 2, 2, 1, 1, 1, 1, 0, 0, 0])
    assert_allclose(out.clamda[:8], [304.455, 0, 0, 0, 0, -0.61, -24.42, -34.23], rtol=1e-9)
    assert_allclose(out.clamda[8:], [212.895, 131.525, 64.4295, 17.793, 0, 0, 0], rtol=1e-9)
    assert out.obj == pytest.approx(-621.487825, rel=1e-10)


def test_the_example_program_of_qpopt():
    data, summary, print_file = bunch_kaufman(), io.StringIO(), io.StringIO()
    options = Options.parse(["Print file = 10", f"Infinite Bound size = {BIG}"])
    options = Options.parse(
        "Begin\nOptimality phase iterations 50\nFeasibility phase iterations 50\nPrint level 5\nEnd", options
    )
    assert_printed_solution(qpopt(**data, options=options, summary=summary, long_form=print_file))
    assert "Cond T" in print_file.getvalue() and "Cond T" not in summary.getvalue()
    assert "Jadd" in summary.getvalue() and "304.455" not in print_file.getvalue()

    def qphess(x, jthcol):
        assert_array_equal(x, np.eye(8)[jthcol - 1])
        return 1.69 * x + np.abs(np.arange(8)[:, None] - np.arange(8)) @ x

    strings = ["Nolist", "Problem Type QP2", "Feasibility Tolerance = 1.0e-10", "Optimality tolerance 1.0d-5"]
    data |= {"H": None, "qphess": qphess, "x": [-1, 12, -3, 14, -5, 16, -7, 18]}
    options = Options.parse([*strings, "Print level 10"], options)
    assert_printed_solution(qpopt(**data, options=options, long_form=print_file))
    assert "304.455" in print_file.getvalue()


def test_the_example_program_of_e04nff():
    A = [
        [1.00, 1.00, 1.00, 1.00, 1.00, 1.00, 1.00],
        [0.15, 0.04, 0.02, 0.04, 0.02, 0.01, 0.03],
        [0.03, 0.05, 0.08, 0.02, 0.06, 0.01, 0.00],
        [0.02, 0.04, 0.01, 0.02, 0.02, 0.00, 0.00],
        [0.02, 0.03, 0.00, 0.00, 0.01, 0.00, 0.00],
        [0.70, 0.75, 0.80, 0.75, 0.80, 0.97, 0.00],
        [0.02, 0.06, 0.08, 0.12, 0.02, 0.01, 0.97],
    ]
    bl = [-0.01, -0.1, -0.01, -0.04, -0.1, -0.01, -0.01, -0.13, -1e25, -1e25, -1e25, -1e25, -0.0992, -0.003]
    bu = [0.01, 0.15, 0.03, 0.02, 0.05, 1e25, 1e25, -0.13, -0.0049, -0.0064, -0.0037, -0.0012, 1e25, 0.002]
    H = np.diag([2.0, 2, 2, 2, 2, -2, -2]) + np.diag([0, 0, 2, 0, 0, -2], 1)
    cvec = [-0.02, -0.2, -0.2, -0.2, -0.2, 0.04, 0.04]
    out = qpopt(A, bl, bu, cvec, H, x=[-0.01, -0.03, 0, -0.01, -0.1, 0.02, 0.01])
    assert out.inform == 0
    x = [-1e-2, -6.986465e-2, 1.825915e-2, -2.426081e-2, -6.200564e-2, 1.380544e-2, 4.066496e-3]
    assert_allclose(out.x, x, rtol=5e-7)
    assert_array_equal(out.istate, [1, 0, 0, 0, 0, 0, 0, 3, 0, 2, 0, 0, 1, 1])
    assert_allclose(out.clamda, [0.47, 0, 0, 0, 0, 0, 0, -1.908, 0, -0.3144, 0, 0, 1.955, 1.972], rtol=5e-4)
    assert out.obj == pytest.approx(0.03703165, rel=2e-7)


def test_istate_starts_warm_unless_the_options_say_cold(capsys):
    data = bunch_kaufman()
    first = qpopt(**data)
    assert_array_equal(data["x"], bunch_kaufman()["x"])
    warm = qpopt(**data, istate=first.istate, options="Warm start")
    assert_printed_solution(warm)
    assert warm.iter <= 1 < first.iter
    assert qpopt(**data, istate=first.istate).iter == warm.iter
    assert qpopt(**data, istate=[99], options="Cold start").iter == first.iter
    assert capsys.readouterr().out == ""


def test_states_that_name_no_bound_are_reset():
    plain = qpopt(**bunch_kaufman(), istate=np.zeros(15))
    reset = qpopt(**bunch_kaufman(), istate=np.resize([-2, -1, 3, 4], 15))
    assert (reset.iter, reset.x.tolist()) == (plain.iter, plain.x.tolist())


STORED = np.array([[2.0, 1, 0.5], [np.nan, 3, 1], [np.nan, np.nan, 4]])
UPPER = np.triu(STORED)
SYMMETRIC = UPPER + np.triu(UPPER, 1).T
C = np.array([-1.0, 2, -3])


@pytest.mark.parametrize(
    ("options", "H", "c"),
    [
        ("Problem type FP", 0 * UPPER, 0 * C),
        ("Problem type LP", 0 * UPPER, C),
        ("Problem type QP1", SYMMETRIC, 0 * C),
        ("Problem type QP2", SYMMETRIC, C),
        ("Problem type QP3", UPPER.T @ UPPER, 0 * C),
        ("Problem type QP4", UPPER.T @ UPPER, C),
        ("Hessian rows 2", np.pad(SYMMETRIC[:2, :2], (0, 1)), C),
        ("Hessian rows 9", SYMMETRIC, C),
        ("Hessian rows 0", 0 * UPPER, C),
        ("Problem type QP4\nHessian rows 2", UPPER[:2].T @ UPPER[:2], C),
    ],
)
def test_problem_types(options, H, c):
    """What the type does not refer to is NaN, and the KKT conditions hold for the matrices meant."""
    cvec, stored = (C if c.any() else C * np.nan), (STORED if H.any() else STORED * np.nan)
    printed = io.StringIO()
    out = qpopt([[1, 1, 1]], [-1, -1, -1, 1], [1, 1, 2, 1], cvec, stored, options=options, long_form=printed)
    assert out.inform == 0 and "optimal" in printed.getvalue()
    assert out.x.sum() == pytest.approx(1)
    assert out.obj == pytest.approx(c @ out.x + out.x @ H @ out.x / 2)
    assert_allclose(H @ out.x + c, out.clamda[:3] + out.clamda[3], atol=1e-12)
    assert (out.clamda[:3][out.x > -1 + 1e-9] <= 0).all() and (out.clamda[:3][out.x < [1, 1, 2]] >= 0).all()


def test_qphess_gives_the_whole_product_for_a_factor():
    printed, H = io.StringIO(), UPPER.T @ UPPER
    out = qpopt(None, [-9] * 3, [9] * 3, C, None, lambda x, _: H @ x, options="Problem QP4", summary=printed)
    assert_allclose(H @ out.x, -C)
    assert "optimal" in printed.getvalue()


def test_inform_1_to_5():
    assert qpopt(None, [0, 0], [1, 1], [1, 0]).inform == 1
    assert qpopt(None, [0], [BIG], [-1]).inform == 2
    assert qpopt([[1]], [0, 2], [1, 3]).inform == 3
    stopped = qpopt(**bunch_kaufman(), options="Itns 2")
    assert (stopped.inform, stopped.result.status) == (4, "iteration_limit")
    assert qpopt(None, [-9] * 3, [9] * 3, C, STORED, options="Maximum degrees of freedom 1").inform == 5


def test_obj_is_the_sum_of_infeasibilities():
    out = qpopt([[1], [1], [1]], [-BIG, 4, 3, -BIG], [BIG, BIG, BIG, 1], [100], options="Min sum Yes")
    assert (out.inform, out.obj) == (3, pytest.approx(3))
    assert out.istate[3] == -1


def test_the_iteration_limits_are_the_manuals():
    printed = io.StringIO()
    qpopt(**bunch_kaufman(), long_form=printed)
    assert "optimality_phase_iteration_limit .. 75" in printed.getvalue()


@pytest.mark.parametrize(
    ("change", "inform", "message"),
    [
        ({"bl": np.zeros(14)}, 6, "bl has 14 entries, but must have n + nclin = 15"),
        ({"bu": np.zeros(14)}, 6, "bu has shape (14,)"),
        ({"bl": np.full(15, 1.5)}, 6, "between bl[0] = 1.5 and bu[0] = 1"),
        ({"bl": np.full(15, BIG), "bu": np.full(15, BIG)}, 6, "no finite value"),
        ({"bl": np.full(15, np.nan)}, 6, "bl[0] is NaN"),
        ({"H": np.eye(7)}, 6, "H has shape (7, 7), but must be (8, 8)"),
        ({"H": bunch_kaufman()["H"].T}, 6, "H[0, 1] is NaN"),
        ({"H": None, "options": "Problem type QP2"}, 6, "needs H or qphess"),
        ({"cvec": None, "options": "Problem type LP"}, 6, "needs cvec"),
        ({"qphess": lambda x, jthcol: x[1:]}, 6, "the product of qphess has shape (7,)"),
        ({"x": [1]}, 6, "x has shape (1,)"),
        ({"istate": np.full(15, 5)}, 6, "istate[0] is 5"),
        ({"options": "Warm start"}, 6, "needs istate"),
        ({"options": "Bogus 3"}, 6, "no such keyword"),
        ({"options": "Problem type NLP"}, 7, "one of FP, LP"),
    ],
)
def test_invalid_input(change, inform, message):
    summary = io.StringIO()
    out = qpopt(**bunch_kaufman() | change, summary=summary)
    assert (out.inform, out.result, out.x.size) == (inform, None, 0)
    assert message in out.message and message in summary.getvalue()


def test_a_matrix_in_the_place_of_qphess_is_invalid_input():
    out = qpopt(None, [0, 0], [1, 1], [1, -1], None, np.eye(2))
    assert out.inform == 6 and "qphess must be a function" in out.message


def test_a_feasibility_phase_limit_of_zero_allows_no_iteration():
    arguments = [[1, 1]], [0, 0, 1], [5, 5, 1e20], [1, 2], [[2, 0], [0, 2]]
    out = qpopt(*arguments, x=[3, 3], options="Feasibility phase iteration limit 0")
    assert out.iter == 0 and out.x.tolist() == [3, 3]


def test_x_beyond_the_infinite_bound_size_is_unbounded():
    arguments = [[0.001]], [0, -1e20], [1e20, 10], [-1]
    assert qpopt(*arguments, x=[0], options="Infinite bound size 1e3").inform == 2
    assert qpopt(*arguments, x=[0], options="Infinite bound size 1e5").inform == 0
