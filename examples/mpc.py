"""Model predictive control: park a cart whose force and speed are limited. python examples/mpc.py

The variables are the forces over the horizon. From one sample to the next only vectors change, so every
solve after the first is hot.
"""

import numpy as np
from numpy.typing import NDArray

from warmqp import Problem, Solver

Array = NDArray[np.float64]

PERIOD, HORIZON, SAMPLES = 0.1, 30, 120
MOST_FORCE, MOST_SPEED = 1.0, 1.5
START = np.array([10.0, 0.0])  # position and speed
DYNAMICS, INPUT = np.array([[1, PERIOD], [0, 1]]), np.array([PERIOD**2 / 2, PERIOD])
STATE_WEIGHTS, FORCE_WEIGHT = np.tile([1.0, 0.3], HORIZON), 0.05


def prediction() -> tuple[Array, Array]:
    """Return the matrices of: the states over the horizon = free @ state + forced @ forces."""
    powers = [np.linalg.matrix_power(DYNAMICS, k) for k in range(HORIZON + 1)]
    forced = np.zeros((2 * HORIZON, HORIZON))
    for k in range(HORIZON):
        forced[2 * k :, k] = np.vstack(powers[: HORIZON - k]) @ INPUT
    return np.vstack(powers[1:]), forced


def main() -> Array:
    """Return the position, the speed and the applied force at each sample."""
    free, forced = prediction()
    weighted = forced.T * STATE_WEIGHTS
    H = weighted @ forced + FORCE_WEIGHT * np.eye(HORIZON)
    solver = Solver(Problem(H=H, A=forced[1::2], lb=-MOST_FORCE, ub=MOST_FORCE))  # the rows are the speeds

    state, history = START, []
    print("Time  Position   Speed   Force  Start  QP iterations")
    for sample in range(SAMPLES):
        drift = free @ state
        plan = solver.solve(c=weighted @ drift, lbA=-MOST_SPEED - drift[1::2], ubA=MOST_SPEED - drift[1::2])
        if not plan.success:
            raise RuntimeError(f"the plan ended as {plan.status}")
        force = plan.x[0]
        history.append([*state, force])
        if sample % 10 == 0:
            motion = f"{sample * PERIOD:4.1f}  {state[0]:8.3f}  {state[1]:6.3f}  {force:z6.3f}"
            print(f"{motion}  {plan.start:5}  {plan.iterations:13}")
        state = DYNAMICS @ state + INPUT * force
    return np.array(history)


if __name__ == "__main__":
    main()
