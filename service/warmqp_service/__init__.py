"""The HTTP service of warmqp. `warmqp serve` runs it as a program, and `running` inside another."""

from ._server import running

__all__ = ["running"]
