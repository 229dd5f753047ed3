"""What a run leaves in its result, for `warm_start` to go on from."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ._assembly import Assembly
from ._sessions import Spare
from ._sparsity import Mask

KEY = "memory"
DAMPING = 0.2  # as in the solver's own update
ACTIVE = 1e-8  # a smaller share of the largest multiplier is what an interior-point method leaves


Pair = tuple[Array, Array]


@dataclass(frozen=True, repr=False, eq=False)
class Memory:
    """The session holds the BFGS matrix, so this has the updates that made it, in the variables x / units."""

    typical: Array | None  # None, like `assembly`, if it is yet to be found
    slope: float  # the objective's, at the start of the first run
    units: Array
    scale: float
    base: Array | None  # a matrix, a large program's diagonal, or None for the identity
    pairs: list[Pair] | None  # None if the Hessian was exact
    multipliers: Array
    weights: Array
    state: Any
    assembly: Assembly | None
    spare: Spare

    def __repr__(self) -> str:
        return "<for warm_start>"

    def hessian(self) -> Array:
        H = np.eye(len(self.units)) if self.base is None else self.base.copy()
        for s, y in self.pairs or ():
            Hs = H @ s
            modelled, measured = s @ Hs, s @ y
            if modelled > 0:
                share = (
                    1 if measured >= DAMPING * modelled else (1 - DAMPING) * modelled / (modelled - measured)
                )
                r = share * y + (1 - share) * Hs
                H += np.outer(r, r) / (s @ r) - np.outer(Hs, Hs) / modelled
        return H


def with_multipliers(memory: Memory | None, of_bounds: Array, of_rows: Array, equal: Mask) -> Memory:
    """Return the memory with these multipliers, and the working set that they show."""
    every = np.append(of_bounds, of_rows)
    active = np.abs(every) > ACTIVE * np.abs(every).max()
    state = np.where(equal, 3, np.where(active, np.where(every > 0, 1, 2), 0))
    if memory is not None:
        return replace(memory, multipliers=of_rows, state=state)
    units, weights = np.ones(len(of_bounds)), np.zeros(len(of_rows))
    return Memory(None, 0.0, units, 0.0, None, None, of_rows, weights, state, None, Spare())


def read_memory(result: Any, n: int) -> Memory | None:
    """A run that failed has nothing worth remembering, and the next one starts cold."""
    if result is None:
        return None
    if not isinstance(result, Mapping) or not isinstance(result.get(KEY, False), Memory | None):
        raise InvalidProblem(f"warm_start must be a result of warmqp.minimize, not {result!r:.80}")
    memory: Memory | None = result[KEY]
    if memory is not None and len(memory.units) != n:
        raise InvalidProblem(f"warm_start has {len(memory.units)} variables, but x0 has {n}")
    return memory
