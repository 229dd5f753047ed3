"""The exceptions that warmqp raises."""


class WarmqpError(Exception):
    """The root of every exception of the solver and the client."""


class InvalidProblem(WarmqpError, ValueError):
    """Data, a change or an option was refused. The message names it, and nothing was applied."""
