"""What H's entries alone show of its curvature."""

import math

from ...machine.jit import kernel
from ...machine.pointers import Vector
from ...units import NEGLIGIBLE, is_in_other_units
from .records import Workspace


@kernel
def has_negative_minor(w: Workspace, raised: Vector) -> bool:
    """Whether H with this diagonal has a negative principal minor of order 1 or 2."""
    f = w.factor
    for k in range(f.size):
        if f.sign[k] > 0:
            if raised[k] < 0:
                return True
            for p in range(f.K_start[k], f.K_start[k + 1]):
                j = f.K_node[p]
                if j < k and f.sign[j] > 0 and abs(f.K[p]) > math.sqrt(raised[k]) * math.sqrt(raised[j]):
                    return True
    return False


@kernel
def longest_coupled(w: Workspace, k: int) -> float:
    """Return the length of the longest row of H with which node k shares a nonzero."""
    f, longest = w.factor, 0.0
    for p in range(f.K_start[k], f.K_start[k + 1] if f.sign[k] > 0 else 0):
        if f.K[p] != 0 and f.sign[f.K_node[p]] > 0:
            longest = max(longest, w.spread[f.K_node[p]])
    return longest


@kernel
def find_coupled(w: Workspace, longest: Vector) -> None:
    for k in range(w.factor.size):
        longest[k] = longest_coupled(w, k)


@kernel
def may_be_rounding(w: Workspace, rounding: Vector) -> bool:
    """Whether each row's rounding is negligible in the box, or plausible where that shows no unit."""
    f = w.factor
    for k in range(f.size):
        width, most = w.greatest[k] - w.least[k], 0.0
        for p in range(f.K_start[k], f.K_start[k + 1] if f.sign[k] > 0 else 0):
            j = f.K_node[p]
            if f.K[p] != 0 and w.diagonal[j] != 0:
                most = max(most, abs(w.diagonal[j]) * (w.greatest[j] - w.least[j]) ** 2)
        if width + most < math.inf:
            if rounding[k] * width**2 > NEGLIGIBLE * most:
                return False
        elif is_in_other_units(abs(w.diagonal[k]), w.spread[k], longest_coupled(w, k)):
            return False
    return True
