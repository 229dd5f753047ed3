"""Pick the engine for a problem."""

from ..model.options import Options
from ..model.problem import Problem
from .dense.engine import DenseEngine
from .protocol import Engine
from .rereading import Rereading


def engine_for(problem: Problem, options: Options) -> Engine:
    return Rereading(DenseEngine, problem, options)
