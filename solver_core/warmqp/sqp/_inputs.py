"""Read the objective, bounds and constraints in the forms that `scipy.optimize.minimize` takes."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import BFGS, Bounds, LinearConstraint, NonlinearConstraint

from ..model import arrays
from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ..model.problem import refuse_keyword
from ._function import Function, ValueAndGradient


@dataclass
class Constraint:
    """lower ≤ function(x) ≤ upper. The limits are as given, since the function's size is not yet known."""

    function: Function
    lower: Any
    upper: Any
    keep_feasible: bool = False


def read_objective(fun: Any, args: Any, jac: Any, hess: Any, hessp: Any) -> Function:
    args = args if isinstance(args, tuple) else (args,)
    value = _with_args("fun", fun, args)
    if jac is True:
        both = ValueAndGradient(value)
        return Function("", both.value, both.gradient, _objective_hessian(hess, hessp, args), size=1)
    gradient, central = _derivative("jac", jac, args)
    return Function("", value, gradient, _objective_hessian(hess, hessp, args), size=1, central=central)


def _objective_hessian(hess: Any, hessp: Any, args: tuple[Any, ...]) -> Callable[[Array, Array], Any] | None:
    if callable(hess):
        return lambda x, _: hess(x, *args)
    if hess is not None and not isinstance(hess, BFGS):
        raise InvalidProblem(f"hess must be a function, or None for BFGS, not {hess!r:.80}")
    if hessp is None:
        return None
    product = _with_args("hessp", hessp, args)
    return lambda x, _: [np.ravel(product(x.copy(), column)).copy() for column in np.eye(len(x))]


def _with_args(name: str, function: Any, args: Iterable[Any]) -> Callable[..., Any]:
    if not callable(function):
        raise InvalidProblem(f"{name} must be a function, not {function!r:.80}")
    return lambda *leading: function(*leading, *args)


def _derivative(name: str, jac: Any, args: Iterable[Any]) -> tuple[Callable[[Array], Any] | None, bool]:
    """Return the function if there is one, and whether to start with central differences if not."""
    if callable(jac):
        return _with_args(name, jac, args), False
    if jac is None or jac is False or (isinstance(jac, str) and jac in ("2-point", "3-point", "cs")):
        return None, jac in ("3-point", "cs")
    raise InvalidProblem(f"{name} must be a function, '2-point', '3-point' or None, not {jac!r:.80}")


def read_bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if bounds is None:
        return read_limits("bounds", None, None, n)
    if isinstance(bounds, Bounds):
        return read_limits("bounds", bounds.lb, bounds.ub, n)
    try:
        lower, upper = zip(*bounds, strict=True)
    except (TypeError, ValueError):
        raise InvalidProblem("bounds must be a Bounds, or a (min, max) pair for each variable") from None
    return read_limits("bounds", _unwrapped(lower), _unwrapped(upper), n)


def _unwrapped(limits: Iterable[Any]) -> list[Any]:
    """As in SciPy, a limit may be an array of one entry."""
    return [limit.item() if isinstance(limit, np.ndarray) and limit.size == 1 else limit for limit in limits]


def read_limits(name: str, lower: Any, upper: Any, size: int) -> tuple[Array, Array]:
    """As in SciPy, a single limit holds for every entry."""
    try:
        lower, upper = (_limit(side, value, size) for side, value in (("lb", lower), ("ub", upper)))
        arrays.check_order(lower, upper, "")
    except InvalidProblem as error:
        raise InvalidProblem(f"{name}: {error}") from None
    return lower, upper


def _limit(side: str, value: Any, size: int) -> Array:
    limit = arrays.bound(side, value, None)
    given = arrays.numbers(side, value).ravel()
    arrays.refuse_unreachable(side, given, given if side == "lb" else -given, "value")
    return arrays.bound(side, limit.item() if limit.size == 1 else limit, size)


def read_constraints(constraints: Any, n: int) -> list[Constraint]:
    if constraints is None:
        return []
    if isinstance(constraints, Mapping | str) or not isinstance(constraints, Iterable):
        constraints = [constraints]
    return [_constraint(f"constraints[{i}]", given, n) for i, given in enumerate(constraints)]


def _constraint(name: str, given: Any, n: int) -> Constraint:
    if isinstance(given, Mapping):
        return _from_dictionary(name, given)
    if isinstance(given, LinearConstraint):
        A = arrays.matrix(f"{name}.A", given.A, n)
        function = Function(f"{name}.", lambda x: A @ x, lambda _: A, None, linear=True)
    elif isinstance(given, NonlinearConstraint):
        jac, central = _derivative(f"{name}.jac", given.jac, ())
        hess = given.hess if callable(given.hess) else None
        function = Function(f"{name}.", _with_args(f"{name}.fun", given.fun, ()), jac, hess, central=central)
    else:
        kinds = "a LinearConstraint, a NonlinearConstraint or a dictionary"
        raise InvalidProblem(f"{name} must be {kinds}, not {type(given).__name__}")
    return Constraint(function, given.lb, given.ub, bool(np.any(given.keep_feasible)))


def _from_dictionary(name: str, given: Mapping[str, Any]) -> Constraint:
    keys = ("type", "fun", "jac", "args")
    for key in given.keys() - keys:
        try:
            refuse_keyword(str(key), keys)
        except InvalidProblem as error:
            raise InvalidProblem(f"{name}: {error}") from None
    kind, args = given.get("type"), given.get("args", ())
    if not isinstance(kind, str) or kind.lower() not in ("eq", "ineq"):
        raise InvalidProblem(f"{name}.type must be 'eq' or 'ineq', not {kind!r:.80}")
    args = tuple(args) if isinstance(args, Iterable) else (args,)
    jac, central = _derivative(f"{name}.jac", given.get("jac"), args)
    fun = _with_args(f"{name}.fun", given.get("fun"), args)
    upper = 0.0 if kind.lower() == "eq" else np.inf
    return Constraint(Function(f"{name}.", fun, jac, None, central=central), 0.0, upper)
