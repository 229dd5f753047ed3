"""The way of a request: over a session's stream or a route, and again under one idempotency key."""

import math
import os
import random
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, Literal, TypeVar, get_args

import msgspec

from warmqp import InvalidProblem, WarmqpError

from ._errors import ServiceError
from ._refusals import Passing, ProblemDocument, refusal
from ._routes import NoStream, Routes
from ._stream import IdleStreams, Stream

Mode = Literal["auto", "http", "stream"]

FIRST_CONTACT_SECONDS = 2.0  # an address that has never answered is more likely wrong than restarting
PARTING_SECONDS = 1.0  # the wait for a reply that nobody needs
FIRST_PAUSE, LONGEST_PAUSE = 0.05, 2.0
BUSY_SECONDS = 1.0  # the routes' Retry-After, which a stream does not carry
UPGRADE_SECONDS = 60.0  # until a service that was found old is given another try

_Reply = TypeVar("_Reply")
_ROUTES = {"solve": ("POST", "/solve"), "update": ("PATCH", ""), "sensitivity": ("POST", "/sensitivity")}
_UNKNOWN_FORM = "must have the keys shape and data, or"  # release 0.1's words
_jitter = random.SystemRandom()  # leaves the program's own random numbers alone


class _Answer(msgspec.Struct, gc=False):
    status: int
    body: Any


_decode_answer = msgspec.msgpack.Decoder(_Answer).decode


class Transport:
    """Safe in threads, and after `os.fork`. However often a request is sent, it is applied once."""

    def __init__(
        self,
        url: str,
        api_key: str | None,
        timeout: float,
        retry_for: float,
        ca_certs: str | None,
        mode: Mode,
    ) -> None:
        if timeout is None or retry_for is None or not (0 < timeout < math.inf and retry_for >= 0):
            raise ValueError("timeout must be a positive, finite number, and retry_for a number from 0")
        if mode not in get_args(Mode):
            raise ValueError(f"transport must be 'auto', 'http' or 'stream', not {mode!r:.80}")
        self._routes, self._streams = Routes(url, api_key, timeout, ca_certs), IdleStreams()
        self.url = self._routes.url
        self._mode, self._retry_for, self._process = mode, retry_for, os.getpid()
        self._plain_until = self._routes_until = -math.inf
        self._stream_pause = BUSY_SECONDS

    def in_a_known_form(self, send: Callable[[bool, str], _Reply]) -> _Reply:
        """Have `send` write compact arrays, or else those that release 0.1 reads, under one key."""
        key = _new_key()
        if time.monotonic() >= self._plain_until:
            try:
                return send(True, key)
            except InvalidProblem as error:
                if _UNKNOWN_FORM not in str(error):
                    raise
                self._plain_until = time.monotonic() + UPGRADE_SECONDS
        return send(False, key)

    def request(
        self, method: str, path: str, document: Any = None, *, key: str | None = None, patient: bool = True
    ) -> Any:
        """Return the document with which a route answers."""
        body = None if document is None else msgspec.msgpack.encode(document)
        headers = {"Idempotency-Key": key or _new_key()}
        return self._insist(partial(self._routes.request, method, path, body, headers), patient)

    def call(
        self, session: str, op: str, document: Any, key: str | None = None, stamp: str | None = None
    ) -> Any:
        """Return the answer to an operation on the session with this path, at that stamp if one is given."""
        message = {"op": op, "key": key or _new_key(), "if_match": stamp, "body": document}
        return self._insist(partial(self._try_call, session, message), patient=True)

    def notify(self, method: str, path: str) -> None:
        """Send a request once, and wait only a moment. The service acts on it after we have left."""
        self._leave_the_parents_connections()
        with suppress(Passing, WarmqpError):
            self._routes.request(method, path, None, {}, timeout=PARTING_SECONDS)

    def close(self, session: str | None = None) -> None:
        """Close the idle connections, or one session's. A later request opens a new one."""
        self._leave_the_parents_connections()
        self._streams.close(session)
        if session is None:
            self._routes.renew().close()

    def _insist(self, attempt: Callable[[], Any], patient: bool) -> Any:
        self._leave_the_parents_connections()
        deadline, pause = None, FIRST_PAUSE
        while True:
            try:
                return attempt()
            except Passing as passing:
                failure, wait = passing.failure, passing.wait
            if deadline is None:
                patience = math.inf if patient and self._routes.answered else FIRST_CONTACT_SECONDS
                deadline = time.monotonic() + min(self._retry_for, patience)
            wait += _jitter.uniform(0.5, 1.0) * pause
            if time.monotonic() + wait > deadline:
                raise failure
            time.sleep(wait)
            pause = min(2 * pause, LONGEST_PAUSE)

    def _leave_the_parents_connections(self) -> None:
        if self._process != os.getpid():
            self._routes.renew()
            self._streams, self._process = IdleStreams(), os.getpid()

    def _try_call(self, session: str, message: dict[str, Any]) -> Any:
        """The body has the same bytes on either way, so that a retry may take the other."""
        answer = None if self._mode == "http" else self._try_streams(session, message)
        if answer is None:
            (method, path), stamp = _ROUTES[message["op"]], message["if_match"]
            headers = {"Idempotency-Key": message["key"]} | ({"If-Match": f'"{stamp}"'} if stamp else {})
            return self._routes.request(
                method, session + path, msgspec.msgpack.encode(message["body"]), headers
            )
        if answer.status < 300:
            return answer.body
        raise refusal(answer.status, msgspec.convert(answer.body, ProblemDocument), BUSY_SECONDS)

    def _try_streams(self, session: str, message: dict[str, Any]) -> _Answer | None:
        """Return None to leave the request to its route."""
        try:
            if stream := self._streams.take(session):
                try:
                    return self._exchange(stream, message)
                except TimeoutError:
                    raise
                except OSError:  # no failure yet: streams are closed while they are idle
                    pass
            if self._mode == "auto" and (
                time.monotonic() < self._routes_until or not self._streams.has_room()
            ):
                return None
            answer = self._exchange(self._routes.open_stream(session), message)
        except (OSError, Passing, NoStream) as error:
            pause = UPGRADE_SECONDS if isinstance(error, NoStream) else self._stream_pause
            self._routes_until, self._stream_pause = time.monotonic() + pause, min(2 * pause, UPGRADE_SECONDS)
            if self._mode == "auto" and not isinstance(error, TimeoutError):
                return None
            if isinstance(error, NoStream):
                raise ServiceError(str(error), error.status, error.request_id) from None
            raise (error if isinstance(error, Passing) else self._routes.no_reply(error)) from None
        self._stream_pause = BUSY_SECONDS
        return answer

    def _exchange(self, stream: Stream, message: dict[str, Any]) -> _Answer:
        try:
            answer = _decode_answer(stream.exchange(message))
        except BaseException as error:
            stream.abandon()
            if isinstance(error, msgspec.DecodeError):
                raise NoStream(f"{self.url} does not answer as a warmqp service does") from None
            raise
        self._streams.keep(stream)
        return answer


def _new_key() -> str:
    return os.urandom(16).hex()
