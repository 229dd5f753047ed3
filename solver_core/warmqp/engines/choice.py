"""Pick the engine for a problem."""

import numpy as np

from ..model.capacity import require_room
from ..model.options import Options
from ..model.problem import Problem
from ..model.sparse import WITHOUT_GRAM, gram_entries, is_sparse
from .compact import Change
from .dense.engine import DenseEngine
from .dense.memory import workspace_bytes
from .handover import Handover, dense_option
from .limited import Limited
from .protocol import Engine, Unsupported
from .rereading import Rereading

FEWEST_VARIABLES = 400  # for which `auto` takes the sparse engine
MOST_FILL = 0.1  # the share of the entries of H and A that may be stored
_FEW_ROWS = 4000  # with fewer, and few variables, there is no need to ask for room


def engine_for(problem: Problem, options: Options) -> Engine:
    engine = _chosen(problem, options)
    return engine if options.bfgs_memory is None else Limited(engine, options.bfgs_memory)


def parts_of(engine: Engine) -> tuple[Problem, list[Change]]:
    """Return the data with nothing expanded: a problem, and the changes to `update` it with, in order."""
    return engine.parts() if isinstance(engine, Limited) else (engine.problem(), [])


def is_dense(engine: Engine) -> bool:
    inner = engine.inner if isinstance(engine, Limited) else engine
    return not isinstance(inner, Handover) or inner.moved


def _chosen(problem: Problem, options: Options) -> Engine:
    if options.engine != "sparse" and problem.n < FEWEST_VARIABLES and problem.m < _FEW_ROWS:
        return Rereading(DenseEngine, problem, options)
    if options.engine != "sparse" and not _is_large_and_sparse(problem):
        way_out = "give H and A as SciPy sparse matrices, and set engine='sparse'"
        fills = is_sparse(problem._G) and gram_entries(problem._G) > MOST_FILL * problem.n**2
        return _dense(problem, options, WITHOUT_GRAM if fills else way_out)
    if setting := dense_option(options):
        return _dense(problem, options, str(Unsupported(setting, "leave that option out")))
    from .sparse.engine import SparseEngine

    def make_dense(moved: Problem, way_out: str) -> Engine:
        return _dense(moved, options, way_out)

    return Handover(SparseEngine(problem), make_dense, options.engine == "sparse")


def _is_large_and_sparse(problem: Problem) -> bool:
    """Whether the matrices arrived sparse, and are so. A problem without any counts as sparse too."""
    given = [M for M in (problem._H, problem._G, problem._A) if M is not None and M.shape[0]]
    if problem.n < FEWEST_VARIABLES or not all(map(is_sparse, given)):
        return False
    entries = sum(gram_entries(M) if M is problem._G else M.nnz for M in given)
    return bool(entries <= MOST_FILL * problem.n * (problem.n + problem.m))


def _dense(problem: Problem, options: Options, way_out: str) -> Engine:
    n, m = problem.n, problem.m
    matrices = vars(problem).get("_unexpanded", vars(problem).get("_H")), problem._A
    expanded = sum(8 * n * M.shape[0] for M in matrices if M is not None and type(M) is not np.ndarray)
    subject = f"with {n:,} variables and {m:,} rows, the dense engine"
    require_room(workspace_bytes(n, m) + expanded, subject, way_out, (n, m))
    return Rereading(DenseEngine, problem, options)
