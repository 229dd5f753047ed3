"""Call the user's functions, check what they return, and supply the derivatives that are missing."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..model.arrays import Array, numbers
from ..model.errors import InvalidProblem
from . import _differences


@dataclass
class Function:
    """The objective or one constraint. Each call gets its own copy of x, and its answer is copied."""

    prefix: str  # of `fun`, `jac` and `hess` in messages
    fun: Callable[[Array], Any]
    jac: Callable[[Array], Any] | None
    hess: Callable[[Array, Array], Any] | None  # (x, v) gives the sum of v[i] times the Hessian of entry i
    size: int | None = None  # the first value settles it
    linear: bool = False
    central: bool = False  # which differences stand in for `jac`
    values: int = 0  # these three count evaluations
    jacobians: int = 0
    hessians: int = 0

    def value(self, x: Array) -> Array:
        self.values += 1
        value = self._numbers("fun", self.fun(x.copy()))
        self.size = value.size if self.size is None else self.size
        return self._shaped("fun", value, (self.size,))

    def jacobian(self, x: Array, value: Array, lower: Array, upper: Array) -> Array:
        self.jacobians += 1
        if self.jac is None:
            differences = _differences.central if self.central else _differences.forward
            return differences(self.value, x, value, lower, upper)
        return self._shaped("jac", self._numbers("jac", self.jac(x.copy())), (len(value), len(x)))

    def hessian(self, x: Array, weights: Array) -> Array:
        if self.hess is None:
            return np.zeros((len(x), len(x)))
        self.hessians += 1
        hessian = self._numbers("hess", self.hess(x.copy(), weights.copy()))
        return self._shaped("hess", hessian, (len(x), len(x)))

    def _numbers(self, name: str, returned: Any) -> Array:
        if returned is None:
            raise InvalidProblem(f"{self.prefix}{name} returned None")
        return numbers(f"the value of {self.prefix}{name}", returned)

    def _shaped(self, name: str, array: Array, shape: tuple[int, ...]) -> Array:
        """Axes of length one may come and go."""
        if [k for k in array.shape if k != 1] != [k for k in shape if k != 1] and (array.size or all(shape)):
            wanted = "one number" if shape == (1,) else f"shape {shape[1:] if shape[0] == 1 else shape}"
            raise InvalidProblem(
                f"{self.prefix}{name} returned shape {array.shape}, but must return {wanted}"
            )
        return array.reshape(shape)


class ValueAndGradient:
    """Splits a function that returns both, as with `jac=True`, without calling it twice at one point."""

    def __init__(self, fun: Callable[[Array], Any]) -> None:
        self._fun = fun
        self._x, self._gradient = np.zeros(0), None

    def value(self, x: Array) -> Any:
        self._x = x.copy()
        both = self._fun(x)
        if not isinstance(both, tuple | list) or len(both) != 2:
            raise InvalidProblem("with jac=True, fun must return (value, gradient)")
        value, self._gradient = both
        return value

    def gradient(self, x: Array) -> Any:
        if not np.array_equal(x, self._x):
            self.value(x)
        return self._gradient
