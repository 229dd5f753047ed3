"""Finite differences that follow each variable's size and never leave the bounds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..model.arrays import Array

EPSILON = float(np.finfo(float).eps)
FORWARD, CENTRAL = EPSILON ** (1 / 2), EPSILON ** (1 / 3)  # steps, relative to a variable's size
LOST = 1e3 * EPSILON  # a smaller relative change of a function has few digits left
WIDEST = 0.1  # of a step, relative to the variable's size, or to 1 as that size may be mistaken

Mask = NDArray[np.bool_]
Values = Callable[[Sequence[Array]], list[Array]]  # a function's values at several points


@dataclass(frozen=True)
class Site:
    """Where a function is differenced."""

    fun: Values
    x: Array
    value: Array
    lower: Array
    upper: Array
    sizes: Array

    def forward(self, steps: Array) -> Array:
        """Return the Jacobian to first order, from n evaluations."""
        moves, changes = self._changes(self._one_sided(steps))
        return _quotient(changes, moves)

    def central(self, steps: Array) -> tuple[Array, Mask]:
        """Return the Jacobian to second order, from 2n evaluations, and which steps were lost in rounding.

        Near a bound, both steps go one way. A step of zero costs nothing.
        """
        fits = (self.lower <= self.x - steps) & (self.x + steps <= self.upper)
        first = np.where(fits, steps, self._one_sided(2 * steps))
        (a, at_a), (b, at_b) = self._changes(first), self._changes(np.where(fits, -steps, first / 2))
        one, other = _quotient(at_a, a), _quotient(at_b, b)
        jacobian = np.where((a != b) & (b != 0), _quotient(a * other - b * one, a - b), one)
        least = np.minimum(np.abs(at_a), np.abs(at_b))
        return jacobian, np.asarray((least <= LOST * np.abs(self.value)[:, None]).all(axis=0))

    def _one_sided(self, steps: Array) -> Array:
        """Step forward if there is room, and otherwise to the side that has more."""
        ahead, behind = np.minimum(steps, self.upper - self.x), np.minimum(steps, self.x - self.lower)
        return np.where(ahead >= behind, ahead, -behind)

    def _changes(self, steps: Array) -> tuple[Array, Array]:
        """Return the moves that the steps come to, and a column for each with the function's change."""
        ends, changes = (
            np.clip(self.x + steps, self.lower, self.upper),
            np.zeros((len(self.value), len(steps))),
        )
        free, index = np.flatnonzero(ends != self.x), np.arange(len(steps))
        if len(free) and len(self.value):
            values = self.fun([np.where(index == i, ends, self.x) for i in free])
            with np.errstate(invalid="ignore"):
                changes[:, free] = (np.array(values) - self.value).T
        return ends - self.x, np.where(np.isinf(changes), np.nan, changes)


def _quotient(changes: Array, moves: Array) -> Array:
    """A variable that has no room to move gets a column of zeros."""
    with np.errstate(over="ignore"):
        return np.divide(changes, moves, out=np.zeros_like(changes), where=moves != 0)


@dataclass
class Differences:
    """How one function is differenced."""

    central: bool = False
    absolute: Array | None = None  # the user's steps
    relative: Array | None = None
    factors: Array | float = 1.0  # what `calibrate` has made of each step

    def steps(self, sizes: Array) -> Array:
        if self.absolute is not None:
            return np.maximum(self.absolute * self.factors, 4 * EPSILON * sizes)
        usual = CENTRAL if self.central else FORWARD
        return sizes * self.factors * (usual if self.relative is None else self.relative)

    def jacobian(self, site: Site) -> Array:
        steps = self.steps(site.sizes)
        return site.central(steps)[0] if self.central else site.forward(steps)

    def calibrate(self, site: Site, jacobian: Array) -> bool:
        """Mend the central steps that are too short or too long here. Return whether there were any."""
        steps = self.steps(site.sizes)
        blind = (np.abs(jacobian) * steps <= LOST * np.abs(site.value)[:, None]).all(axis=0)
        factors = _widened(site, np.where(blind, steps, 0))
        if self.absolute is None and self.relative is None:
            shrunk = (np.abs(site.x) < site.sizes / 30) & (factors == 1)
            factors *= _narrowed(site, np.where(shrunk, steps, 0), jacobian)
        self.factors = self.factors * factors
        return bool((factors != 1).any())


def _widened(site: Site, steps: Array) -> Array:
    """Return factors that lift the steps' effects out of the rounding error, where any do."""
    factors, widest = np.ones(len(steps)), WIDEST * np.maximum(site.sizes, 1)
    flat, lost = site.central(steps)
    trying, factor = lost & (steps > 0), 1.0
    trying &= site.forward(np.where(trying, widest, 0)).any(axis=0)  # most rows lack most variables
    while (trying := trying & (factor * steps < widest)).any():
        factor *= 10
        wider = np.minimum(factor * steps, widest)
        jacobian, lost = site.central(np.where(trying, wider, 0))
        trying &= np.isfinite(jacobian).all(axis=0)
        # A function with few digits has only just begun to change, so its step needs a margin.
        margin = np.where(flat.any(axis=0), 1, 10)
        faint = (wider >= widest) & jacobian.any(axis=0) & ~_hinged(site, jacobian, wider)
        found = trying & (~lost | faint)
        factors[found] = np.minimum(margin * wider, widest)[found] / steps[found]
        trying &= lost
    return factors


def _hinged(site: Site, jacobian: Array, steps: Array) -> Mask:
    """Whether a change on one side only is too large for rounding to have hidden it on the other."""
    return np.asarray((np.abs(jacobian) * steps > LOST * np.abs(site.value)[:, None]).any(axis=0))


def _narrowed(site: Site, steps: Array, jacobian: Array) -> Array:
    """Return factors that shorten the steps for as long as the quotients converge as they should."""
    factors, (shorter, lost) = np.ones(len(steps)), site.central(steps / 10)
    trying = ~lost
    for _ in range(12):
        error = np.abs(jacobian - shorter)
        noise = LOST * np.abs(site.value)[:, None]
        trying &= ((error * factors * steps > noise) & (error > 1e-8 * np.abs(shorter))).any(axis=0)
        trying &= factors * steps > CENTRAL * np.abs(site.x)
        if not trying.any():
            break
        shortest, lost = site.central(np.where(trying, factors * steps / 100, 0))
        converging = np.abs(shorter - shortest).max(axis=0) < error.max(axis=0) / 10
        wild = error.max(axis=0) > 0.1 * np.abs(shorter).max(axis=0)
        trying &= ~lost & (converging | (wild & _near_pole(site, factors * steps)))
        factors[trying] /= 10
        jacobian, shorter = shorter, shortest
    return factors


def _near_pole(site: Site, steps: Array) -> Mask:
    """A bound near zero often guards a pole, which a step longer than the variable cannot resolve."""
    near = np.minimum(site.x - site.lower, site.upper - site.x) < steps
    return np.asarray(near & (site.x != 0) & (np.abs(site.x) < steps))
