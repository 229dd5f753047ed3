"""Receive request bodies, within the limit for each and a budget for all."""

import asyncio
import threading
from collections.abc import Mapping

from starlette.types import Message, Receive, Scope

from .._errors import Reason, Refusal
from .._settings import Settings
from .media import JSON, MSGPACK
from .protocol import SURPLUS

STALL_SECONDS = 60.0
JSON_WEIGHT = 8  # decoded JSON takes several times the room of its text


class Bodies:
    """The event loop receives. The threads of streams draw on the same budget."""

    def __init__(self, settings: Settings) -> None:
        self.max_binary_bytes, self._lock = int(settings.max_binary_bytes), threading.Lock()
        self._limits = {
            JSON: ("max_json_bytes", settings.max_json_bytes),
            MSGPACK: ("max_binary_bytes", settings.max_binary_bytes),
        }
        # Room for two of the largest bodies at once.
        self._room = 2 * max(int(settings.max_binary_bytes), JSON_WEIGHT * settings.max_json_bytes)

    async def receive(
        self, scope: Scope, receive: Receive, headers: Mapping[bytes, bytes], kind: bytes | None
    ) -> bytes:
        """Return the whole body, which counts against the budget until `release`."""
        if headers.get(b"content-encoding", b"identity").lower() != b"identity":
            raise Refusal(Reason.UNSUPPORTED_MEDIA_TYPE, "the body must not be compressed")
        declared, chunked = int(headers.get(b"content-length", 0)), b"transfer-encoding" in headers
        self._check(declared, kind)
        chunks, size, more = [], 0, True
        try:
            while more:
                # A body can hold up others only once it has a share of the budget.
                message = await (_unless_stalled(receive) if size else receive())
                if message["type"] != "http.request":
                    raise Refusal(Reason.MALFORMED, "the connection closed before the body was complete")
                chunk, more = message.get("body", b""), message.get("more_body", False)
                chunks.append(chunk)
                size += len(chunk)
                self.release(-len(chunk), kind)
                self._check(size, kind)
            if SURPLUS in scope or (size != declared and not chunked):
                detail = "the body is not of the length declared; Content-Length must count its bytes"
                raise Refusal(Reason.MALFORMED, detail)
            body = b"".join(chunks)
        except BaseException as error:
            self.release(size, kind)
            if isinstance(error, TimeoutError):
                raise stalled() from None
            raise
        return body

    def take(self, size: int) -> None:
        """Count bytes of MessagePack against the budget until `release`, even if they are refused."""
        self.release(-size)
        self._check(1, MSGPACK)

    def release(self, size: int, kind: bytes | None = MSGPACK) -> None:
        with self._lock:
            self._room += _weight(kind) * size

    def too_large(self, size: int, kind: bytes = MSGPACK) -> Refusal:
        name, limit = self._limits[kind]
        detail = f"the body has {size:,} bytes or more, but {name} is {limit:,}"
        return Refusal(Reason.BODY_TOO_LARGE, detail, name)

    def _check(self, size: int, kind: bytes | None) -> None:
        if not size:
            return
        if kind is None:
            raise _unsupported()
        name, limit = self._limits[kind]
        if size > limit:
            raise self.too_large(size, kind)
        if self._room < 0:
            raise Refusal(Reason.OVERLOADED, f"the bodies under way fill twice {name}", name)


def stalled() -> Refusal:
    return Refusal(Reason.BODY_STALLED, f"nothing arrived for {STALL_SECONDS:g} seconds")


async def _unless_stalled(receive: Receive) -> Message:
    async with asyncio.timeout(STALL_SECONDS):  # `wait_for` would start a task for each chunk
        return await receive()


def _weight(kind: bytes | None) -> int:
    return JSON_WEIGHT if kind == JSON else 1


def _unsupported() -> Refusal:
    detail = "send 'Content-Type: application/json' or 'Content-Type: application/msgpack'"
    return Refusal(Reason.UNSUPPORTED_MEDIA_TYPE, detail)
