"""Read a caller's NumPy arrays in place, from inside a kernel.

numba's dispatcher spends longer on typing a dozen arguments than a small hot solve takes, and raises
slowly when one does not match. So entry points take bare Python objects and look at them here.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import NativeValue, unbox

from .pointers import INDICES, MATRIX, VECTOR, Indices, Matrix, Vector, compiled_as, make_matrix, opaque_type

Operand = object
OPERAND = opaque_type("OperandType", [("address", types.voidptr)])

_POINTER, _INT32, _INT64 = cgutils.voidptr_t, ir.IntType(32), ir.IntType(64)

# The head of PyArrayObject, which is part of NumPy's stable ABI. It follows the object header.
_HEADER = ir.ArrayType(ir.IntType(8), object.__basicsize__ - 8)
_ARRAY = ir.LiteralStructType(
    [_HEADER, _POINTER, ir.DoubleType().as_pointer(), _INT32, _INT64.as_pointer(), *[_POINTER] * 3, _INT32]
)
_CLASS, _DATA, _NDIM, _SHAPE, _DTYPE, _FLAGS = 1, 2, 3, 4, 7, 8
_CONTIGUOUS_AND_ALIGNED = _INT32(0x101)

# The head of PyArray_Descr. An unpickled array has a dtype object of its own, so addresses would not do.
_DESCRIPTOR = ir.LiteralStructType([_HEADER, _POINTER, _POINTER, ir.IntType(16), ir.IntType(8)])
_SCALAR_TYPE, _BYTE_ORDER = 2, 4

unbox(type(OPERAND))(lambda kind, obj, c: NativeValue(cgutils.make_anonymous_struct(c.builder, [obj])))


def _field(builder: Any, operand: Any, index: int) -> Any:
    array = builder.bitcast(builder.extract_value(operand, 0), _ARRAY.as_pointer())
    return builder.load(cgutils.gep(builder, array, 0, index))


def _dtype_field(builder: Any, operand: Any, index: int) -> Any:
    descriptor = builder.bitcast(_field(builder, operand, _DTYPE), _DESCRIPTOR.as_pointer())
    return builder.load(cgutils.gep(builder, descriptor, 0, index))


def _extent(builder: Any, operand: Any, axis: int) -> Any:
    return builder.load(cgutils.gep(builder, _field(builder, operand, _SHAPE), axis))


def _lower_differs(context: Any, builder: Any, *operands: Any) -> Any:
    return builder.icmp_unsigned("!=", *(builder.extract_value(operand, 0) for operand in operands))


@compiled_as(types.boolean, _lower_differs)
def given(operand: Operand, omitted: Operand) -> bool:
    return operand is not omitted


def _lower_fits(context: Any, builder: Any, operand: Any, model: Any, *shape: Any) -> Any:
    verdict = cgutils.alloca_once_value(builder, cgutils.false_bit)
    done = builder.append_basic_block()

    def require(found: Any, wanted: Any) -> None:
        passed = builder.append_basic_block()
        builder.cbranch(builder.icmp_unsigned("==", found, wanted), passed, done)
        builder.position_at_end(passed)

    require(_field(builder, operand, _CLASS), _field(builder, model, _CLASS))
    for index in (_SCALAR_TYPE, _BYTE_ORDER):
        require(_dtype_field(builder, operand, index), _dtype_field(builder, model, index))
    require(builder.and_(_field(builder, operand, _FLAGS), _CONTIGUOUS_AND_ALIGNED), _CONTIGUOUS_AND_ALIGNED)
    require(_field(builder, operand, _NDIM), _INT32(len(shape)))
    for axis, extent in enumerate(shape):
        require(_extent(builder, operand, axis), extent)
    builder.store(cgutils.true_bit, verdict)
    builder.branch(done)
    builder.position_at_end(done)
    return builder.load(verdict)


@compiled_as(types.boolean, _lower_fits)
def fits(operand: Any, model: Any, *shape: int) -> bool:
    """Whether the operand is an array of the model's class and dtype, in row order, with this shape."""
    alike = type(operand) is type(model) and operand.dtype == model.dtype
    return alike and operand.flags.c_contiguous and operand.flags.aligned and operand.shape == shape


def data_address(builder: Any, operand: Any) -> Any:
    return _field(builder, operand, _DATA)


@compiled_as(VECTOR, lambda context, builder, operand: data_address(builder, operand))
def as_vector(operand: Any) -> Vector:
    return operand


def _lower_matrix(context: Any, builder: Any, operand: Any) -> Any:
    return make_matrix(context, builder, _field(builder, operand, _DATA), _extent(builder, operand, 1))


@compiled_as(MATRIX, _lower_matrix)
def as_matrix(operand: Any) -> Matrix:
    return operand


def _lower_indices(context: Any, builder: Any, operand: Any) -> Any:
    return builder.bitcast(_field(builder, operand, _DATA), _INT32.as_pointer())


@compiled_as(INDICES, _lower_indices)
def as_indices(operand: Any) -> Indices:
    return operand
