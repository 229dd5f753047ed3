"""The solver that keeps its factors and working set from one solve to the next."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from threading import Lock
from time import perf_counter
from typing import Any

import numpy as np

from .engines.dense import driver, memory
from .engines.dense.driver import OMITTED, load_kernels
from .engines.dense.kernels.codes import CHANGE, CHANGE_AND_SOLVE, CHANGE_TO_SOLVE, NEITHER, PAUSED, RELAXED
from .engines.dense.kernels.workspace import Workspace
from .engines.dense.memory import DEFAULTS, workspace_bytes
from .engines.rereading import as_read, reading, reads_differently
from .model import changes as _changes
from .model.arrays import Array
from .model.errors import InvalidProblem
from .model.options import Options, checked_options
from .model.problem import Problem
from .model.result import HEAD, METHODS, Result
from .model.warm import WarmStart

__all__ = ["Solver", "load_kernels", "solve", "workspace_bytes"]

Keywords = Mapping[str, Any]
PICKLE_VERSION = 1
_empty, _new = np.empty, object.__new__


class Solver:
    """Solves a problem, and then each changed one from where the last solve ended.

    Separate solvers run in parallel threads. Calls on one solver take turns.
    """

    _last_options: Options | None = None  # of the last solve that did not take the quick path

    def __init__(self, problem: Problem, options: Options | None = None) -> None:
        if not isinstance(problem, Problem):
            raise InvalidProblem(f"problem must be a warmqp.Problem, not {type(problem).__name__}")
        self._options = options = DEFAULTS if options is None else checked_options(options)
        self._serve, self._lock, self._G = load_kernels(), Lock(), problem.G
        self._shadow: Workspace | None = None  # holds the problem as the options read it, if that differs
        self._direct = not (options.log or options.warm_start is False or reads_differently(options))
        w = memory.blank(problem.n, problem.m)
        if vars(options):
            memory.configure(w, options)
        driver.fill(w, problem)
        self._adopt(w)

    def _adopt(self, w: Workspace) -> None:
        self._w, self._memory, self._result_length = w, w.memory, HEAD + 3 * w.size

    @property
    def problem(self) -> Problem:
        """A copy of the data as it stands."""
        with self._lock:
            return memory.problem_in(self._w, self._G)

    @property
    def options(self) -> Options:
        return self._options

    @property
    def n(self) -> int:
        return self._w.n

    @property
    def m(self) -> int:
        return self._w.m

    def solve(
        self,
        *,
        H: Any = OMITTED,
        c: Any = OMITTED,
        A: Any = OMITTED,
        lb: Any = OMITTED,
        ub: Any = OMITTED,
        lbA: Any = OMITTED,
        ubA: Any = OMITTED,
        bfgs: Any = None,
        **more: Any,
    ) -> Result:
        """Apply the changes, as `update` does, and solve.

        These keywords hold for this solve alone: `x0`, a starting point; `state`, a guessed working set;
        `cold=True`, to forget the last solve; `options`, in place of the solver's; and `elastic=γ`, to
        minimize the objective plus γ times the rows' summed violation.
        """
        began = perf_counter()
        with self._lock:
            # Well-formed float64 arrays need nothing from Python. The kernels refuse all else untouched.
            if self._direct and not more and (bfgs is None or (type(bfgs) is tuple and len(bfgs) == 2)):
                s, y = bfgs or (OMITTED, OMITTED)
                out = _empty(self._result_length)
                outcome = self._serve(
                    self._memory, out, CHANGE_AND_SOLVE, OMITTED, H, c, A, lb, ub, lbA, ubA, s, y, OMITTED
                )
                if 0 <= outcome <= RELAXED:
                    result = _new(Result)
                    result._data = out
                    return result
                if outcome >= PAUSED:
                    return driver.finish(self._w, self._options, began, out, outcome)
            named = {"H": H, "c": c, "A": A, "lb": lb, "ub": ub, "lbA": lbA, "ubA": ubA, "bfgs": bfgs}
            return self._convert_and_solve({k: v for k, v in named.items() if v is not OMITTED} | more, began)

    def _convert_and_solve(self, keywords: dict[str, Any], began: float) -> Result:
        arguments = {name: keywords.pop(name, None) for name in _changes.SOLVE_ARGUMENTS}
        options = self._options if arguments["options"] is None else checked_options(arguments["options"])
        cold = bool(arguments["cold"]) or options.warm_start is False
        if reads_differently(options):
            return self._solve_in_shadow(*self._read(keywords, arguments), cold, options, began)
        try:
            memory.configure(self._w, options)
            start = self._change_to_solve(keywords, arguments)
            self._last_options = options
            driver.set_start(self._w, start, cold)
            return driver.solve(self._w, options, began)
        finally:
            memory.configure(self._w, self._options)

    def _read(self, keywords: Keywords, arguments: Keywords) -> tuple[Keywords, Keywords]:
        changes = _changes.read_changes(keywords, self.n, self.m)
        return changes, _changes.read_start(arguments, self.n, _changes.rows_after(changes, self.m))

    def _change_to_solve(self, keywords: Keywords, arguments: Keywords) -> Keywords:
        """Apply the changes, and return the checked arguments of the solve."""
        if arguments["state"] is None:  # whose length may depend on the changes
            start = _changes.read_start(arguments, self.n, self.m)
            if driver.apply_as_given(self._w, keywords, CHANGE_TO_SOLVE):
                return start
        changes, checked = self._read(keywords, arguments)
        self._change(changes, CHANGE_TO_SOLVE)
        return checked

    def _solve_in_shadow(
        self, changes: Keywords, start: Keywords, cold: bool, options: Options, began: float
    ) -> Result:
        """Solve the problem as the options read it in a second workspace, so that the data stays whole."""
        w, G = driver.apply(memory.clone(self._w), changes, CHANGE), changes.get("G", self._G)
        problem, shadow = as_read(memory.problem_in(w, G), options), self._shadow
        if shadow is None or shadow.m != w.m or not np.array_equal(shadow.state, w.state):
            shadow = memory.blank(w.n, w.m)
            memory.restore(shadow, memory.capture(w))
        memory.configure(shadow, options)
        driver.apply(shadow, problem._fields(), CHANGE_TO_SOLVE)
        self._adopt(w)
        self._shadow, self._G, self._last_options = shadow, G, options
        driver.set_start(shadow, start, cold)
        result = driver.solve(shadow, options, began)
        memory.restore(w, memory.capture(shadow))
        return result

    def update(self, **changes: Any) -> None:
        """Change the problem without solving it. If a change is refused, none is applied.

        The keywords are any field of `Problem`; `bfgs=(s, y)`, `sr1=(s, y)` and `shift=δ`, which change H;
        and `drop_rows=indices` and `add_rows=(A, lbA, ubA)`.
        """
        with self._lock:
            if changes and not driver.apply_as_given(self._w, changes, CHANGE):
                self._change(_changes.read_changes(changes, self.n, self.m), CHANGE)

    def _change(self, changes: Keywords, request: int) -> None:
        self._adopt(driver.apply(self._w, changes, request))
        self._G = changes.get("G", self._G)

    def sensitivity(self, **directions: Any) -> tuple[Array, Array]:
        """Return how x and the multipliers change along directions for `c`, `lb`, `ub`, `lbA` and `ubA`.

        These are the derivatives with the last solve's working set held.
        """
        with self._lock:
            checked, w = _changes.read_directions(directions, self.n, self.m), self._w
            if w.solved and w.factors == NEITHER:  # solved in the shadow, or restored
                if self._shadow is None and reads_differently(self._options):
                    self._solve_in_shadow({}, {"elastic": w.penalty}, False, self._options, perf_counter())
                w = self._shadow or w
            return driver.differentiate(w, checked)

    def fork(self) -> "Solver":
        """Return an independent solver with the same data, working set and factors."""
        twin = _new(type(self))
        with self._lock:
            vars(twin).update(vars(self), _lock=Lock(), _shadow=self._shadow and memory.clone(self._shadow))
            twin._adopt(memory.clone(self._w))
        return twin

    __copy__ = fork

    def __getstate__(self) -> dict[str, Any]:
        """The factors are left out, so a pickle does not depend on how this release lays them out."""
        with self._lock:
            problem, warm = memory.problem_in(self._w, self._G), self._warm_start()
        state = {
            "problem": problem._fields(),
            "options": self._options._changed(),
            "warm": warm and asdict(warm),
        }
        return {"version": PICKLE_VERSION, **state}

    def _warm_start(self) -> WarmStart | None:
        """A rebuilt solver reads the data by its own options, so another reading's solution is a guess."""
        warm, last = memory.capture(self._w), self._last_options
        if warm is None or last is None or (self._direct and self._w.factors != NEITHER):
            return warm
        return warm if reading(last) == reading(self._options) else replace(warm, solved=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > PICKLE_VERSION:
            raise InvalidProblem("the solver was pickled by a later release of warmqp")
        Solver.__init__(self, Problem(**state["problem"]), Options(**state["options"]))
        self._restore(state["warm"] and WarmStart(**state["warm"]))

    def __repr__(self) -> str:
        return f"<Solver: n={self.n}, m={self.m}>"

    # The rest is for the service and the command line.

    def _capture(self) -> WarmStart | None:
        """Return what a rebuilt solver needs to start warm, or None before the first solve."""
        with self._lock:
            return self._warm_start()

    def _restore(self, warm: WarmStart | None) -> None:
        with self._lock:
            memory.restore(self._w, warm)
            self._shadow = self._last_options = None

    @property
    def _nbytes(self) -> int:
        arrays = (self._memory, self._G, self._shadow.memory if self._shadow else None)
        return sum(array.nbytes for array in arrays if array is not None)

    def _progress(self) -> tuple[int, str]:
        """Return the iterations and the method of the solve that another thread has under way."""
        w = self._shadow or self._w
        return w.iterations, METHODS[w.method]


def solve(
    problem: Problem,
    options: Options | None = None,
    *,
    x0: Any = None,
    state: Any = None,
    elastic: Any = None,
) -> Result:
    """Solve one problem. The keywords are those of `Solver.solve`."""
    solver = Solver(problem, options)
    if x0 is None and state is None and elastic is None:
        return solver.solve()
    return solver.solve(x0=x0, state=state, elastic=elastic)
