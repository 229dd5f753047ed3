"""The path under which pickles of release 0.1 name `Iteration`."""

from .model.log import Iteration

__all__ = ["Iteration"]
