"""Check arguments under the names that another code gives them."""

import re
from typing import Any

import numpy as np

from ..model import arrays, sparse
from ..model.arrays import Array
from ..model.errors import InvalidProblem


def limits(name: str, value: Any, absent: float, length: int | None = None) -> Array:
    """Return a vector without NaN. Unlike `Problem`, keep a lower bound of +inf, for the caller to refuse."""
    array = arrays.numbers(name, absent if value is None else value, absent)
    if array.ndim == 0 and length is not None:
        array = np.full(length, array)
    arrays.vector(name, np.clip(array, -1, 1), length)  # checks the shape, and for NaN
    return array.reshape(-1)


def symmetric(name: str, value: Any, n: int, keep_sparse: bool = False) -> Any:
    try:
        return (sparse if keep_sparse and sparse.is_sparse(value) else arrays).hessian(value, n)
    except InvalidProblem as error:
        message = str(error).partition(", or pass")[0]  # the advice about G is for callers of `Problem`
        raise InvalidProblem(re.sub(r"\bH\b", name, message)) from None
