"""The path under which pickles of release 0.1 name `Options`."""

from .model.options import Options

__all__ = ["Options"]
