"""Differentiate a CasADi model once, and evaluate it as NumPy arrays and SciPy matrices."""

from collections.abc import Callable, Mapping
from typing import Any

import casadi
import numpy as np
from scipy.sparse import csr_array

from ..model.arrays import Array
from ..model.errors import InvalidProblem
from ..model.problem import refuse_keyword
from ..model.sparse import with_values

PARTS = ("x", "p", "f", "g")


class _Output:
    """One expression of x, p and perhaps the rows' weights: a dense vector, or a sparse matrix."""

    def __init__(self, inputs: list[Any], expression: Any, is_matrix: bool = False) -> None:
        stored = expression.T if is_matrix else casadi.densify(expression)  # CasADi stores columns
        self._function, self._pattern = casadi.Function("output", inputs, [stored]), None
        self._size = stored.nnz()
        if is_matrix:
            pattern = stored.sparsity()
            self._pattern = csr_array(
                (np.zeros(self._size), pattern.row(), pattern.colind()), expression.shape
            )

    def at(self, p: Array) -> Callable[..., Any]:
        """Buffers spare the conversions of an ordinary call, which cost more than most models do."""
        buffer, evaluate = self._function.buffer()
        values = np.empty(self._size)
        buffer.set_res(0, values.data)

        def call(x: Array, *weights: Array) -> Any:
            arguments = [np.ascontiguousarray(argument, float) for argument in (x, p, *weights)]
            for i, argument in enumerate(arguments):
                buffer.set_arg(i, argument.data)
            evaluate()
            found = np.full_like(values, np.nan) if buffer.ret() else values.copy()
            return found if self._pattern is None else with_values(self._pattern, found)

        return call


class Model:
    def __init__(self, nlp: Any, expand: bool, exact: bool) -> None:
        x, p, f, g = _expressions(nlp, expand)
        self.n, self.m, self.parameters = x.numel(), g.numel(), p.numel()
        weights = type(x).sym("weights", self.m)
        gradient, weighted = casadi.gradient(f, x), casadi.dot(weights, g)
        self.outputs = {
            "objective": _Output([x, p], f),
            "gradient": _Output([x, p], gradient),
            "rows": _Output([x, p], g),
            "jacobian": _Output([x, p], casadi.jacobian(g, x), is_matrix=True),
            "sensitivity": _Output([x, p, weights], casadi.gradient(f + weighted, p)),
        }
        if exact:
            self.outputs["objective_hessian"] = _Output([x, p], casadi.hessian(f, x)[0], is_matrix=True)
            self.outputs["rows_hessian"] = _Output(
                [x, p, weights], casadi.hessian(weighted, x)[0], is_matrix=True
            )

    def at(self, p: Array) -> "Instance":
        return Instance({name: output.at(p) for name, output in self.outputs.items()})


class Instance:
    """The model's functions at one value of its parameter."""

    def __init__(self, functions: dict[str, Callable[..., Any]]) -> None:
        self.objective, self.gradient = functions["objective"], functions["gradient"]
        self.rows, self.jacobian = functions["rows"], functions["jacobian"]
        self.objective_hessian = functions.get("objective_hessian")
        self.rows_hessian, self._sensitivity = functions.get("rows_hessian"), functions["sensitivity"]

    def outputs(self, x: Array, lam_x: Array, lam_g: Array) -> dict[str, Any]:
        values = {"f": self.objective(x), "g": self.rows(x), "lam_g": lam_g}
        values |= {"lam_p": -self._sensitivity(x, lam_g), "lam_x": lam_x, "x": x}
        return {name: casadi.DM(value.tolist()) for name, value in values.items()}


def _expressions(nlp: Any, expand: bool) -> tuple[Any, Any, Any, Any]:
    """Return x, p, f and g as dense columns, in symbols of our own."""
    function = nlp if isinstance(nlp, casadi.Function) else _function(nlp)
    if (function.n_in(), function.n_out()) != (2, 2):
        raise InvalidProblem("a Function must map (x, p) to (f, g)")
    if function.numel_out(0) > 1:
        raise InvalidProblem(f"f must be one number, but has shape {function.size_out(0)}")
    if not function.nnz_in(0):
        raise InvalidProblem("x is empty")
    function = function.expand() if expand else function
    kind = casadi.SX if function.is_a("SXFunction") else casadi.MX
    x, p = (kind.sym(name, function.nnz_in(i)) for i, name in enumerate("xp"))
    f, g = function.call([kind(function.sparsity_in(i), part) for i, part in enumerate((x, p))], True)
    return x, p, casadi.densify(f) if f.numel() else kind(0), casadi.densify(casadi.vec(g))


def _function(nlp: Any) -> Any:
    if not isinstance(nlp, Mapping):
        raise InvalidProblem(f"nlp must be a dictionary of x, p, f and g, not {type(nlp).__name__}")
    for name in nlp:
        if name not in PARTS:
            refuse_keyword(str(name), PARTS)
    parts = {name: getattr(part, "cat", part) for name, part in nlp.items()}
    if not isinstance(parts.get("x"), casadi.SX | casadi.MX):
        raise InvalidProblem("nlp['x'] must be a symbol of CasADi's, SX or MX")
    kind: Any = type(parts["x"])
    try:
        x, p, f, g = (kind(parts[name]) if name in parts else kind(0, 1) for name in PARTS)
        return casadi.Function("nlp", [x, p], [f, g])
    except (RuntimeError, NotImplementedError) as error:
        raise InvalidProblem(f"CasADi cannot make a function (x, p) -> (f, g) of nlp: {error}") from None
