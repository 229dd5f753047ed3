"""Check the options of `minimize`."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from ..model.errors import InvalidProblem
from ..model.options import Options
from ..model.problem import refuse_keyword

# What users of SciPy's methods are likely to bring along.
COUNTERPARTS = {"ftol": "tol", "gtol": "tol", "xtol": "tol", "iprint": "disp", "verbose": "disp"}


@dataclass(frozen=True)
class Settings:
    tol: float = 1e-8
    maxiter: int = 1000
    disp: bool = False
    backend: Any = None

    def qp_options(self, n: int, m: int) -> Options:
        """Subproblems must be solved more accurately than the program, and none may run for ever."""
        tolerance = min(max(1e-2 * self.tol, 1e-14), 1e-10)
        limit = 1000 + 50 * (n + m)
        return Options(feasibility_tolerance=tolerance, optimality_tolerance=1e-10, iteration_limit=limit)


def read_settings(keywords: Mapping[str, Any], options: Any) -> Settings:
    """An option may be a keyword, or a key of `options` as in SciPy. None leaves the default."""
    if options is not None and not isinstance(options, Mapping):
        raise InvalidProblem(f"options must be a dictionary, not {type(options).__name__}")
    given = {name: value for name, value in keywords.items() if value is not None}
    names = [field.name for field in fields(Settings)]
    for name in [*keywords, *(options or ())]:
        if name in COUNTERPARTS:
            raise InvalidProblem(f"unknown keyword {name!r}; use {COUNTERPARTS[name]!r}")
        if name not in names:
            refuse_keyword(str(name), [*names, "args", "jac", "hess", "bounds", "constraints", "callback"])
    for name, value in (options or {}).items():
        if value is not None and given.setdefault(name, value) is not value:
            raise InvalidProblem(f"{name} is given both as a keyword and in options")
    return _checked(Settings(**given))


def _checked(given: Settings) -> Settings:
    tol, maxiter, backend = given.tol, given.maxiter, given.backend
    if not (_is_number(tol) and 0 < tol < 1):
        raise InvalidProblem(f"tol must be between 0 and 1, not {tol!r:.80}")
    if not (_is_number(maxiter) and 0 <= maxiter < 2**53 and maxiter == int(maxiter)):
        raise InvalidProblem(f"maxiter must be a whole number, at least 0, not {maxiter!r:.80}")
    if backend is not None and not callable(getattr(backend, "session", None)):
        wanted = "have a method session(problem, options), as a warmqp_client.Client does"
        raise InvalidProblem(f"backend must {wanted}, but is a {type(backend).__name__}")
    return Settings(float(tol), int(maxiter), bool(given.disp), backend)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
