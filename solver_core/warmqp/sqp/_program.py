"""The nonlinear program in one form: minimize f(x) subject to lb ≤ x ≤ ub and lower ≤ rows(x) ≤ upper."""

import numpy as np

from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ._assembly import FEWEST_EXACT, Assembly, DenseAssembly, SparseAssembly, as_dense, is_worth_sparsity
from ._differences import Site
from ._function import Function
from ._inputs import Constraint, read_limits
from ._kept import Kept, kept_rows
from ._matrices import Block, Matrix, entries_of
from ._memory import Memory
from ._points import HUGE, Point, Trial, is_finite, largest
from ._sizes import OUT_OF_REACH, TIDY, first_guess, reaching_sizes, typical_sizes
from ._sparsity import Grouped

# A row is weighted only if its slope is outside this range, so that rows in sound units keep their meaning.
ROW_SLOPES = (1.0, 100.0)


class BadStart(Exception):
    """A function or a derivative is not finite at the start."""

    def __init__(self, message: str, trial: Trial) -> None:
        super().__init__(message)
        self.trial = trial


class Program:
    """Holds the functions, `start`, which is x0 moved inside the bounds, and the scales found there."""

    def __init__(
        self,
        objective: Function,
        constraints: list[Constraint],
        x0: Array,
        bounds: tuple[Array, Array],
        typical: Array | None,
        memory: Memory | None,
    ) -> None:
        self.objective, (self.lb, self.ub) = objective, bounds
        self._constraints = [constraint.function for constraint in constraints]
        self._functions, self._kept = [objective, *self._constraints], Kept(constraints, x0)
        trial = self._values(np.clip(x0, self.lb, self.ub))
        sizes = [function.size or 0 for function in self._constraints]
        self._parts = [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
        self.lower, self.upper = np.empty((2, len(trial.rows)))
        self.kept = np.zeros(len(trial.rows), dtype=bool)
        for i, (given, part) in enumerate(zip(constraints, self._parts, strict=True)):
            limits = read_limits(f"constraints[{i}]", given.lower, given.upper, sizes[i])
            (self.lower[part], self.upper[part]), self.kept[part] = limits, kept_rows(given, sizes[i])
            _check_sparsity(given.function)
        if memory is not None and (had := len(memory.multipliers)) != len(trial.rows):
            raise InvalidProblem(f"warm_start has {had} rows, but the constraints have {len(trial.rows)}")
        self._require_finite(trial, "fun", self._split(trial))
        self.typical = first_guess(trial.x, self.lb, self.ub) if typical is None else typical
        blocks = self._first_derivatives(trial)
        self.assembly = memory.assembly.copy() if memory and memory.assembly else self._choose(trial, blocks)
        self.sparse = isinstance(self.assembly, SparseAssembly)
        self.start = self._assemble(trial, blocks)
        if typical is None:
            self._find_sizes(trial)
        self.slope = largest(self.start.gradient * self.sizes(self.start))  # the objective's scale
        self.weigh_rows(self.start)

    def _first_derivatives(self, trial: Trial) -> list[Block]:
        blocks = self._derivatives(trial)
        self._require_finite(trial, "jac", [entries_of(block) for block in blocks])
        return blocks

    def _choose(self, trial: Trial, derivatives: list[Block]) -> Assembly:
        n, m, exact, blocks = len(trial.x), len(trial.rows), not self.without_hessian, derivatives[1:]
        if exact and n >= FEWEST_EXACT:  # a look at the Hessians shows their form
            given = (function for function in self._functions if function.hess is not None)
            blocks += [function.hessian(trial.x, np.ones(function.size or 0), True) for function in given]
        return SparseAssembly(n, m) if is_worth_sparsity(n, m, blocks, exact) else DenseAssembly(n)

    def _find_sizes(self, trial: Trial) -> None:
        guess, slacks = self.typical, np.nan_to_num(self._slacks(trial), posinf=0.0)
        self.typical = typical_sizes(self.start, (self.lb, self.ub), slacks, self._probe)
        violations = self.violations_at(trial)
        far = violations > OUT_OF_REACH * self.start.jacobian.row_maxima(self.typical)
        self._reach(self.start, violations * far)
        if self.differenced and largest(np.log10(self.typical / guess)) > 2:
            self.start = self._assemble(trial, self._first_derivatives(trial))

    def resize_to_reach(self, point: Point) -> bool:
        """Raise the sizes that may be what keeps this point infeasible, and say whether there were any."""
        slopes, sizes = self.row_slopes(point), self.sizes(point)
        binding = self._slacks(point) < slopes / OUT_OF_REACH
        reach = OUT_OF_REACH * point.jacobian.row_maxima(sizes * (sizes < 1 / TIDY))
        wanted = self.violations_at(point), slopes * binding
        return any(self._reach(point, changes * (changes > reach)) for changes in wanted)

    def _reach(self, point: Point, changes: Array) -> bool:
        sizes = reaching_sizes(point, self.sizes(point), (self.lb, self.ub), changes, self._probe)
        if sizes is not None:
            self.resize(np.maximum(self.typical, sizes))
        return sizes is not None

    def _slacks(self, trial: Trial) -> Array:
        return np.asarray(np.minimum(np.abs(trial.rows - self.lower), np.abs(trial.rows - self.upper)))

    def _probe(self, x: Array) -> Trial:
        """A look far along one axis is not part of the search, so a function may well refuse it."""
        try:
            with np.errstate(all="ignore"):
                return self.evaluate(x)
        except (ArithmeticError, ValueError):
            return Trial(x, np.inf, self.start.rows)

    def sizes(self, trial: Trial) -> Array:
        """Return what counts as a large change of each variable."""
        known = trial.known
        if known.get("typical") is not self.typical:
            known.update(typical=self.typical, sizes=np.maximum(self.typical, np.abs(trial.x)), slopes=None)
        return known["sizes"]

    def resize(self, typical: Array) -> None:
        for function in self.differenced:
            function.differences.factors = np.where(typical == self.typical, function.differences.factors, 1)
        self.typical = typical

    def row_slopes(self, point: Point) -> Array:
        """Return how much each row changes when a variable does so by its size."""
        sizes, known = self.sizes(point), point.known
        if known["slopes"] is None:
            known["slopes"] = point.jacobian.row_maxima(sizes)
        return known["slopes"]

    def weigh_rows(self, point: Point) -> None:
        """Set the factors that make the rows' violations comparable."""
        slopes = np.maximum(self.row_slopes(point), self.violations_at(point))
        slopes = np.where(slopes > 1 / HUGE, slopes, 1)
        self.row_weights: Array = np.exp2(np.round(np.log2(np.clip(slopes, *ROW_SLOPES) / slopes)))

    def _require_finite(self, trial: Trial, name: str, arrays: list[Array]) -> None:
        for function, array in zip(self._functions, arrays, strict=True):
            if not is_finite(array):
                culprit, place = (name, "at") if name == "fun" or function.jac else ("fun", "next to")
                fault = f"is NaN, infinite or beyond {HUGE:g} {place} the starting point"
                raise BadStart(f"{function.prefix}{culprit} {fault}", trial)

    def evaluate(self, x: Array) -> Trial:
        """A point that violates a kept row counts as outside the functions' domain."""
        x = np.minimum(np.maximum(x, self.lb), self.ub)
        if self.kept.any() and not self._kept.hold(x, np.maximum(self.typical, np.abs(x))):
            return Trial(x, np.inf, np.zeros(len(self.lower)))
        return self._values(x)

    def _values(self, x: Array) -> Trial:
        values = np.concatenate([function.value(x) for function in self._functions])
        return Trial(x, float(values[0]), values[1:])

    def _split(self, trial: Trial) -> list[Array]:
        return [np.array([trial.objective]), *(trial.rows[part] for part in self._parts)]

    def _sites(self, trial: Trial) -> list[tuple[Function, Site]]:
        place = self.lb, self.ub, self.sizes(trial)
        return [
            (function, Site(function.values_at, trial.x, value, *place, function.differences.sparsity))
            for function, value in zip(self._functions, self._split(trial), strict=True)
        ]

    def differentiate(self, trial: Trial) -> Point:
        return self._assemble(trial, self._derivatives(trial))

    def _derivatives(self, trial: Trial) -> list[Block]:
        if not self.differenced:
            return [function.given_jacobian(trial.x) for function in self._functions]
        return [function.jacobian(site) for function, site in self._sites(trial)]

    def _assemble(self, trial: Trial, blocks: list[Block]) -> Point:
        gradient = as_dense("jac", blocks[0])[0]
        return Point(trial.x, trial.objective, trial.rows, gradient, self.assembly.jacobian(blocks[1:]))

    def hessian(self, point: Point, multipliers: Array) -> Matrix:
        """Return the Hessian of the Lagrangian, f - multipliers'rows."""
        blocks = []
        for k, function in enumerate(self._functions):
            weights = multipliers[self._parts[k - 1]] if k else np.ones(1)
            if function.hess is not None:
                block = function.hessian(point.x, weights, self.sparse)
            elif function.hess_differences is not None:
                gradient = weights @ point.jacobian.array[self._parts[k - 1]] if k else point.gradient
                block = function.differenced_hessian(self._sites(point)[k][1], gradient, weights, self.sparse)
            else:
                continue
            entries_of(block)[...] *= -1 if k else 1
            blocks.append(block)
        return self.assembly.hessian(blocks)

    def violations(self, rows: Array) -> Array:
        return np.maximum(0, np.maximum(self.lower - rows, rows - self.upper))

    def violations_at(self, trial: Trial) -> Array:
        if "violations" not in trial.known:
            trial.known["violations"] = self.violations(trial.rows)
        return trial.known["violations"]

    def violation(self, trial: Trial) -> float:
        return float(self.row_weights @ self.violations_at(trial))

    def nudge(self, point: Point, size: Array | float, random: np.random.Generator) -> Point | None:
        """Return a point nearby in every variable that can move, unless the functions fail there."""
        move = (
            size
            * self.sizes(point)
            * random.uniform(0.5, 1, len(point.x))
            * random.choice([-1, 1], len(point.x))
        )
        outward = np.where(move > 0, point.x >= self.ub, point.x <= self.lb)
        trial = self.evaluate(point.x + np.where(outward, -move, move))
        if (
            self.kept.any()
            and not trial.finite
            and move.all()
            and (way := largest((self.start.x - point.x) / move))
        ):
            trial = self.evaluate(point.x + (self.start.x - point.x) / max(way, 1))
        nudged = self.differentiate(trial) if trial.finite else None
        return nudged if nudged is not None and nudged.finite else None

    @property
    def without_hessian(self) -> list[Function]:
        return [function for function in self._functions if not (function.has_hessian or function.linear)]

    @property
    def has_curved_rows(self) -> bool:
        return not all(function.linear for function in self._constraints)

    @property
    def rewards_search(self) -> bool:
        """Whether BFGS is in use, and a value costs less than a gradient."""
        return bool(self.without_hessian) and not self.objective.joint

    @property
    def differenced(self) -> list[Function]:
        return [function for function in self._functions if function.jac is None]

    def use_central_differences(self) -> bool:
        """Return whether any derivative becomes more accurate."""
        coarse = [function for function in self.differenced if not function.differences.central]
        for function in coarse:
            function.differences.central = True
        return bool(coarse)

    def calibrate_differences(self, point: Point) -> bool:
        """Return whether any step was lost in rounding or too long, and has been changed."""
        blocks = [point.gradient[None], *(point.jacobian.array[part] for part in self._parts)]
        pairs = zip(self._sites(point), blocks, strict=True)
        changed = [f.differences.calibrate(site, J) for (f, site), J in pairs if f.jac is None and J.size]
        return any(changed)


def _check_sparsity(function: Function) -> None:
    sparsity = function.differences.sparsity
    if isinstance(sparsity, Grouped) and sparsity.shape[0] != function.size:
        fault = f"has {sparsity.shape[0]} rows, but fun returns {function.size} values"
        raise InvalidProblem(f"{function.prefix}finite_diff_jac_sparsity {fault}")
