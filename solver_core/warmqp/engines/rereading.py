"""Apply the manuals' options that change how the data is read."""

import numpy as np

from ..model.arrays import INFINITE_BOUND
from ..model.errors import InvalidProblem
from ..model.options import Options
from ..model.problem import Problem


def reading(options: Options) -> tuple[object, ...]:
    """Return what decides how the options read the data."""
    size = min(options.infinite_bound_size, INFINITE_BOUND)
    return options.problem_type or "QP2", options.hessian_rows, size


def reads_differently(options: Options) -> bool:
    return reading(options) != ("QP2", None, INFINITE_BOUND)


def as_read(problem: Problem, options: Options) -> Problem:
    """Return the problem that `problem_type`, `hessian_rows` and `infinite_bound_size` make of the data."""
    if not reads_differently(options):
        return problem
    fields, kind, rows = problem._fields(), options.problem_type, options.hessian_rows
    if kind in ("QP3", "QP4") and fields.get("H") is not None:
        raise InvalidProblem(f"problem_type {kind} takes the factor G, not H")
    if kind in ("FP", "QP1", "QP3"):
        fields["c"] = np.zeros(problem.n)
    if kind == "FP":
        fields["constant"] = 0.0
    if kind in ("FP", "LP"):
        fields["H"] = fields["G"] = None
    if rows is not None and fields.get("G") is not None:
        fields["G"] = fields["G"][:rows]
    elif rows is not None and fields.get("H") is not None:
        H = fields["H"] = fields["H"].copy()
        H[rows:] = H[:, rows:] = 0.0
    for name in ("lb", "ub", "lbA", "ubA"):
        fields[name] = np.where(
            abs(fields[name]) >= options.infinite_bound_size, INFINITE_BOUND, fields[name]
        )
    return Problem(**fields)
