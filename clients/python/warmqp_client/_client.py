"""The way in to a warmqp service."""

import os
import re
from types import TracebackType
from typing import Any, Self

from warmqp import Options, Problem, Result
from warmqp._internal import wire

from . import _arguments
from ._errors import SessionNotFound
from ._held import Matrices
from ._session import Session
from ._transport import Mode, Transport


class Client:
    """Connections to one service, which threads may share.

    `timeout` is the longest wait for a reply, in seconds. A request that meets a lost connection or a
    busy service is sent again for `retry_for` seconds, and applied only once. `ca_certs` is a file of
    certificates to trust instead of the system's. With `transport="auto"`, a session uses its stream, and
    HTTP where that cannot be had; "http" and "stream" use only the one.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        timeout: float = 300.0,
        retry_for: float = 120.0,
        ca_certs: str | os.PathLike[str] | None = None,
        transport: Mode = "auto",
    ) -> None:
        certificates = None if ca_certs is None else os.fspath(ca_certs)
        self._transport = Transport(url, api_key, timeout, retry_for, certificates, transport)

    def solve(
        self,
        problem: Problem,
        options: Options | None = None,
        *,
        x0: Any = None,
        state: Any = None,
        elastic: float | None = None,
    ) -> Result:
        """Solve one problem, as `warmqp.solve` does. The service keeps nothing."""
        fields = _arguments.problem_fields(problem)
        rest = _arguments.options_body(options) | _arguments.start_body(x0, state, elastic)
        return wire.result_from_document(self._post_problem("/v1/solve", fields, rest)[0])

    def session(self, problem: Problem, options: Options | None = None) -> Session:
        """Start a session, as `warmqp.Solver(problem, options)` starts a solver."""
        fields = _arguments.problem_fields(problem)
        reply, matrices = self._post_problem("/v1/sessions", fields, _arguments.options_body(options))
        return Session(self._transport, reply, options or Options(), matrices)

    def attach(self, session_id: str) -> Session:
        """Carry on with a session that was started earlier, by this process or another."""
        if not re.fullmatch(r"[\w-]+", session_id, re.ASCII):
            raise SessionNotFound(f"{session_id!r:.80} is not a session id")
        return self._from_summary(self._transport.request("GET", f"/v1/sessions/{session_id}"))

    def sessions(self) -> list[Session]:
        """Return every session of this API key, in order of id."""
        found: list[Session] = []
        after = ""
        while after is not None:
            page = self._transport.request("GET", f"/v1/sessions?limit=1000&after={after}")
            found += map(self._from_summary, page["sessions"])
            after = page["next"]
        return found

    def close(self) -> None:
        """Close the connections. Sessions stay in the service."""
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Client of {self._transport.url}>"

    def _post_problem(self, path: str, fields: dict[str, Any], rest: dict[str, Any]) -> tuple[Any, Matrices]:
        def post(compact: bool, key: str) -> tuple[Any, Matrices]:
            problem, matrices = _arguments.written(fields, {}, compact, copy=False)  # they are read-only
            return self._transport.request("POST", path, {"problem": problem} | rest, key=key), matrices

        return self._transport.in_a_known_form(post)

    def _from_summary(self, summary: dict[str, Any]) -> Session:
        # A later release of the service may know options that this one does not.
        known = {name: value for name, value in summary["options"].items() if name in Options.__annotations__}
        return Session(self._transport, summary, Options(**known))
