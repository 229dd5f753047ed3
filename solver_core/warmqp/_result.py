"""The path under which pickles of release 0.1 name `Result`."""

from .model.result import Result

__all__ = ["Result"]
