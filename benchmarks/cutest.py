"""CUTEst's nonlinear programs, from optiprofiler's copy of S2MPJ."""

from typing import Any

import numpy as np
from optiprofiler.problem_libs.s2mpj import s2mpj_load
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint


def load(name: str) -> Any:
    """Load "HS71", or "SVANBERG-100" for a program with a size parameter."""
    name, *sizes = name.split("-")
    return s2mpj_load(name, *map(int, sizes))


def constraints(program: Any) -> list[Any]:
    kinds = (
        (program.m_linear_ub, lambda: LinearConstraint(program.aub, -np.inf, program.bub)),
        (program.m_linear_eq, lambda: LinearConstraint(program.aeq, program.beq, program.beq)),
        (program.m_nonlinear_ub, lambda: NonlinearConstraint(program.cub, -np.inf, 0, program.jcub)),
        (program.m_nonlinear_eq, lambda: NonlinearConstraint(program.ceq, 0, 0, program.jceq)),
    )
    return [build() for count, build in kinds if count]


def arguments(program: Any) -> dict[str, Any]:
    """Return the keywords of `scipy.optimize.minimize` for a program, with first derivatives."""
    limits = {"bounds": Bounds(program.xl, program.xu), "constraints": constraints(program)}
    return {"fun": program.fun, "x0": program.x0, "jac": program.grad, **limits}
