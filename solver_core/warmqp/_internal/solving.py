"""What a host needs to keep solvers. Importing this loads numba."""

from .._solver import Solver
from ..engines.dense.driver import load_kernels
from ..engines.dense.memory import workspace_bytes
from ..model.warm import WarmStart

__all__ = ["Solver", "capture", "held_bytes", "load_kernels", "progress_of", "restore", "workspace_bytes"]


def capture(solver: Solver) -> WarmStart | None:
    """Return what a rebuilt solver needs to start warm, or None before the first solve."""
    with solver._lock:
        return solver._engine.capture()


def restore(solver: Solver, warm: WarmStart | None) -> None:
    with solver._lock:
        solver._engine.restore(warm)


def held_bytes(solver: Solver) -> int:
    return solver._engine.nbytes


def progress_of(solver: Solver) -> tuple[int, str]:
    """Return the iterations and the method of the solve that another thread has under way."""
    return solver._engine.progress()
