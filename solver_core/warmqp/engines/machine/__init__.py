"""Everything that knows about numba, LLVM or LAPACK's calling convention.

Each construct here has a plain Python form, which is what runs under NUMBA_DISABLE_JIT=1, and a
compiled form of the same meaning. The kernels above this package are ordinary Python that uses them.
"""
