"""Describe the point after an iteration, for the log."""

from typing import Any

import numpy as np

from ...model.log import Iteration
from ...model.options import Options
from .data import Data
from .kernels.records import FREE, NONE
from .method import Answer

_KINDS = " LUE"  # by state


def _finite(value: Any) -> Any:
    return np.nan_to_num(value).tolist()


def record(iteration: int, data: Data, point: Answer, step: float, options: Options) -> Iteration:
    n, x, state, working = len(data.c), point.x, point.state, point.state > FREE
    values = np.concatenate([x, point.Ax])
    violations = np.maximum(data.lower - values, values - data.upper)
    violations = violations[
        (state < FREE) | (violations > options.feasibility_tolerance * (1 + np.abs(values)))
    ]
    columns: dict[str, Any] = {
        "infeasibilities": len(violations),
        "sum_of_infeasibilities": _finite(violations.sum()),
        "objective": _finite(data.objective(x)),
        "active_bounds": int(working[:n].sum()),
        "active_rows": int(working[n:].sum()),
        "degrees_of_freedom": max(n - int(working.sum()), 0),
    }
    if point.changed != NONE and point.former_state > FREE:
        columns |= {"dropped": point.changed, "dropped_kind": _KINDS[point.former_state]}
    elif point.changed != NONE and working[point.changed]:
        columns |= {"added": point.changed, "added_kind": _KINDS[state[point.changed]]}
    if options.print_level >= 20:
        vectors = {"x": x, "Ax": point.Ax, "multipliers": point.multipliers, "state": state}
        columns |= {name: tuple(_finite(vector)) for name, vector in vectors.items()}
    return Iteration(iteration=iteration, method="dual", step=_finite(step), **columns)
