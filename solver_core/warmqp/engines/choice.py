"""Pick the engine for a problem."""

from ..model.capacity import require_room
from ..model.options import Options
from ..model.problem import Problem
from ..model.sparse import is_sparse
from .dense.engine import DenseEngine
from .dense.memory import workspace_bytes
from .handover import Handover, dense_option
from .protocol import Engine, Unsupported
from .rereading import Rereading

FEWEST_VARIABLES = 400  # for which `auto` takes the sparse engine
MOST_FILL = 0.1  # the share of the entries of H and A that may be stored
_FEW_ROWS = 4000  # with fewer, and few variables, there is no need to ask for room


def engine_for(problem: Problem, options: Options) -> Engine:
    if options.engine != "sparse" and problem.n < FEWEST_VARIABLES and problem.m < _FEW_ROWS:
        return Rereading(DenseEngine, problem, options)
    if options.engine != "sparse" and not _is_large_and_sparse(problem):
        return _dense(problem, options, "give H and A as SciPy sparse matrices, and set engine='sparse'")
    if setting := dense_option(options):
        return _dense(problem, options, str(Unsupported(setting, "leave that option out")))
    from .sparse.engine import SparseEngine

    def make_dense(moved: Problem, way_out: str) -> Engine:
        return _dense(moved, options, way_out)

    return Handover(SparseEngine(problem), make_dense, options.engine == "sparse")


def _is_large_and_sparse(problem: Problem) -> bool:
    """Whether the matrices arrived sparse, and are so. A problem without any counts as sparse too."""
    given = [M for M in (problem._H, problem._A) if M is not None and M.shape[0]]
    if problem.n < FEWEST_VARIABLES or problem.G is not None or not all(map(is_sparse, given)):
        return False
    return bool(sum(M.nnz for M in given) <= MOST_FILL * problem.n * (problem.n + problem.m))


def _dense(problem: Problem, options: Options, way_out: str) -> Engine:
    n, m = problem.n, problem.m
    expanded = sum(8 * n * M.shape[0] for M in (problem._H, problem._A) if is_sparse(M))
    subject = f"with {n:,} variables and {m:,} rows, the dense engine"
    require_room(workspace_bytes(n, m) + expanded, subject, way_out, (n, m))
    return Rereading(DenseEngine, problem, options)
