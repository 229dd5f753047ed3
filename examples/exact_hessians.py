"""A nonconvex problem with exact Hessians: python examples/exact_hessians.py

Twelve equal charges on a sphere repel one another, and settle at the corners of an icosahedron. Far from
that, the Hessian of the Lagrangian is indefinite, and the subproblems take it as it is.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, NonlinearConstraint, OptimizeResult

import warmqp

Array = NDArray[np.float64]

CHARGES = 12  # x holds three coordinates for each
EYE = np.eye(CHARGES)


def pairs(x: Array) -> tuple[Array, Array]:
    """Return the vector between each two charges, and 1 over its length (0 for a charge with itself)."""
    between = x.reshape(-1, 1, 3) - x.reshape(1, -1, 3)
    return between, 1 / (np.linalg.norm(between, axis=2) + EYE) - EYE


def energy(x: Array) -> float:
    return pairs(x)[1].sum() / 2


def gradient(x: Array) -> Array:
    between, inverse = pairs(x)
    return -np.einsum("ij,ija->ia", inverse**3, between).ravel()


def hessian(x: Array) -> Array:
    between, inverse = pairs(x)
    blocks = np.einsum("ij,ab->iajb", inverse**3, np.eye(3))
    blocks -= 3 * np.einsum("ij,ija,ijb->iajb", inverse**5, between, between)
    blocks -= np.einsum("ij,iakb->iajb", EYE, blocks)
    return blocks.reshape(len(x), len(x))


ON_SPHERE = NonlinearConstraint(
    lambda x: (x.reshape(-1, 3) ** 2).sum(axis=1),
    1,
    1,
    jac=lambda x: 2 * np.repeat(EYE, 3, axis=1) * x,
    hess=lambda x, weights: 2 * np.diag(np.repeat(weights, 3)),  # the rows' Hessians, weighted and summed
)


def main() -> OptimizeResult:
    start = np.random.default_rng(0).normal(size=(CHARGES, 3))
    start /= np.linalg.norm(start, axis=1, keepdims=True)
    # Turning the sphere changes nothing, so hold one charge on an axis and another in a plane.
    reach = np.full(start.size, np.inf)
    reach[[0, 1, 3]] = 0
    given = {"jac": gradient, "bounds": Bounds(-reach, reach), "constraints": ON_SPHERE}

    result = warmqp.minimize(energy, start.ravel(), hess=hessian, disp=True, **given)
    bfgs = warmqp.minimize(energy, start.ravel(), **given)
    print(f"Energy {result.fun:.9f} in {result.nit} iterations; BFGS reaches {bfgs.fun:.9f} in {bfgs.nit}.")
    return result


if __name__ == "__main__":
    main()
