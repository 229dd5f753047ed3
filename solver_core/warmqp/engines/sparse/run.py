"""One solve: pivot from a guessed working set, or from an interior-point method's.

Its steps are generators, so that a solve which a limit has stopped can go on exactly where it was.
"""

from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numpy as np

from ...model.arrays import Array
from ...model.result import Status
from . import certificates, curvature, twins
from .interior import Interior
from .kernels import entry
from .kernels.path import ARRIVED, BENT, PAUSED, SPOILT
from .kernels.records import DEFINITE, EQUAL, FREE, INDEFINITE, NONE
from .shifts import FIRST_SHIFTS, GROSS, Shifts
from .system import System

PRECISE = 1e-2  # the share of the tolerances that is not worth another round
HAND_OVERS = (1e-8, 1e-11, 1e-14)  # the interior-point errors at which pivoting is tried
GLANCE = 24  # pivots, after which a path is checked for multipliers that have run off
MOST_IDLE_ROUNDS = 60
CREEPING = 4  # rounds that pivot but gain little, after which other shifts are tried too
FEW_LIMITS = 10  # with no more inequalities, a cold solve pivots too

T = TypeVar("T")
Steps = Generator[bool, None, T]  # yields at each pause, with whether it waits for leave to iterate


class Verdict(NamedTuple):
    status: Status
    certificate: Array | None = None  # by node
    unique: bool = False


class Clock:
    """Counts a solve's iterations, of which it may take no more than `until`."""

    def __init__(self) -> None:
        self.iterations = self.until = 0

    def leave(self) -> Steps[None]:
        while self.iterations >= self.until:
            yield True


