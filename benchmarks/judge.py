"""Judge any solver's answer from a step's data alone, be that dense or sparse."""

import numpy as np
import scipy.sparse as sp

from .contenders import Answer
from .sequences import Array, Step

WORST_ERROR = 1e-6
NEAR = 1e-4  # to a limit; an interior-point method stops about this short of one with a tiny multiplier


def fault(step: Step, answer: Answer, convex: bool) -> str | None:
    if answer is None:
        return "failed"
    x, multipliers = answer
    data = step.data
    normals = sp.vstack([sp.eye_array(len(x)), sp.csr_array(data["A"])], format="csr")
    lower, upper = np.r_[data["lb"], data["lbA"]], np.r_[data["ub"], data["ubA"]]
    if not _first_order_error(step, normals, lower, upper, x, multipliers) <= WORST_ERROR:
        return "wrong"
    slack = np.minimum(normals @ x - lower, upper - normals @ x)
    return None if convex or _curves_upward(data["H"], normals[slack <= NEAR]) else "saddle"


def _first_order_error(
    step: Step, normals: sp.csr_array, lower: Array, upper: Array, x: Array, multipliers: Array
) -> float:
    """The worst of primal residual, dual residual and complementarity, each relative to its terms."""
    H, c, values, size = step.data["H"], step.data["c"], normals @ x, np.abs(x)
    pressed = np.where(multipliers > 0, lower, upper)
    # A multiplier on an absent bound counts as an error in the gradient, so that noise there is forgiven.
    multipliers, pressed = np.where(np.isfinite(pressed), [multipliers, pressed], 0)
    primal = np.maximum(lower - values, values - upper) / (1 + abs(normals) @ size)
    terms = 1 + abs(H) @ size + np.abs(c) + np.abs(multipliers) @ abs(normals)
    dual = np.abs(H @ x + c - multipliers @ normals) / terms
    gap = np.abs(multipliers) @ np.abs(values - pressed) / (1 + terms @ size)
    return float(np.max([primal.max(), dual.max(), gap]))  # NaN if any is


def _curves_upward(H: sp.csr_array, active: sp.csr_array) -> bool:
    """Whether H is semidefinite along the active constraints, to judge by a penalty on leaving them."""
    penalized = H + abs(H).max() * (active.T @ active / WORST_ERROR + WORST_ERROR * sp.eye_array(H.shape[0]))
    try:
        np.linalg.cholesky(penalized.toarray())
    except np.linalg.LinAlgError:
        return False
    return True
