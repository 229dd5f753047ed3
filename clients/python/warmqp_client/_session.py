"""A solver that lives in the service."""

from contextlib import suppress
from types import TracebackType
from typing import Any, NoReturn, Self

from warmqp import Options, Problem, Result
from warmqp._internal import DIRECTIONS, Array, wire
from warmqp._internal.wire import any_shape, read_array

from . import _arguments
from ._errors import ServiceError, SessionNotFound
from ._transport import Transport


class Session:
    """A remote `warmqp.Solver`, with the same arguments, results and exceptions.

    Get one from `Client.session` or `Client.attach`. Leaving its `with` block deletes it. `revision`,
    `n` and `m` are as of this object's last request.
    """

    def __init__(self, transport: Transport, summary: dict[str, Any], options: Options) -> None:
        self._transport, self._options = transport, options
        self._id: str = summary["id"]
        self._revision: int = summary["revision"]
        self._n: int = summary["n"]
        self._m: int = summary["m"]
        self._path = f"/v1/sessions/{self._id}"

    @property
    def id(self) -> str:
        """What `Client.attach` takes."""
        return self._id

    @property
    def revision(self) -> int:
        """The number of solves and updates so far."""
        return self._revision

    @property
    def n(self) -> int:
        return self._n

    @property
    def m(self) -> int:
        return self._m

    @property
    def options(self) -> Options:
        return self._options

    @property
    def problem(self) -> Problem:
        """The problem as it stands. Each use fetches it."""
        return wire.problem_from_document(self._transport.request("GET", f"{self._path}/problem"))

    def solve(
        self,
        *,
        x0: Any = None,
        state: Any = None,
        cold: bool = False,
        options: Options | None = None,
        elastic: float | None = None,
        **changes: Any,
    ) -> Result:
        """Apply the changes and solve, as `Solver.solve` does. Only what is given is sent."""
        body = {"changes": _arguments.changes_document(changes)}
        body |= _arguments.start_body(x0, state, elastic) | _arguments.options_body(options)
        reply = self._revise("POST", f"{self._path}/solve", body | {"cold": True} if cold else body)
        self._m = len(reply["state"]) - self._n
        return wire.result_from_document(reply)

    def update(self, **changes: Any) -> None:
        """Apply the changes without solving."""
        self._m = self._revise("PATCH", self._path, {"changes": _arguments.changes_document(changes)})["m"]

    def fork(self) -> "Session":
        """Return an independent session with the same problem and working set."""
        return Session(self._transport, self._transport.request("POST", f"{self._path}/fork"), self._options)

    def sensitivity(self, **directions: Any) -> tuple[Array, Array]:
        """Return (dx, dmultipliers) along a change of c, lb, ub, lbA and ubA, on the last working set."""
        body = _arguments.arrays_document(directions, DIRECTIONS)
        reply = self._transport.request("POST", f"{self._path}/sensitivity", body)
        dx, dmultipliers = (
            read_array(name, reply[name], any_shape).copy() for name in ("dx", "dmultipliers")
        )
        return dx, dmultipliers

    def delete(self) -> None:
        """Remove the session from the service. It is no error if it has gone already."""
        self._delete(patient=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        # A session that cannot be deleted expires, which is no reason to lose the block's outcome.
        if isinstance(error, KeyboardInterrupt):  # the deletion queues behind the solve that was interrupted
            self._transport.notify("DELETE", self._path)
        else:
            with suppress(ServiceError):
                self._delete(patient=False)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Session cannot be pickled or copied: pass its id to Client.attach, or use fork")

    def __repr__(self) -> str:
        return f"<Session {self._id}: n={self._n}, m={self._m}, revision={self._revision}>"

    def _delete(self, *, patient: bool) -> None:
        with suppress(SessionNotFound):
            self._transport.request("DELETE", self._path, patient=patient)

    def _revise(self, method: str, path: str, body: dict[str, Any]) -> Any:
        known = self._revision
        reply = self._transport.request(method, path, body)
        if reply["revision"] <= known:
            self._revision = reply["revision"]
            raise ServiceError(
                f"the service's store lost revisions {reply['revision']} to {known} of session {self._id}, "
                "as a power cut or a restored backup can, and applied this request without them; "
                "send the whole problem again"
            )
        self._revision = max(self._revision, reply["revision"])  # another thread may be ahead
        return reply
