"""`warmqp demo` solves its chain through a real service, and what it prints and draws is true."""

import re

import matplotlib.image
import numpy as np
import pytest
from scipy.optimize import approx_fprime
from typer.testing import CliRunner

from warmqp_cli import _demo_run
from warmqp_cli._app import app
from warmqp_cli._demo_chain import CENTRE, FLOOR, LENGTH, RADIUS, Chain


def demo(*arguments):
    return CliRunner().invoke(app, ["demo", *map(str, arguments)], catch_exceptions=False)


def test_the_table_has_a_line_for_each_subproblem_and_adds_up():
    done = demo()
    assert done.exit_code == 0 and "118 variables" in done.stdout
    lines = re.findall(r"^ *(\d+)  (cold|warm|hot) +\w+ +(\d+) +\S+ +(\d+) +\S+$", done.stdout, re.M)
    numbers, starts, warm, cold = zip(*lines, strict=True)
    assert list(map(int, numbers)) == list(range(1, len(lines) + 1))
    assert starts[0] == "cold" and "cold" not in starts[1:]
    totals = re.search(r"^All +(\S+) +\S+ +(\S+)", done.stdout.replace(",", ""), re.M).groups()
    assert list(map(int, totals)) == [sum(map(int, warm)), sum(map(int, cold))]
    assert 2 * int(totals[0]) < int(totals[1])
    assert float(re.search(r"differ by at most (\S+)\.", done.stdout)[1]) < 1e-8


def test_the_chain_is_whole_and_rests_on_the_disc_and_the_floor():
    record = _demo_run.run(30)
    joints = record.chain.joints(record.result.x)
    assert record.result.success and len(record.pairs) == record.result.qp.solves
    np.testing.assert_allclose(np.linalg.norm(np.diff(joints, axis=0), axis=1), LENGTH / 30, atol=1e-7)
    assert np.linalg.norm(joints - CENTRE, axis=1).min() == pytest.approx(RADIUS)
    assert joints[:, 1].min() == pytest.approx(FLOOR)


def test_the_derivatives_match_differences():
    chain = Chain(20)
    for constraint in chain.constraints():
        differenced = approx_fprime(chain.start(), constraint.fun)
        np.testing.assert_allclose(constraint.jac(chain.start()), differenced, atol=1e-5)


def test_the_picture(tmp_path):
    path = tmp_path / "demo.png"
    done = demo("--links", 20, "--plot", path)
    assert done.exit_code == 0 and str(path) in done.stdout
    pixels = matplotlib.image.imread(path)[..., :3]
    coloured = np.ptp(pixels, axis=2) > 0.3
    assert all(part.any() for half in np.array_split(coloured, 2) for part in np.array_split(half, 3, axis=1))


@pytest.mark.parametrize(
    ("flag", "value"), [("--links", "3"), ("--plot", "demo.txt"), ("--plot", "no/a.png")]
)
def test_bad_flags_are_refused_before_the_run(flag, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = demo(flag, value)
    assert done.exit_code == 2 and done.stderr and not done.stdout
