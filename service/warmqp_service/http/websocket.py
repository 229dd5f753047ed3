"""The service's end of a WebSocket: its handshake, and its messages within the limits on bodies and time."""

import socket
import threading
import time
from collections.abc import Mapping
from contextlib import suppress

from websockets.datastructures import Headers
from websockets.exceptions import InvalidHandshake, PayloadTooBig, ProtocolError
from websockets.frames import CloseCode, Opcode
from websockets.http11 import Request
from websockets.server import ServerProtocol

from warmqp._internal.frames import PIECE, Bytes, Closed, Endpoint

from .._errors import Reason, Refusal
from . import bodies
from .bodies import Bodies

ENVELOPE_BYTES = 1024  # what a message may hold beside its body
LINGER_SECONDS = 1.0  # for the caller to read our last words, which closing on unread data would destroy

_OFFER = (b"connection", b"sec-websocket-key", b"sec-websocket-version")


def acceptance(headers: Mapping[bytes, bytes], request_id: bytes) -> bytes:
    """Return the reply that accepts an offer of a WebSocket, with neither compression nor a subprotocol."""
    try:
        offer = Headers(
            {name.decode(): headers[name].decode("latin-1") for name in _OFFER if name in headers}
        )
        offer["upgrade"] = "websocket"
        handshake = ServerProtocol()
        response = handshake.accept(Request("/", offer))
        if handshake.handshake_exc is not None:
            raise InvalidHandshake(handshake.handshake_exc)
    except InvalidHandshake as error:
        raise Refusal(Reason.MALFORMED, f"the WebSocket handshake is wrong: {error!s:.200}") from None
    response.headers["X-Request-ID"] = request_id.decode()
    return response.serialize()


class WebSocket(Endpoint):
    """One thread receives, sends and closes. Another may `drain` it or `cut` it."""

    def __init__(self, link: socket.socket, budget: Bodies, idle_seconds: float) -> None:
        super().__init__(link, is_client=False, max_size=budget.max_binary_bytes + ENVELOPE_BYTES)
        self._budget, self._idle_seconds, self._idle_deadline = budget, idle_seconds, 0.0
        self._sending = threading.RLock()
        self._counted = 0  # bytes that count against the budget
        self._busy = self._draining = False
        link.settimeout(bodies.STALL_SECONDS)

    def receive(self) -> Bytes | None:
        """After an exception, no more can be received. Pings do not keep an idle stream open."""
        self._idle_deadline = time.monotonic() + self._idle_seconds
        try:
            return super().receive()
        except TimeoutError:
            raise (bodies.stalled() if self._busy else Closed("idle")) from None
        except PayloadTooBig as error:
            before = self._max_size - error.max_size
            raise self._budget.too_large(before + (error.size or 0)) from None
        except ProtocolError as error:
            raise Refusal(Reason.MALFORMED, f"a WebSocket frame is wrong: {error}") from None

    def send(self, data: Bytes, opcode: Opcode = Opcode.BINARY) -> None:
        with self._sending:
            super().send(data, opcode)

    def close(self, reason: str) -> None:
        """Say why, and wait for the caller to close too: for a moment, or while its upload flows."""
        self._budget.release(self._counted)
        with suppress(OSError):
            self._link.settimeout(LINGER_SECONDS)
            self.send_close(CloseCode.GOING_AWAY, "stopping" if self._draining else reason)
            self._link.shutdown(socket.SHUT_WR)
            deadline = time.monotonic() + bodies.STALL_SECONDS
            while not self._draining and time.monotonic() < deadline and self._link.recv(PIECE):
                pass

    def drain(self) -> None:
        """Have `receive` raise `Closed` as soon as no request is under way."""
        self._draining = True
        if not self._busy:
            with suppress(OSError):
                self._link.shutdown(socket.SHUT_RD)

    def cut(self, last_words: bytes | None = None) -> None:
        """Close the socket. A request that is under way gets `last_words` if they can go at once."""
        with suppress(OSError):
            if last_words and self._busy and self._sending.acquire(blocking=False):
                try:
                    self._link.setblocking(False)
                    self.send(last_words)
                finally:
                    self._sending.release()
            self._link.shutdown(socket.SHUT_RDWR)
        self._link.close()

    def _expect_message(self) -> None:
        ahead = len(self._buffer) - self._start
        self._budget.release(self._counted - ahead)
        self._counted, self._busy = ahead, ahead > 0
        seconds = self._idle_deadline - time.monotonic()
        if self._draining or seconds <= 0:
            raise Closed("idle")
        if not ahead:
            self._link.settimeout(seconds)

    def _arrived(self, size: int) -> None:
        super()._arrived(size)
        if not self._busy:
            self._busy = True
            self._link.settimeout(bodies.STALL_SECONDS)
        self._counted += size
        self._budget.take(size)
