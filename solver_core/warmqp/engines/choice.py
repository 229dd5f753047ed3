"""Pick the engine for a problem."""

from typing import Any

import numpy as np

from ..model.capacity import NoRoom, require_room
from ..model.options import Options
from ..model.problem import Problem
from ..model.sparse import WITHOUT_GRAM, gram_entries, is_sparse
from .compact import Change
from .dense.engine import DenseEngine
from .dense.memory import workspace_bytes
from .handover import Handover, dense_option
from .limited import Limited
from .protocol import Engine
from .rereading import Rereading

# The dense engine's time follows its n(n + m) entries, and the sparse engine's the stored ones. They are
# level at so many entries, and so many more for each stored one: if only vectors change, and if matrices do.
LEVEL_FOR_VECTORS, LEVEL_FOR_MATRICES = (120_000, 15), (45_000, 10)


def engine_for(problem: Problem, options: Options) -> Engine:
    engine = _chosen(problem, options)
    return engine if options.bfgs_memory is None else Limited(engine, options.bfgs_memory)


def parts_of(engine: Engine) -> tuple[Problem, list[Change]]:
    """Return the data with nothing expanded: a problem, and the changes to `update` it with, in order."""
    return engine.parts() if isinstance(engine, Limited) else (engine.problem(), [])


def is_dense(engine: Engine) -> bool:
    inner = engine.inner if isinstance(engine, Limited) else engine
    return not isinstance(inner, Handover) or inner.moved


def stays_dense(engine: Engine) -> bool:
    inner = engine.inner if isinstance(engine, Limited) else engine
    return not isinstance(inner, Handover) or (inner.moved and not inner.may_leave_dense)


def _chosen(problem: Problem, options: Options) -> Engine:
    chosen = options.engine == "sparse"
    if not chosen and problem.n * (problem.n + problem.m) < LEVEL_FOR_MATRICES[0]:
        return Rereading(DenseEngine, problem, options)
    if not chosen and not all(map(is_sparse, _matrices(problem))):
        return _dense(problem, options, "give H and A as SciPy sparse matrices, and set engine='sparse'")
    if setting := dense_option(options):
        return _dense(problem, options, f"leave out {setting}")

    def make_dense(moved: Problem, way_out: str) -> Engine:
        return _dense(moved, options, way_out)

    def make_sparse(moved: Problem) -> Engine | None:
        return _sparse(moved, options) if _is_above(moved, LEVEL_FOR_MATRICES) else None

    if not chosen and not _is_above(problem, LEVEL_FOR_VECTORS):
        try:
            dense = _dense(problem, options, WITHOUT_GRAM)
        except NoRoom:
            if problem._G is not None:
                raise
        else:
            may_move = _is_above(problem, LEVEL_FOR_MATRICES)
            return Handover(dense, make_dense, make_sparse=make_sparse) if may_move else dense
    return Handover(_sparse(problem, options), make_dense, chosen)


def _matrices(problem: Problem) -> list[Any]:
    return [M for M in (problem._H, problem._G, problem._A) if M is not None and M.shape[0]]


def _is_above(problem: Problem, level: tuple[int, int]) -> bool:
    stored = 0
    for M in _matrices(problem):
        if M is problem._G:
            stored += gram_entries(problem.sparse_G)
        else:
            stored += M.nnz if is_sparse(M) else int(np.count_nonzero(M != 0))
    return problem.n * (problem.n + problem.m) >= level[0] + level[1] * stored


def _sparse(problem: Problem, options: Options) -> Engine:
    from .sparse.engine import SparseEngine

    return SparseEngine(problem, options)


def _dense(problem: Problem, options: Options, way_out: str) -> Engine:
    n, m = problem.n, problem.m
    matrices = vars(problem).get("_unexpanded", vars(problem).get("_H")), problem._A
    expanded = sum(8 * n * M.shape[0] for M in matrices if M is not None and type(M) is not np.ndarray)
    subject = f"with {n:,} variables and {m:,} rows, the dense engine"
    require_room(workspace_bytes(n, m) + expanded, subject, way_out, (n, m))
    return Rereading(DenseEngine, problem, options)
