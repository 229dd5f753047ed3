"""The iteration table of `disp=True`."""

from ._line_search import Move
from ._optimality import Iterate

HEADER = "Iter         Objective  Violation  Optimality  Step length  QP iterations  Notes"


def row(number: int, iterate: Iterate, move: Move | None, violation: float, qp_iterations: int) -> str:
    notes = {
        "corrected": move is not None and move.corrected,
        "elastic": not iterate.restoring and iterate.step is not None and iterate.step.relaxed,
        "restoring": iterate.restoring,
    }
    length = "" if move is None else f"{move.length:.2g}"
    errors = f"{violation:9.1e}  {iterate.optimality:10.1e}"
    words = ", ".join(word for word, holds in notes.items() if holds)
    line = f"{number:4}  {iterate.point.objective:16.9e}  {errors}  {length:>11}  {qp_iterations:13}  {words}"
    return line.rstrip()
