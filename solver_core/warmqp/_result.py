"""The path under which pickles of release 0.1 name `Result` and `Status`."""

from .model.result import Result, Status

__all__ = ["Result", "Status"]
