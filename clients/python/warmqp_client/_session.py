"""A solver that lives in the service."""

from collections.abc import Mapping
from contextlib import suppress
from types import TracebackType
from typing import Any, NoReturn, Self, Unpack

from numpy.typing import ArrayLike

from warmqp import InvalidProblem, Options, Problem, Result
from warmqp._internal import (
    DIRECTIONS,
    Array,
    Changes,
    Directions,
    arrays,
    read_changes,
    read_directions,
    read_start,
    rows_after,
    sparse,
    wire,
)
from warmqp._internal.wire import any_shape, read_array

from . import _arguments
from ._errors import ServiceError, SessionNotFound
from ._held import NOTHING, Held, Matrices
from ._transport import Transport


class _AsGiven:
    """Checks a matrix without making a sparse one dense."""

    def hessian(self, value: Any, n: int, /) -> Any:
        return (sparse if sparse.is_sparse(value) else arrays).hessian(value, n)

    def matrix(self, name: str, value: Any, columns: int, /) -> Any:
        return (sparse if sparse.is_sparse(value) else arrays).matrix(name, value, columns)


class Session:
    """A remote `warmqp.Solver`, with the same arguments, results and exceptions.

    Get one from `Client.session` or `Client.attach`. Leaving its `with` block deletes it. `revision`,
    `n` and `m` are as of this object's last request.
    """

    def __init__(
        self,
        transport: Transport,
        summary: dict[str, Any],
        options: Options,
        matrices: Matrices | None = None,
    ) -> None:
        self._transport, self._options = transport, options
        self._id: str = summary["id"]
        self._revision: int = summary["revision"]
        self._n: int = summary["n"]
        self._m: int = summary["m"]
        self._path = f"/v1/sessions/{self._id}"
        self._held = Held(summary["stamp"], matrices) if matrices and "stamp" in summary else NOTHING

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
        x0: ArrayLike | None = None,
        state: ArrayLike | None = None,
        cold: bool = False,
        options: Options | None = None,
        elastic: float | None = None,
        **changes: Unpack[Changes],
    ) -> Result:
        """Apply the changes and solve, as `Solver.solve` does. Only what is new is sent."""
        body = _arguments.options_body(options)
        try:
            converted = _arguments.converted_changes(changes)
            body |= _arguments.start_body(x0, state, elastic)
        except InvalidProblem:
            self._refuse_as_a_solver_would(changes, x0=x0, state=state, elastic=elastic)
            raise
        try:
            reply = self._revise("solve", converted, body | {"cold": True} if cold else body)
        except KeyboardInterrupt:
            self._transport.notify("POST", f"{self._path}/interrupt")
            raise
        result = wire.result_from_document(reply)
        self._m = len(result.Ax)
        return result

    def update(self, **changes: Unpack[Changes]) -> None:
        """Apply the changes without solving."""
        try:
            converted = _arguments.converted_changes(changes)
        except InvalidProblem:
            self._refuse_as_a_solver_would(changes)
            raise
        self._m = self._revise("update", converted, {})["m"]

    def interrupt(self) -> None:
        """Stop the solve that another thread or process has under way, which then ends as at a time limit."""
        self._transport.request("POST", f"{self._path}/interrupt")

    def fork(self) -> "Session":
        """Return an independent session with the same problem and working set."""
        return Session(self._transport, self._transport.request("POST", f"{self._path}/fork"), self._options)

    def sensitivity(self, **directions: Unpack[Directions]) -> tuple[Array, Array]:
        """Return (dx, dmultipliers) along a change of c, lb, ub, lbA and ubA, on the last working set."""
        try:
            body = _arguments.arrays_document(directions, DIRECTIONS)
        except InvalidProblem:
            read_directions(directions, self._n, self._m)  # for a solver's words
            raise
        reply = self._transport.call(self._path, "sensitivity", body)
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

    def _refuse_as_a_solver_would(self, changes: Mapping[str, Any], **start: Any) -> None:
        """Find a local solver's words for keywords that cannot even be sent."""
        checked = read_changes(changes, self._n, self._m, _AsGiven())
        read_start(start, self._n, rows_after(checked, self._m))

    def _delete(self, *, patient: bool) -> None:
        self._transport.close(self._path)
        with suppress(SessionNotFound):
            self._transport.request("DELETE", self._path, patient=patient)

    def _revise(self, op: str, changes: dict[str, Any], rest: dict[str, Any]) -> Any:
        def send(held: Held, compact: bool, key: str) -> tuple[Any, Matrices]:
            document, after = _arguments.written(changes, held.matrices, compact)
            return self._transport.call(self._path, op, {"changes": document} | rest, key, held.stamp), after

        def send_what_is_new(compact: bool, key: str) -> tuple[Any, Matrices]:
            if compact and (held := self._held).stamp:
                try:
                    return send(held, compact, key)
                except ServiceError as error:
                    if error.status != 412:  # which says that someone else has changed the session
                        raise
                    self._held = NOTHING
            return send(NOTHING, compact, key)

        known = self._revision
        reply, after = self._transport.in_a_known_form(send_what_is_new)
        # While others change the session too, a condition would only cost a second request.
        alone = reply["revision"] == known + 1
        self._held = Held(reply["stamp"], after) if after and alone and "stamp" in reply else NOTHING
        if reply["revision"] <= known:
            self._revision = reply["revision"]
            raise ServiceError(
                f"the service's store lost revisions {reply['revision']} to {known} of session {self._id}, "
                "as a power cut or a restored backup can, and applied this request without them; "
                "send the whole problem again"
            )
        self._revision = max(self._revision, reply["revision"])  # another thread may be ahead
        return reply
