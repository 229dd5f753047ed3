import io
import os
import random
import warnings

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import warmqp
from tests.core.formats.blend import assert_same, parsed
from warmqp import InvalidProblem, Problem

H, C = np.array([[4.0, 1], [1, 2]]), [-1.0, -2]
WANTED = Problem(H, C, [[1, 2], [3, 0], [1, 1]], [0, None], [5, 6], [None, None, 1], [4, 7, 1])
ROWS = {"A": [[1, 2], [3, 0]], "b": [4, 7], "Aeq": [[1, 1]], "beq": 1}
QUADPROG = {"H": H, "f": C, **ROWS, "lb": [0, -np.inf], "ub": [5, 6]}


def mat(arrays, **options):
    stream = io.BytesIO()
    scipy.io.savemat(stream, arrays, **options)
    return stream.getvalue()


def npz(arrays):
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


both = pytest.mark.parametrize("saved", [mat, npz])


@both
def test_the_names_of_quadprog(saved):
    model = parsed(saved(QUADPROG))
    assert_same(model.problem, WANTED)
    assert model.notes == ()
    absent = dict.fromkeys(("A", "b", "Aeq", "beq", "lb", "ub"), np.zeros((0, 0)))
    model = parsed(saved({"H": [[4, 2], [0, 2]], "f": C, **absent}))
    assert_same(model.problem, Problem(H, C))
    assert "not symmetric" in model.notes[0]


@both
@pytest.mark.parametrize("P", [H, np.triu(H)])
def test_the_names_of_osqp(saved, P):
    arrays = {"P": P, "q": C, "r": 3, "A": [[1, 1]], "l": [-1e30], "u": [2], "n": 2, "m": 1}
    assert_same(parsed(saved(arrays)).problem, Problem(H, C, [[1, 1]], ubA=2, constant=3))


def test_matlab_files_of_each_kind(tmp_path):
    sparse = QUADPROG | {"H": sp.csc_array(H), "Aeq": sp.csc_array([[1.0, 1]]), "f": sp.csc_array([C]).T}
    structure = {{"A": "Aineq", "b": "bineq"}.get(name, name): value for name, value in QUADPROG.items()}
    structure |= {"solver": "quadprog", "options": {"Display": "off"}, "x0": []}
    for content in (
        mat(sparse, do_compression=True),
        mat(QUADPROG, oned_as="column"),
        mat(sparse, format="4"),
        mat({"problem": structure}),
    ):
        (tmp_path / "p.mat").write_bytes(content)
        assert_same(warmqp.read_model(tmp_path / "p.mat").problem, WANTED)
    assert_same(parsed(mat({"P": sp.triu(H, format="csc"), "q": C})).problem, Problem(H, C))
    assert_same(parsed(mat({"H": H, "c": C, "lb": 0, "ub": [], "A": []})).problem, Problem(H, C, lb=0))


@both
@pytest.mark.parametrize(
    "extra",
    [
        {"cvec": C},
        {"g": C},
        {"xl": 0},
        {"lower": [0, 0]},
        {"E": [[1, 1]]},
        {"M": H},
        {"sense": "max"},
        {"offset": 2},
    ],
    ids=lambda extra: next(iter(extra)),
)
def test_an_unknown_array_is_refused_unless_ignored(saved, extra):
    for known in ({"H": H, "c": C}, {"H": H, "f": C}, {"P": H, "q": C}):
        with pytest.raises(InvalidProblem, match=f"array '{next(iter(extra))}' is not one of the fields"):
            parsed(saved(known | extra))
        assert_same(parsed(saved(known | extra), ignore=list(extra)).problem, Problem(H, C))


@both
def test_a_solution_or_a_remark_is_left_out_with_a_note(saved):
    model = parsed(saved({"H": H, "c": C, "x_star": [0, 1], "remark": "mine"}))
    assert_same(model.problem, Problem(H, C))
    assert "x_star, remark" in model.notes[0]


@both
@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"H": H, "c": C, "A": H, "b": C}, "array 'b' is not one"),
        ({"P": H, "q": C, "A": H, "b": C}, "array 'b' is not one"),
        ({"A": H, "b": C}, "array 'b' is not one"),
        ({"H": H, "f": C, "A": H}, "A is given, but b is not"),
        ({"H": H, "f": C, "beq": C}, "beq is given, but Aeq is not"),
        ({"H": H, "f": C, "A": H, "b": 1}, "b has 1 entries, but A has 2 rows"),
        ({"H": H, "f": C, "lb": 0}, r"bounds x\(1\) alone"),
        ({"H": H, "f": [1, np.nan]}, r"c\[1\] is NaN.*f is c"),
        ({"P": np.tril(H), "q": C}, "not symmetric"),
        ({"H": H * 1j}, "real numbers"),
    ],
)
def test_what_would_be_misread_is_refused(saved, arrays, message):
    with pytest.raises(InvalidProblem, match=message):
        parsed(saved(arrays))


def test_matlab_files_that_cannot_be_read():
    with pytest.raises(InvalidProblem, match=r"7\.3.*-v7"):
        parsed(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    with pytest.raises(InvalidProblem, match="cut short"):
        parsed(mat(QUADPROG)[:-10])
    with pytest.raises(InvalidProblem, match="content is larger than the memory limit"):
        parsed(mat({"H": np.zeros((500, 500))}, do_compression=True), memory_limit=1e6)
    with pytest.raises(InvalidProblem, match="Duplicate variable"):
        parsed(mat({"H": H}) + mat({"H": 2 * H})[128:])


def test_a_damaged_matlab_file_gives_a_problem_or_the_documented_error():
    arrays = QUADPROG | {"H": sp.csc_array(H), "options": {"a": "b", "c": np.array([1, "d"], object)}}
    rng, seeds = (
        random.Random(0),
        [mat(arrays), mat({"p": arrays}), mat(QUADPROG | {"H": arrays["H"]}, format="4")],
    )
    for _ in range(int(os.environ.get("WARMQP_FUZZ_CASES", 1500))):
        data = bytearray(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            data[rng.randrange(len(data))] = rng.choice([rng.randrange(20), rng.randrange(256)])
        with warnings.catch_warnings(action="error"):
            try:
                assert parsed(bytes(data), "mat", memory_limit=1e7).problem.n > 0
            except InvalidProblem as error:
                assert str(error).isprintable()
