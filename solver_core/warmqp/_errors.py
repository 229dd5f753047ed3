"""The path under which pickles of release 0.1 name the exceptions."""

from .model.errors import InvalidProblem, WarmqpError

__all__ = ["InvalidProblem", "WarmqpError"]
