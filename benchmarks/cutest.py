"""CUTEst's nonlinear programs, from optiprofiler's copy of S2MPJ."""

from typing import Any

import numpy as np
from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_load
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint


def load(name: str) -> Any:
    """Load "HS71", or "SVANBERG-100" for a program with a size parameter."""
    name, *sizes = name.split("-")
    return s2mpj_load(name, *map(int, sizes))


def arguments(program: Any) -> dict[str, Any]:
    """Return the keywords of `scipy.optimize.minimize` for a program, with first derivatives."""
    constraints: list[Any] = []
    if program.m_linear_eq:
        constraints.append(LinearConstraint(program.aeq, program.beq, program.beq))
    if program.m_linear_ub:
        constraints.append(LinearConstraint(program.aub, -np.inf, program.bub))
    if program.m_nonlinear_eq:
        constraints.append(NonlinearConstraint(program.ceq, 0, 0, program.jceq))
    if program.m_nonlinear_ub:
        constraints.append(NonlinearConstraint(program.cub, -np.inf, 0, program.jcub))
    bounds = Bounds(program.xl, program.xu)
    return {
        "fun": program.fun,
        "x0": program.x0,
        "jac": program.grad,
        "bounds": bounds,
        "constraints": constraints,
    }
