"""What a logged solve records."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Iteration:
    """The solver after one iteration. The comments give the column names of QPOPT and E04NFF.

    Constraints are numbered from 0, bounds first. A kind is "L" (lower), "U" (upper), "E" (equality),
    "F" (temporary bound) or "A" (artificial, numbered among the artificial constraints). A field that
    does not apply to the method or the iteration is None. Every number is finite.
    """

    iteration: int  # Itn, from 1
    method: str
    dropped: int | None = None  # Jdel
    dropped_kind: str | None = None
    added: int | None = None  # Jadd
    added_kind: str | None = None
    step: float = 0.0  # Step
    infeasibilities: int = 0  # Ninf
    sum_of_infeasibilities: float = 0.0  # Sinf
    objective: float = 0.0  # Objective
    reduced_gradient_norm: float | None = None  # Norm gZ
    degrees_of_freedom: int = 0  # Zr
    artificial: int = 0  # Art
    active_bounds: int = 0  # Bnd
    active_rows: int = 0  # Lin
    nonoptimal: int | None = None  # NOpt
    dropped_multiplier: float | None = None  # Min Lm
    working_set_condition: float | None = None  # Cond T
    hessian_condition: float | None = None  # Cond Rz
    last_pivot: float | None = None  # Rzz, while the reduced Hessian is not positive definite

    # From print level 20.
    x: tuple[float, ...] | None = None
    Ax: tuple[float, ...] | None = None
    multipliers: tuple[float, ...] | None = None
    state: tuple[int, ...] | None = None

    # From print level 30.
    working_set_diagonal: tuple[float, ...] | None = None  # of T
    hessian_diagonal: tuple[float, ...] | None = None  # of Rz
