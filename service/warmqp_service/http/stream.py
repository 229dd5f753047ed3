"""A session's stream: a second way in to its routes, with a message for each request and for each reply.

A stream leaves the event loop for a thread of its own, which reads, solves and writes without a hand-over.
"""

import asyncio
import itertools
import threading
import time
from contextlib import suppress
from typing import Any

import msgspec
from starlette.types import Receive, Scope, Send

from warmqp._internal.frames import Bytes

from .._errors import Reason, Refusal
from .._metrics import Metrics
from .._settings import Settings
from .call import Call
from .exchange import Exchanges, as_refusal, problem_document
from .media import MSGPACK
from .protocol import TAKE_OVER
from .routes import OPEN_STREAM, STREAMED
from .websocket import WebSocket, acceptance


class _Message(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    op: str
    body: msgspec.Raw = msgspec.field(default_factory=msgspec.Raw)
    key: Any = None  # text or bytes
    if_match: int | str | None = None


_decode = msgspec.msgpack.Decoder(_Message).decode
_FORM = "a message must be a binary MessagePack map {op, key?, if_match?, body}"


class Streams:
    """Only the event loop uses this."""

    def __init__(self, settings: Settings, exchanges: Exchanges, metrics: Metrics) -> None:
        self._settings, self._exchanges = settings, exchanges
        self._open: set[WebSocket] = set()
        self._draining = False
        metrics.open_streams.set_function(lambda: len(self._open))

    async def handle(self, session_id: str, scope: Scope, receive: Receive, send: Send) -> None:
        """Return once the stream has ended, so that a server that is stopping waits for it."""
        accepted: list[_Stream] = []

        def accept(opening: Call, identity: bytes) -> None:
            if TAKE_OVER not in scope:
                detail = "this route is a WebSocket; a proxy must pass the headers Upgrade and Connection on"
                raise Refusal(Reason.UPGRADE_REQUIRED, detail)
            greeting = acceptance(opening.headers, identity)
            self._admit()
            link = WebSocket(
                scope[TAKE_OVER](), self._exchanges.bodies, self._settings.max_stream_idle_seconds
            )
            self._open.add(link)
            accepted.append(_Stream(link, greeting, opening, identity, self._exchanges))

        await self._exchanges.handle(OPEN_STREAM, session_id, scope, receive, send, accept)
        for stream in accepted:
            try:
                await stream.run()
            finally:
                self._open.remove(stream.link)

    def drain(self) -> None:
        self._draining = True
        for link in self._open:
            link.drain()

    def _admit(self) -> None:
        if self._draining:
            raise Refusal(Reason.NOT_READY, "the service is stopping")
        if len(self._open) >= self._settings.max_streams:
            detail = f"max_streams is {self._settings.max_streams}, and that many are open; use the routes"
            raise Refusal(Reason.OVERLOADED, detail, "max_streams")


class _Stream:
    def __init__(
        self, link: WebSocket, greeting: bytes, opening: Call, identity: bytes, exchanges: Exchanges
    ) -> None:
        self.link, self._greeting, self._opening, self._exchanges = link, greeting, opening, exchanges
        self._identity = identity
        self._identities = (b"%s.%d" % (identity, count) for count in itertools.count(1))
        self._headers = {b"content-type": MSGPACK, b"prefer": opening.headers.get(b"prefer", b"")}

    async def run(self) -> None:
        loop, ended, last_words = asyncio.get_running_loop(), asyncio.Event(), None

        def serve() -> None:
            try:
                self._serve()
            finally:
                with suppress(RuntimeError):  # the loop has closed
                    loop.call_soon_threadsafe(ended.set)

        try:
            threading.Thread(target=serve, name="warmqp-stream", daemon=True).start()
            await ended.wait()
        except asyncio.CancelledError as stop:
            last_words = _refusal(as_refusal(stop, self._identity), self._identity)
        finally:
            self.link.cut(last_words)

    def _serve(self) -> None:
        reason = "idle"
        try:
            self.link.write(self._greeting)
            while True:
                self.link.send(self._answer(self.link.receive()))
        except OSError:  # the stream is idle, the service is stopping or the caller has gone
            pass
        except Exception as error:  # in the middle of a message, so the next cannot be found
            reason = "refused"
            with suppress(OSError):
                self.link.send(self._refuse(self._call(), error, next(self._identities), time.perf_counter()))
        self.link.close(reason)

    def _answer(self, data: Bytes | None) -> bytes:
        started, identity, call = time.perf_counter(), next(self._identities), self._call()
        try:
            message = _read(data)
            operation = STREAMED[message.op]
            call.operation, call.body = operation.name, memoryview(message.body)
            call.headers = self._headers | _conditions(message)
            reply = self._exchanges.run_here(operation, call)
        except Exception as error:
            return self._refuse(call, error, identity, started)
        self._exchanges.record(call, identity, operation.status, started)
        return msgspec.msgpack.encode({"status": operation.status, "body": msgspec.Raw(reply.body)})

    def _call(self) -> Call:
        call = Call("stream", self._opening.session_id, self._headers, b"")  # until it names its operation
        call.owner, call.streamed = self._opening.owner, True
        return call

    def _refuse(self, call: Call, error: Exception, identity: bytes, started: float) -> bytes:
        refusal = as_refusal(error, identity)
        self._exchanges.record(call, identity, refusal.reason.status, started, refusal.detail)
        return _refusal(refusal, identity)


def _read(data: Bytes | None) -> _Message:
    if data is None:
        raise Refusal(Reason.MALFORMED, f"{_FORM}, not text")
    try:
        message = _decode(data)
    except RecursionError:
        raise Refusal(Reason.INVALID_PROBLEM, "the body is nested too deeply", "nesting") from None
    except (msgspec.DecodeError, ValueError, TypeError, OverflowError) as error:
        raise Refusal(Reason.MALFORMED, f"{_FORM}: {error!s:.200}") from None
    if message.op not in STREAMED:
        raise Refusal(Reason.MALFORMED, f"op must be one of {', '.join(STREAMED)}")
    return message


def _conditions(message: _Message) -> dict[bytes, bytes]:
    """Return the headers that the message's members stand for."""
    headers, key, match = {}, message.key, message.if_match
    if key is not None:
        if not isinstance(key, str | bytes):
            raise Refusal(Reason.MALFORMED, "key must be text or bytes")
        headers[b"idempotency-key"] = key.encode() if isinstance(key, str) else key
    if match is not None:
        headers[b"if-match"] = (f'"{match}"' if str(match).isalnum() else str(match)).encode()
    return headers


def _refusal(refusal: Refusal, identity: bytes) -> bytes:
    return msgspec.msgpack.encode(
        {"status": refusal.reason.status, "body": problem_document(refusal, identity)}
    )
