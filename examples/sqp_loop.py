"""Your own SQP loop, with its subproblems solved by the service: python examples/sqp_loop.py [URL]

The problem is number 71 of Hock and Schittkowski. Without a URL, the script starts a service of its own.
"""

import sys
from contextlib import nullcontext

import numpy as np
from numpy.typing import NDArray

from warmqp import Problem
from warmqp_client import Client, Session
from warmqp_service import running

Array = NDArray[np.float64]

START = np.array([1.0, 5, 5, 1])
LB, UB = 1, 5  # of x
LOWER, UPPER = np.array([25, 40]), np.array([np.inf, 40])  # of the constraints
PENALTY = 10.0  # on violations; it must exceed every multiplier of the solution


def values(x: Array) -> tuple[float, Array]:
    """Return the objective and the constraints."""
    return x[0] * x[3] * x[:3].sum() + x[2], np.array([x.prod(), x @ x])


def derivatives(x: Array) -> tuple[Array, Array]:
    """Return the gradient and the Jacobian."""
    product, total = x[0] * x[3], x[:3].sum()
    gradient = np.array([product + x[3] * total, product, product + 1, x[0] * total])
    return gradient, np.array([x.prod() / x, 2 * x])


def merit(objective: float, rows: Array) -> float:
    return objective + PENALTY * np.abs(rows - np.clip(rows, LOWER, UPPER)).sum()


def sqp(session: Session, x: Array) -> Array:
    g, J = derivatives(x)
    pair = None  # H stays in the service, which updates it and its factor from each pair
    for iteration in range(100):
        f, rows = values(x)
        step = session.solve(c=g, A=J, lb=LB - x, ub=UB - x, lbA=LOWER - rows, ubA=UPPER - rows, bfgs=pair)
        if step.status == "infeasible":  # the linearization is inconsistent, so violate it least
            step = session.solve(elastic=PENALTY)
        if step.status not in ("optimal", "relaxed"):
            raise RuntimeError(f"the subproblem ended as {step.status}")
        print(f"{iteration:2}  objective {f:.8f}  {step.start} start, {step.iterations} QP iterations")
        if step.success and np.abs(step.x).max() < 1e-6:
            return x + step.x

        s, slope = step.x, merit(f + float(g @ step.x), rows + step.Ax) - merit(f, rows)
        while merit(*values(x + s)) > merit(f, rows) + 1e-4 * slope:
            s, slope = s / 2, slope / 2

        x, old_g, old_J = x + s, g, J
        g, J = derivatives(x)
        y = g - old_g - (J - old_J).T @ step.multipliers[len(x) :]  # the change in the Lagrangian's gradient
        pair = (s, y)
    raise RuntimeError("no convergence")


def main(url: str | None = None) -> Array:
    first = Problem(H=np.eye(len(START)), A=derivatives(START)[1])
    service = nullcontext(url) if url else running()
    with service as address, Client(address) as client, client.session(first) as session:
        x = sqp(session, START)
    print("x =", x)
    return x


if __name__ == "__main__":
    main(*sys.argv[1:])
