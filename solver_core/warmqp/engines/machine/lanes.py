"""Eight neighbours in a row of a workspace's matrix as one value, which compiled code keeps in registers.

They start at a multiple of eight. At the end of a row they reach into its padding, whose contents mean
nothing; in Python there are just fewer of them.
"""

from typing import Any

from llvmlite import ir
from numba.core import types

from .arena import LINE
from .pointers import Vector, compiled_as, opaque_type

WIDTH = LINE
Lanes = Vector

_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FIRST = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None)
LANES = opaque_type("LanesType", _VECTOR)


def _address(builder: Any, row: Any, j: Any) -> Any:
    return builder.bitcast(builder.gep(row, [j]), _VECTOR.as_pointer())


def _times(builder: Any, factor: Any, lanes: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), factor, ir.IntType(32)(0))
    return builder.fmul(builder.shuffle_vector(first, first, _FIRST), lanes, flags=["contract"])


@compiled_as(LANES, lambda context, builder, row, j: builder.load(_address(builder, row, j), align=8))
def load(row: Vector, j: int) -> Lanes:
    return row[j : j + WIDTH].copy()


def _lower_store(context: Any, builder: Any, row: Any, j: Any, lanes: Any) -> None:
    builder.store(lanes, _address(builder, row, j), align=8)


@compiled_as(types.none, _lower_store)
def store(row: Vector, j: int, lanes: Lanes) -> None:
    row[j : j + WIDTH] = lanes


@compiled_as(LANES, lambda context, builder, factor, lanes: _times(builder, factor, lanes))
def times(factor: float, lanes: Lanes) -> Lanes:
    return factor * lanes


def _lower_less(context: Any, builder: Any, total: Any, factor: Any, lanes: Any) -> Any:
    return builder.fsub(total, _times(builder, factor, lanes), flags=["contract"])


@compiled_as(LANES, _lower_less)
def less(total: Lanes, factor: float, lanes: Lanes) -> Lanes:
    return total - factor * lanes
