"""Vectors and matrices: NumPy arrays in Python, and bare pointers when compiled.

A pointer has no length, no reference count and no negative indices, so loops over it compile quickly and
vectorize from any starting index. A kernel may index it by `v[i]`, `M[i]` and `M[i, j]` and in no other way.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numba.core import cgutils, types
from numba.core.typing import templates
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Indices = NDArray[np.int32]
Matrix = np.ndarray[tuple[int, int], np.dtype[np.float64]]
Function = TypeVar("Function", bound=Callable[..., Any])


def opaque_type(name: str, form: Any) -> Any:
    """Return a new numba type whose values have an LLVM type, or are structs of a list of members."""
    kind = type(name, (types.Type,), {"__module__": __name__})
    globals()[name] = kind  # where the cache's pickle looks for it
    model = models.StructModel if isinstance(form, list) else models.PrimitiveModel
    register_model(kind)(lambda manager, instance: model(manager, instance, form))
    return kind(name)


VECTOR = types.CPointer(types.float64)
INDICES = types.CPointer(types.int32)
MATRIX = opaque_type("MatrixType", [("data", VECTOR), ("stride", types.int64)])
make_attribute_wrapper(type(MATRIX), "stride", "stride")


def compiled_as(returns: Any, lower: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give a Python function a compiled form: `lower(context, builder, *values)` emits its instructions.

    `returns` is the result's type, or a function of the arguments' types. Integers arrive as int64.
    """

    def widened(kind: Any) -> Any:
        return types.int64 if isinstance(kind, types.Integer) else types.unliteral(kind)

    def register(function: Function) -> Function:
        class Template(templates.AbstractTemplate):  # type: ignore[misc]
            key = function

            def generic(self, args: Any, kws: Any) -> Any:
                result = returns if isinstance(returns, types.Type) else returns(*args)
                return result(*map(widened, args))

        def implementation(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = lower(context, builder, *values)
            return context.get_dummy_value() if value is None else value

        templates.infer_global(function, types.Function(Template))
        lower_builtin(function, types.VarArg(types.Any))(implementation)
        return function

    return register


def make_matrix(context: Any, builder: Any, data: Any, stride: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [data, stride])


def _address(builder: Any, matrix: Any, i: Any, j: Any = None) -> Any:
    offset = builder.mul(i, builder.extract_value(matrix, 1))
    return builder.gep(builder.extract_value(matrix, 0), [offset if j is None else builder.add(offset, j)])


@compiled_as(lambda v, start: v, lambda context, builder, v, start: builder.gep(v, [start]))
def tail(v: NDArray[Any], start: int) -> NDArray[Any]:
    return v[start:]


@compiled_as(MATRIX, make_matrix)
def folded(v: Vector, length: int) -> Matrix:
    """Return the matrix whose rows, of this length, follow one another in v."""
    return v[: len(v) // length * length].reshape(-1, length)


def _lower_block(context: Any, builder: Any, matrix: Any, i: Any, j: Any) -> Any:
    return make_matrix(context, builder, _address(builder, matrix, i, j), builder.extract_value(matrix, 1))


@compiled_as(MATRIX, _lower_block)
def block(M: Matrix, i: int, j: int) -> Matrix:
    """Return the part of M from row i and column j on."""
    return M[i:, j:]


_PAIR = types.UniTuple(types.int64, 2)


@templates.infer_global(operator.getitem)
class _GetItem(templates.ConcreteTemplate):  # type: ignore[misc]
    cases = (VECTOR(MATRIX, types.int64), types.float64(MATRIX, _PAIR))


@templates.infer_global(operator.setitem)
class _SetItem(templates.ConcreteTemplate):  # type: ignore[misc]
    cases = (types.none(MATRIX, _PAIR, types.float64),)


def _get_row(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _address(builder, *values)


def _get_entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(builder, values[0], *cgutils.unpack_tuple(builder, values[1])))


def _set_entry(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(builder, values[0], *cgutils.unpack_tuple(builder, values[1])))
    return context.get_dummy_value()


lower_builtin(operator.getitem, MATRIX, types.int64)(_get_row)
lower_builtin(operator.getitem, MATRIX, _PAIR)(_get_entry)
lower_builtin(operator.setitem, MATRIX, _PAIR, types.float64)(_set_entry)