class Run:
    """Solves the problem that a system has been given. `shape` is what is known of H."""

    def __init__(self, system: System, shape: int, curvature_tolerance: float, clock: Clock) -> None:
        self._system, self._shape, self._tolerance, self.clock = system, shape, curvature_tolerance, clock
        self.interior: Interior | None = None  # while its point is the present one
        self._origin = self._centre = system.w.z  # of the present round, and of its proximal terms
        self._sought_feasibility, self._feasible_point = False, system.w.z
        self._reach = np.inf  # the size of x at which a ray is next sought
        # A cold solve takes some fifteen factors and sixty solves, and pivoting may cost about twice that.
        self._budget = int(30 * system.factor_cost / system.solve_cost) + 200

    def solve(self, guessed: bool) -> Steps[Verdict]:
        system, w = self._system, self._system.w
        if not (guessed and system.weight):
            system.rescale()
        if (
            guessed
            or np.count_nonzero((w.state != EQUAL) & (np.isfinite(w.lower) | np.isfinite(w.upper)))
            <= FEW_LIMITS
        ):
            if verdict := (yield from self._descend(self._budget)):
                return verdict
            system.rescale()
        self._reach = np.inf
        system.w.value.fill(0.0)  # which certificates allow for
        system.w.terms.fill(0.0)
        return (yield from self._from_inside()) or Verdict(Status.INACCURATE)

    def _from_inside(self) -> Steps[Verdict | None]:
        system, interior, goals = self._system, Interior(self._system), list(HAND_OVERS)
        for error in interior.iterate():
            self.interior, system.w.changed = interior, NONE
            if interior.seems_infeasible and (verdict := self._refute(-interior.change)):
                return verdict
            if self._shape == INDEFINITE and (verdict := (yield from self._seek_ray(interior.z))):
                return verdict
            if error <= goals[0] or interior.is_stuck:
                if not (goals := [goal for goal in goals if goal < error]):
                    break
                if verdict := (yield from self._cross_over(interior, self._budget)):
                    return verdict
                if interior.seems_infeasible and (verdict := (yield from self._disprove_feasibility())):
                    return verdict
                self.interior = interior
            yield False
            yield from self.clock.leave()
            self.clock.iterations += 1
        verdict = yield from self._cross_over(interior, self._budget + 3 * system.factor.size)
        return verdict or (yield from self._disprove_feasibility())

    def _refute(self, weights: Array) -> Verdict | None:
        proof = certificates.conflict(self._system, weights) if self._is_hard() else None
        return None if proof is None else Verdict(Status.INFEASIBLE, proof)

    def _cross_over(self, interior: Interior, budget: int) -> Steps[Verdict | None]:
        self.interior = None
        interior.hand_over(self._system)
        return (yield from self._descend(budget))

    def _descend(self, budget: int) -> Steps[Verdict | None]:
        """Go from the system's point in proximal rounds, for at most so many iterations."""
        system, w, clock = self._system, self._system.w, self.clock
        end, shifts = clock.iterations + budget, Shifts(system)
        error, idle, creeping = np.inf, 0, 0
        system.measure()
        while idle < MOST_IDLE_ROUNDS:
            if system.bend or not system.factorized:
                shifts.factorize()
            began = clock.iterations
            if (outcome := (yield from self._round(shifts, end))) is not True:
                return outcome or None
            before, error, pivoted = error, system.measure(settled=True), clock.iterations > began
            creeping = 0 if error < 0.3 * before else creeping + 1
            stalled = creeping > 0 and not pivoted
            if error <= PRECISE or (error <= 1 and stalled):
                if verdict := (yield from self._conclude()):
                    return verdict
                error, creeping = np.inf, 0
            elif not system.is_in_range():
                w.z[:], w.multiplier[:], error = self._origin, -self._origin * ~system.is_variable, np.inf
                system.measure(settled=True)
                if not shifts.grow():
                    return None
            else:
                change, moved_at = w.z - self._centre, clock.iterations
                if creeping and not system.bend and (stalled or error > GROSS) and not system.runs_off(change) and shifts.mend_rounding(change):
                    creeping = 0
                elif stalled or (system.bend and not pivoted) or (error > 1 and system.runs_off(w.rate)):
                    if verdict := (yield from self._extrapolate()):
                        return verdict
                    creeping = CREEPING if stalled and clock.iterations == moved_at else creeping
            if system.bend and (verdict := (yield from self._seek_ray(w.z))):
                return verdict
            if creeping >= CREEPING and not system.bend:
                if not (shifts.shrink() or pivoted):
                    break
                creeping = 0
            idle = idle + 1 if clock.iterations == began else 0
            yield False
        return (yield from self._conclude()) if error <= 1 else None

    def _round(self, shifts: Shifts, end: int) -> Steps[Verdict | bool]:
        """Follow the path, bending the problem where it is not convex. Say whether the budget sufficed."""
        system, w, clock = self._system, self._system.w, self.clock
        glance, self._origin = clock.iterations + GLANCE, w.z.copy()
        self._centre = self._origin
        system.call(entry.SET_OUT)
        while clock.iterations < end or w.block == NONE:
            before = w.pivots
            outcome = system.call(
                entry.FOLLOW, number=max(min(end, glance, clock.until) - clock.iterations, 0)
            )
            clock.iterations += w.pivots - before
            if outcome == ARRIVED:
                return True
            if outcome != PAUSED:
                if outcome == SPOILT:
                    shifts.grow()
                shifts.factorize(
                    (4 * system.bend or curvature.FIRST_BEND) if outcome == BENT else system.bend
                )
                end -= int(3 * system.factor_cost / system.solve_cost)
                self._set_out_again()
            if clock.iterations >= glance:
                glance, growth = glance + GLANCE, (self._origin - w.z) * ~system.is_variable
                if system.runs_off(growth) and (verdict := self._refute(growth)):
                    return verdict
                if system.runs_off(w.rate):  # such rates carry their rounding into all later ones
                    self._set_out_again()
            yield clock.until <= clock.iterations < end and w.block != NONE
        return False

    def _set_out_again(self) -> None:
        self._system.measure()
        self._centre = self._system.w.z.copy()
        self._system.call(entry.SET_OUT)

    def _extrapolate(self) -> Steps[Verdict | None]:
        """Follow up a round that has only crept along a direction, of the multipliers or of x."""
        system, w = self._system, self._system.w
        if w.infeasibility > PRECISE and (verdict := self._refute(self._origin - w.z)):
            return verdict
        line = certificates.line_along(system, curvature.lasting_part(system, w.rate, 3), self._tolerance)
        if line.slope > 0 and line.curvature < 0:
            line = certificates.line_along(system, -line.direction, self._tolerance)
        if line.curvature > system.factor.shift @ np.square(line.direction):
            return None
        return (yield from self._slide(line))

    def _slide(self, line: certificates.Line) -> Steps[Verdict | None]:
        if not (line.slope < 0 or line.curvature < 0):
            return None
        yield from self.clock.leave()
        self._system.w.changed = NONE
        step = certificates.slide(self._system, line)
        if step == np.inf:
            return (yield from self._prove_unbounded(line.direction))
        self.clock.iterations += step > 0 and (self._system.w.changed != NONE or line.curvature < 0)
        self._system.measure(settled=True)
        return None

    def _conclude(self) -> Steps[Verdict | None]:
        """Judge a point that meets the first-order conditions, or move off it and return None."""
        system, w = self._system, self._system.w
        if self._shape == DEFINITE:
            return Verdict(Status.OPTIMAL, unique=True)
        weak = curvature.weakly_held(system)
        is_plain = system.factorized and not system.bend and weak is None
        if self._shape != INDEFINITE:
            return Verdict(Status.OPTIMAL, unique=is_plain and curvature.is_strict(system))
        firm = system.working if weak is None else system.working & ~weak
        convex = is_plain or system.factorize(system.held_for(firm), system.shift(FIRST_SHIFTS))
        if convex and curvature.is_strict(system):
            return Verdict(Status.LOCAL_MINIMUM, unique=True)
        second_order = curvature.SecondOrder(system, self._tolerance)
        if second_order.is_convex_on(firm):
            return Verdict(Status.LOCAL_MINIMUM)
        direction = second_order.way_down(firm)
        if direction is not None:
            began = self.clock.iterations
            verdict = yield from self._slide(certificates.line_along(system, direction, self._tolerance))
            if verdict or self.clock.iterations > began:
                return verdict
        return Verdict(Status.DEAD_POINT if w.error <= 1 else Status.INACCURATE)

    def _is_hard(self) -> bool:
        """Whether the rows must hold. Those of an elastic solve cannot conflict."""
        return bool(self._system.w.price.min() == np.inf)

    def _seek_ray(self, z: Array) -> Steps[Verdict | None]:
        """Each time that x has grown tenfold under negative curvature, look for a ray near its direction."""
        system, w = self._system, self._system.w
        size = float(np.abs(z * system.per_unit_of_x).max())
        if self._reach == np.inf:
            self._reach = 10 * (1 + size)
        if not self._reach < size < np.inf:
            return None
        self._reach = 10 * size
        direction = z / size * (system.is_variable & np.where(z > 0, w.upper == np.inf, w.lower == -np.inf))
        if not certificates.line_along(system, direction, self._tolerance).curvature < 0:
            return None
        twin = twins.recession(system, direction)
        if not (yield from Run(twin, DEFINITE, 0.0, self.clock)._descend(self._budget)):
            return None
        ray = np.clip(twin.w.z, twin.w.lower, twin.w.upper) * system.is_variable
        size = np.abs(ray * system.per_unit_of_x).max()
        line = certificates.line_along(system, ray / size, self._tolerance)
        if (
            size > 1e-2
            and line.curvature < 0
            and ((twin.w.lower <= line.rates) & (line.rates <= twin.w.upper)).all()
        ):
            return (yield from self._prove_unbounded(line.direction))
        return None

    def _prove_unbounded(self, ray: Array) -> Steps[Verdict | None]:
        """A ray proves nothing without a feasible point, and the present one may have run far along it.

        But with an indefinite H, the slope along a ray can depend on the point.
        """
        system, w = self._system, self._system.w
        if verdict := (yield from self._disprove_feasibility()):
            return verdict
        if self._falls_from(self._feasible_point, ray):
            return Verdict(Status.UNBOUNDED, ray)
        near = w.z * system.is_variable
        if self._is_hard():
            twin = twins.least_violation(system, near, np.maximum(w.state, FREE))
            yield from Run(twin, DEFINITE, 0.0, self.clock)._descend(self._budget)
            near = twin.w.z
        return Verdict(Status.UNBOUNDED, ray) if self._falls_from(near, ray) else None

    def _falls_from(self, point: Array, ray: Array) -> bool:
        """If the point is feasible and the objective falls along the ray from it, go there and say so."""
        system, view = self._system, self._system.observed()
        view.w.z[:] = point * system.is_variable
        line = certificates.line_along(view, ray, self._tolerance)
        view.w.state[:], view.w.tolerance[view.w.price < np.inf] = FREE, np.inf
        view.measure()
        if not (
            view.w.infeasibility <= 1 and view.w.error < np.inf and (line.curvature < 0 or line.slope < 0)
        ):
            return False
        system.w.z[:], system.w.state[:], system.factorized, self.interior = view.w.z, FREE, False, None
        return True

    def _disprove_feasibility(self) -> Steps[Verdict | None]:
        """Minimize the rows' violation, once, which gives a feasible point or a certificate."""
        system, w = self._system, self._system.w
        if self._sought_feasibility:
            return None
        self._sought_feasibility = True
        self._feasible_point = system.is_variable * np.clip(0.0, w.lower, w.upper)
        if not self._is_hard():
            return None
        twin = twins.least_violation(system, self._feasible_point, np.zeros(len(w.z)))
        yield from Run(twin, DEFINITE, 0.0, self.clock).solve(guessed=True)
        twin.measure()
        self._feasible_point = twin.w.z
        if (proof := certificates.conflict(twin, twin.w.multiplier)) is None:
            return None
        w.z[:], w.state[:], self.interior = twin.w.z, np.maximum(twin.w.state, FREE), None
        return Verdict(Status.INFEASIBLE, proof)
