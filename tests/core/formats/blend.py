"""The problem that every file in samples/ holds, and ways to compare problems."""

import io
from pathlib import Path

import numpy as np

import warmqp

FOLDER = Path(__file__).parent / "samples"
TEXT = (FOLDER / "blend.qps").read_text()
BLEND = warmqp.Problem(
    H=[[8, 2, 0, 0, 0], [2, 10, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 0]],
    c=[1.5, -2, 0, 0.5, 0],
    A=[[2, 1, 0, 0, 0], [0, 1, 0.25, 0, 1], [1, 0, -1, 0, 0], [0, 1, 0, 1, 0]],
    lb=[0, None, -1, None, 0.5],
    ub=[20, 3, None, None, 0.5],
    lbA=[2, -2, 0, 0.1],
    ubA=[None, 6, 0, 0.3],
    constant=4,
)


def parsed(content, format=None, **keywords):
    data = content.encode() if isinstance(content, str) else content
    return warmqp.read_model(io.BytesIO(data), format, **keywords)


def edited(*pairs):
    """The sample's text, with each old string replaced by the one after it."""
    text = TEXT
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def assert_same(found, wanted):
    for name in ("H", "c", "A", "lb", "ub", "lbA", "ubA", "constant"):
        np.testing.assert_array_equal(getattr(found, name), getattr(wanted, name), name)
