"""The path under which pickles of release 0.1 name `Problem`."""

from .model.problem import Problem

__all__ = ["Problem"]
