"""What a host needs to keep solvers. Importing this loads numba."""

from .._solver import Solver, load_kernels, workspace_bytes

__all__ = ["Solver", "load_kernels", "workspace_bytes"]
