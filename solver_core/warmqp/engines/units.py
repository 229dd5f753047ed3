"""Tell a row of H that is small because of its variable's unit from one that cancellation has left."""

from .machine.jit import kernel

NEGLIGIBLE = 1e-9  # a share of the curvature that may be put down to rounding in any units
LOST = 1e-12  # a diagonal entry, beside the coupled rows, of which their rounding is a notable share
MOST_LEFT, LEAST_LEFT = 1e-11, 1e-20  # by cancellation, beside the terms, unless it leaves exactly zero


@kernel
def is_in_other_units(diagonal: float, length: float, coupled: float) -> bool:
    """Judge by the sizes of a diagonal entry, of its row, and of the longest row coupled to that.

    Cancellation leaves about ε of the coupled rows in every entry. A unit u divides the row by u, and its
    diagonal entry by u².
    """
    is_squared = 0 < diagonal < LEAST_LEFT * coupled
    return is_squared or (diagonal < LOST * coupled and length > MOST_LEFT * coupled)
