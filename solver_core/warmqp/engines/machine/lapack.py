"""SciPy's BLAS and LAPACK, callable from cached kernels.

A call is written as in Fortran, but a matrix stands for both its address and its leading dimension, and a
character is one of the constants below. The routines see each of our row-major matrices as its transpose.
"""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address

from .pointers import compiled_as

PLAIN, TRANSPOSED, LOWER, LEFT, RIGHT, NON_UNIT = map(ord, "NTLLRN")


def _by_reference(builder: Any, value: Any) -> list[Any]:
    if isinstance(value.type, ir.LiteralStructType):
        return [builder.extract_value(value, 0), *_by_reference(builder, builder.extract_value(value, 1))]
    if isinstance(value.type, ir.IntType):
        value = builder.trunc(value, ir.IntType(32))
    return [value if value.type.is_pointer else cgutils.alloca_once_value(builder, value)]


def _by_ctypes(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        leading = _by_ctypes(value.strides[0] // 8) if value.ndim == 2 else []
        return [ctypes.c_void_p(value.ctypes.data), *leading]
    return [ctypes.byref(ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int(value))]


def _routine(library: str, name: str) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"warmqp_{name}", address)  # linked by name, since an address cannot be cached

    def lower(context: Any, builder: Any, *values: Any) -> None:
        pointers = [builder.bitcast(p, cgutils.voidptr_t) for v in values for p in _by_reference(builder, v)]
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, kind, f"warmqp_{name}"), pointers)

    @compiled_as(types.none, lower)
    def call(*values: Any) -> None:
        ctypes.CFUNCTYPE(None)(address)(*(pointer for value in values for pointer in _by_ctypes(value)))

    return call


dgemm, dsyrk, dtrsm = (_routine("blas", name) for name in ("dgemm", "dsyrk", "dtrsm"))
dpotrf, dpstrf, dgeqrf, dorgqr = (_routine("lapack", n) for n in ("dpotrf", "dpstrf", "dgeqrf", "dorgqr"))
