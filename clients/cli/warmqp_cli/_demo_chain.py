"""The demo's nonlinear program: a chain of rigid links that hangs from two posts and drapes over a disc."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

from warmqp._internal import Array

POSTS = np.array([[0.0, 4.0], [10.0, 5.0]])
LENGTH = 14.0
CENTRE, RADIUS = np.array([4.0, 1.4]), 1.6
FLOOR = 0.8
SKETCH = np.array([[2.0, 3.0], [5.0, 3.2], [6.0, 1.0], [8.5, 1.0]])  # the corners of a rough guess


@dataclass(frozen=True)
class Chain:
    """The variables are the two coordinates of each joint between the posts, joint by joint."""

    links: int

    def joints(self, x: Array) -> Array:
        """Return one row for each joint, the posts included."""
        return np.vstack([POSTS[0], x.reshape(-1, 2), POSTS[1]])

    def start(self) -> Array:
        """Return joints spread evenly along the sketch. The links' lengths are wrong."""
        corners = np.vstack([POSTS[0], SKETCH, POSTS[1]])
        along = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
        places = np.linspace(0, along[-1], self.links + 1)[1:-1]
        return np.column_stack([np.interp(places, along, coordinate) for coordinate in corners.T]).ravel()

    def energy(self, x: Array) -> tuple[float, Array]:
        """Return the potential energy, for a unit weight per length, and its gradient."""
        gradient = np.tile([0, LENGTH / self.links], self.links - 1)
        return float(gradient @ x), gradient

    def bounds(self) -> Bounds:
        return Bounds(np.tile([-np.inf, FLOOR], self.links - 1), np.inf)

    def constraints(self) -> list[NonlinearConstraint]:
        link = (LENGTH / self.links) ** 2
        return [
            NonlinearConstraint(self._spans, link, link, self._spans_jacobian),
            NonlinearConstraint(self._distances, RADIUS**2, np.inf, self._distances_jacobian),
        ]

    def _spans(self, x: Array) -> Array:
        """Return each link's squared length."""
        return (np.diff(self.joints(x), axis=0) ** 2).sum(axis=1)

    def _spans_jacobian(self, x: Array) -> Array:
        spans = np.diff(self.joints(x), axis=0)
        return 2 * (self._incidence()[:, :, None] * spans[:, None, :]).reshape(self.links, -1)

    def _incidence(self) -> Array:
        """Return +1 where a link ends at a joint, and -1 where it starts there."""
        return np.eye(self.links, self.links - 1) - np.eye(self.links, self.links - 1, k=-1)

    def _distances(self, x: Array) -> Array:
        """Return each joint's squared distance from the centre of the disc."""
        return ((x.reshape(-1, 2) - CENTRE) ** 2).sum(axis=1)

    def _distances_jacobian(self, x: Array) -> Array:
        return 2 * (np.eye(self.links - 1)[:, :, None] * (x.reshape(-1, 2) - CENTRE)).reshape(-1, len(x))
