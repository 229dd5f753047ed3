"""A result in the form and signs of qpsolvers. Only this module needs that package."""

import numpy as np
import qpsolvers

from ..model.result import Result


def solution_of(
    problem: qpsolvers.Problem, result: Result, build_time: float, solve_time: float
) -> qpsolvers.Solution:
    if not result.success:
        return qpsolvers.Solution(
            problem, {"result": result}, False, build_time=build_time, solve_time=solve_time
        )
    x, duals, h = result.x.copy(), 0.0 - result.multipliers, problem.h
    n = len(x)
    end = n if h is None else n + h.size
    z_box = np.empty(0) if problem.lb is None and problem.ub is None else duals[:n]
    y, z = duals[end:], duals[n:end]
    return qpsolvers.Solution(
        problem, {"result": result}, True, result.objective, x, y, z, z_box, build_time, solve_time
    )
