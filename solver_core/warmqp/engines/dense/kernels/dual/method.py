"""The dual iteration: x always minimizes the objective on the working set, with optimal multipliers."""

from warmqp.engines.machine.jit import kernel

from ..codes import DUAL, FREE, GO_ON, INACCURATE, NONE
from ..constraints import (
    allowance,
    fit_states,
    include_equalities,
)
from ..dense import copy
from ..hessian import is_proximal
from ..workspace import Workspace
from . import proximal
from .conclusion import MOST_SETBACKS, conclude
from .factors import (
    rebuild,
    remove,
)
from .point import arrive, restore_multipliers, solve_working_set
from .steps import advance, begin_entry, most_violated


@kernel
def start(w: Workspace) -> None:
    w.entering, w.proximal_steps = NONE, 0
    copy(w.x, w.centre, 0, w.n)
    fit_states(w, False)
    if w.factors == DUAL:
        for i in range(w.k - 1, -1, -1):
            if w.state[w.active[i]] <= FREE:
                remove(w, i)
    else:
        include_equalities(w)
        rebuild(w)
    solve_working_set(w)


@kernel
def take_turn(w: Workspace) -> int:
    if w.restoring:
        return restore_multipliers(w)
    if w.entering == NONE:
        entering = most_violated(w)
        if entering == NONE:
            return proximal.conclude(w) if is_proximal(w) else conclude(w)
        begin_entry(w, entering)
    outcome = allowance(w)
    return advance(w) if outcome == GO_ON else outcome


@kernel
def iterate(w: Workspace) -> int:
    """Add violated constraints until none is left. The multipliers stay optimal throughout."""
    patience = (20 * w.size + 200) * (1 + w.restarts)  # only rounding makes the method go on for so long
    outcome = GO_ON
    while outcome == GO_ON:
        outcome = take_turn(w) if w.iterations < patience and w.setbacks <= MOST_SETBACKS else INACCURATE
    if w.entering != NONE:
        arrive(w)
    return outcome
