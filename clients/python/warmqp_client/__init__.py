"""The client of the warmqp service. A remote `Session` has the methods of a local `warmqp.Solver`."""

from ._client import Client
from ._errors import ServiceError, ServiceUnavailable, SessionNotFound
from ._session import Session

__all__ = ["Client", "ServiceError", "ServiceUnavailable", "Session", "SessionNotFound"]
