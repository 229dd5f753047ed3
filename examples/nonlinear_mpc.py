"""Nonlinear predictive control: steer a car past an obstacle. python examples/nonlinear_mpc.py

It needs CasADi. The variables are the states and controls over the horizon, and the parameter is the measured
state. Each plan starts from the last one, moved on by a sample, and takes a few iterations.
"""

import casadi
import numpy as np
from numpy.typing import NDArray

from warmqp.compat import nlpsol

Array = NDArray[np.float64]

PERIOD, HORIZON, SAMPLES = 0.1, 40, 70
WHEELBASE, CRUISE = 2.7, 8.0
MOST_CONTROL = np.array([2.0, 0.15])  # acceleration, and the angle of the front wheels
OBSTACLE, CLEARANCE = np.array([35.0, -0.5]), 2.5
START = np.array([0.0, 1.0, 0.0, 4.0])  # along and across the road, heading, speed


def advance(state: casadi.SX, control: casadi.SX) -> casadi.SX:
    """Return the state one sample later, by the midpoint rule."""

    def rate(state: casadi.SX) -> casadi.SX:
        heading, speed = state[2], state[3]
        turn = speed * casadi.tan(control[1]) / WHEELBASE
        return casadi.vertcat(speed * casadi.cos(heading), speed * casadi.sin(heading), turn, control[0])

    return state + PERIOD * rate(state + PERIOD / 2 * rate(state))


def program() -> dict[str, casadi.SX]:
    """Each stage has a control and the state that it leads to, and five rows."""
    stages, measured = casadi.SX.sym("stage", 6, HORIZON), casadi.SX.sym("measured", 4)
    cost, rows, state = 0, [], measured
    for stage in casadi.horzsplit(stages):
        control, reached = stage[:2], stage[2:]
        rows += [advance(state, control) - reached, casadi.sumsqr(reached[:2] - OBSTACLE)]
        cost += reached[1] ** 2 + 5 * reached[2] ** 2 + (reached[3] - CRUISE) ** 2
        cost += 0.5 * control[0] ** 2 + 50 * control[1] ** 2
        state = reached
    return {"x": casadi.vec(stages), "p": measured, "f": cost, "g": casadi.vertcat(*rows)}


def limits() -> dict[str, Array]:
    most = np.tile([*MOST_CONTROL, *[np.inf] * 4], HORIZON)
    lower, upper = np.tile([0, 0, 0, 0, CLEARANCE**2], HORIZON), np.tile([0, 0, 0, 0, np.inf], HORIZON)
    return {"lbx": -most, "ubx": most, "lbg": lower, "ubg": upper}


def moved_on(values: casadi.DM) -> Array:
    """Drop the first stage, and repeat the last."""
    stages = values.full().reshape(HORIZON, -1)
    return np.vstack([stages[1:], stages[-1]]).ravel()


def main() -> Array:
    """Return the state, the applied control and the iterations at each sample."""
    solver, bounds = nlpsol(program(), {"error_on_fail": True}), limits()
    state, start, history = START, {"x0": np.tile([0, 0, *START], HORIZON)}, []
    print("Time   Along  Across  Speed  Iterations  Milliseconds")
    for sample in range(SAMPLES):
        plan, stats = solver(p=state, **bounds, **start), solver.stats()
        control = plan["x"].full().ravel()[:2]
        history.append([*state, *control, stats["iter_count"]])
        if sample % 5 == 0:
            motion = f"{sample * PERIOD:4.1f}  {state[0]:6.2f}  {state[1]:z6.2f}  {state[3]:5.2f}"
            print(f"{motion}  {stats['iter_count']:10}  {1e3 * stats['t_wall_total']:12.1f}")
        state = advance(casadi.DM(state), casadi.DM(control)).full().ravel()
        start = {f"{name}0": moved_on(plan[name]) for name in ("x", "lam_x", "lam_g")}
    return np.array(history)


if __name__ == "__main__":
    main()
