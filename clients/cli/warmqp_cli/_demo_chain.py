"""The demo's nonlinear program: a chain of rigid links hangs from two posts, and a disc rolls under it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, brentq

from warmqp._internal import Array

POSTS = np.array([[0.0, 4.0], [10.0, 4.0]])
LENGTH, RADIUS = 12.4, 1.1
CENTRES = np.linspace([1.1, RADIUS], [4.0, RADIUS], 40)  # of the disc, which at first is clear of the chain
TENSION = 5.0  # about the true one, for a unit weight per length


@dataclass(frozen=True)
class Chain:
    """The variables are the two coordinates of each joint between the posts, joint by joint."""

    links: int

    @property
    def link(self) -> float:
        return LENGTH / self.links

    def joints(self, x: Array) -> Array:
        """Return one row for each joint, the posts included."""
        return np.vstack([POSTS[0], x.reshape(-1, 2), POSTS[1]])

    def start(self) -> Array:
        """Return the catenary in which a rope of this length hangs."""
        middle, reach = POSTS.mean(axis=0), (POSTS[1, 0] - POSTS[0, 0]) / 2
        a = brentq(lambda a: a * np.sinh(reach / a) - LENGTH / 2, 0.1, 100)
        along = np.linspace(-LENGTH / 2, LENGTH / 2, self.links + 1)[1:-1]
        offsets = a * np.arcsinh(along / a), np.hypot(along, a) - np.hypot(LENGTH / 2, a)
        return (middle + np.column_stack(offsets)).ravel()

    def program(self, centre: Array) -> dict[str, Any]:
        """Return the arguments of `minimize`, with sparse exact derivatives, for one place of the disc."""
        each_joint = sparse.eye_array(2 * (self.links - 1), format="csr")
        rigid = _lengths(self._spans, self._spans_derivative, self.link, self.link)
        outside = _lengths(lambda x: x.reshape(-1, 2) - centre, each_joint, RADIUS, np.inf)
        frame = Bounds(np.tile([POSTS[0, 0], 0], self.links - 1), np.tile(POSTS[1], self.links - 1))
        objective = {"fun": self._energy, "jac": True, "hess": self._stiffness}
        return objective | {"bounds": frame, "constraints": [rigid, outside]}

    def _energy(self, x: Array) -> tuple[float, Array]:
        """Return the potential energy and its gradient.

        The work of stretching the links is zero at a solution. It gives the first subproblem the
        curvature that later ones get from the multipliers.
        """
        spans, weights = self._spans(x).ravel(), np.tile([0, self.link], self.links - 1)
        stretching = TENSION * (spans @ spans / self.link - LENGTH) / 2
        return weights @ x + stretching, weights + TENSION / self.link * spans @ self._spans_derivative

    def _stiffness(self, x: Array) -> Any:
        return TENSION / self.link * self._spans_derivative.T @ self._spans_derivative

    def _spans(self, x: Array) -> Array:
        return np.diff(self.joints(x), axis=0)

    @cached_property
    def _spans_derivative(self) -> Any:
        shape = 2 * self.links, 2 * (self.links - 1)
        return sparse.diags_array([1.0, -1.0], offsets=[0, -2], shape=shape, format="csr")


def _lengths(
    vectors: Callable[[Array], Array], derivative: Any, shortest: float, longest: float
) -> NonlinearConstraint:
    """Limit the lengths of plane vectors v that are affine in x. The rows are ½‖v‖²/`shortest`."""

    def values(x: Array) -> Array:
        return (vectors(x) ** 2).sum(axis=1) / (2 * shortest)

    def jacobian(x: Array) -> Any:
        v = vectors(x).ravel() / shortest
        return sparse.csr_array((v, np.arange(len(v)), np.arange(0, len(v) + 1, 2))) @ derivative

    def hessian(x: Array, multipliers: Array) -> Any:
        return derivative.T @ sparse.diags_array(np.repeat(multipliers / shortest, 2)) @ derivative

    return NonlinearConstraint(
        values, shortest / 2, shortest / 2 * (longest / shortest) ** 2, jacobian, hessian
    )
