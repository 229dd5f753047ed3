"""Describe the iteration after which the kernels have paused."""

import sys
from typing import Any

import numpy as np

from ...model.arrays import Array
from ...model.log import Iteration
from ...model.result import METHODS
from .kernels.codes import DUAL, FREE, NONE, OPTIMALITY, PRIMAL
from .kernels.workspace import Workspace

_KINDS = " LUEFA"  # by state


def _finite(value: Any) -> float:
    return float(np.nan_to_num(value, nan=sys.float_info.max))


def _numbers(vector: Array) -> tuple[float, ...]:
    return tuple(np.nan_to_num(vector).tolist())


def _spread(diagonal: Array) -> float | None:
    """Return a lower bound on the condition number of a triangular matrix."""
    return _finite(np.abs(diagonal).max() / np.abs(diagonal).min()) if len(diagonal) else None


def _diagonals(w: Workspace) -> tuple[Array, Array]:
    """Return the diagonals of the factors of the working set and of the (reduced) Hessian."""
    if w.factors == DUAL:
        return w.R.diagonal()[: w.k], w.U.diagonal()
    if w.factors == PRIMAL:
        return w.T[w.nf - 1 - np.arange(w.k), np.arange(w.k)], w.R.diagonal()[: w.nr - w.pending]
    return np.empty(0), np.empty(0)


def _primal_columns(w: Workspace) -> dict[str, Any]:
    nullity = w.nf - w.k
    searched = w.nr if w.phase == OPTIMALITY else nullity
    columns: dict[str, Any] = {
        "degrees_of_freedom": searched,
        "artificial": nullity - searched,
        "reduced_gradient_norm": _finite(np.linalg.norm(w.Q[:searched, : w.nf] @ w.residual[w.free[: w.nf]])),
    }
    if w.pending and w.curvature <= 0:
        columns["last_pivot"] = _finite(w.curvature)
    return columns


@np.errstate(all="ignore")
def record(w: Workspace, print_level: int) -> Iteration:
    n, x, working = w.n, w.x, w.state > FREE
    violations = np.maximum(w.lower - w.values, w.values - w.upper)
    violated = (violations > w.tolerance) & ~working
    working_set_diagonal, hessian_diagonal = _diagonals(w)
    columns: dict[str, Any] = {
        "infeasibilities": int(violated.sum()),
        "sum_of_infeasibilities": _finite(violations[violated].sum()),
        "objective": _finite(w.constant + x @ (w.c + 0.5 * (w.data[:n] @ x))),
        "active_bounds": int(working[:n].sum()),
        "active_rows": int(working[n:].sum()),
        "degrees_of_freedom": n - int(working.sum()),
        "working_set_condition": _spread(working_set_diagonal),
        "hessian_condition": _spread(hessian_diagonal),
    }
    if w.factors == PRIMAL:
        columns |= _primal_columns(w)
    if w.dropped != NONE:
        columns |= {"dropped": w.dropped, "dropped_kind": _KINDS[w.dropped_state]}
        columns["dropped_multiplier"] = _finite(w.dropped_multiplier)
    if w.added != NONE:
        columns |= {"added": w.added, "added_kind": _KINDS[w.added_state]}
    if w.nonoptimal != NONE:
        columns["nonoptimal"] = w.nonoptimal
    if print_level >= 20:
        columns |= {"x": _numbers(x), "Ax": _numbers(w.values[n:]), "multipliers": _numbers(w.multipliers)}
        columns["state"] = tuple(w.state.tolist())
    if print_level >= 30:
        columns["working_set_diagonal"] = _numbers(working_set_diagonal)
        columns["hessian_diagonal"] = _numbers(hessian_diagonal)
    return Iteration(iteration=w.iterations, method=METHODS[w.iterating], step=_finite(w.step), **columns)
