"""A WebSocket on a blocking socket: whole messages in and out, within the limits on bodies and on time."""

import socket
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress

from websockets.datastructures import Headers
from websockets.exceptions import InvalidHandshake, PayloadTooBig
from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import Protocol, Side, State
from websockets.server import ServerProtocol

from .._errors import Reason, Refusal
from . import bodies
from .bodies import Bodies

ENVELOPE_BYTES = 1024  # what a message may hold beside its body
LINGER_SECONDS = 1.0  # for the caller to read our last words, which closing on unread data would destroy
FIRST_READ, LATER_READS = 2**16, 2**20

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


class WebSocket:
    """One thread receives, sends and closes. Another may `drain` it or `cut` it."""

    def __init__(self, link: socket.socket, budget: Bodies, idle_seconds: float) -> None:
        self._link, self._budget, self._idle_seconds = link, budget, idle_seconds
        self._frames = Protocol(Side.SERVER, max_size=budget.max_binary_bytes + ENVELOPE_BYTES)
        self._sending = threading.Lock()
        self._counted = 0  # bytes that count against the budget
        self._busy = self._draining = False

    def messages(self) -> Iterator[bytes | bytearray | None]:
        """Yield each message, or None for one of text. A refusal means that no more can be read."""
        parts, text, deadline = bytearray(), False, time.monotonic() + self._idle_seconds
        while self._frames.state is State.OPEN and (data := self._read(deadline)):
            self._counted += len(data)
            self._budget.take(len(data))
            self._frames.receive_data(data)
            for frame in self._frames.events_received():
                assert isinstance(frame, Frame)
                if frame.opcode not in (Opcode.BINARY, Opcode.TEXT, Opcode.CONT):
                    continue
                text = frame.opcode is Opcode.TEXT or (text and frame.opcode is Opcode.CONT)
                if parts or not frame.fin:
                    parts += frame.data
                if frame.fin:
                    yield None if text else parts or frame.data  # type: ignore[misc]
                    parts, deadline = bytearray(), time.monotonic() + self._idle_seconds
            if isinstance(excess := self._frames.parser_exc, PayloadTooBig):
                raise self._budget.too_large((excess.size or 0) + len(parts))
            self._flush()
            self._count(len(self._frames.reader.buffer) + len(parts))
            self._busy = self._counted > 0

    def write(self, data: bytes) -> None:
        """Send for as long as the bytes flow."""
        with self._sending:
            self._link.settimeout(bodies.STALL_SECONDS)
            rest = memoryview(data)
            while rest:
                rest = rest[self._link.send(rest) :]

    def send(self, message: bytes) -> None:
        self.write(_framed(message))

    def close(self, reason: str) -> None:
        """Say why, and wait for the caller to close too: for a moment, or while its upload flows."""
        self._count(0)
        with suppress(OSError):
            if self._frames.state is State.OPEN:
                self._frames.send_close(CloseCode.GOING_AWAY, "stopping" if self._draining else reason)
            self._flush()
            self._link.shutdown(socket.SHUT_WR)
            self._link.settimeout(LINGER_SECONDS)
            deadline = time.monotonic() + bodies.STALL_SECONDS
            while not self._draining and time.monotonic() < deadline and self._link.recv(LATER_READS):
                pass

    def drain(self) -> None:
        """End `messages` as soon as no request is under way."""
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
                    self._link.send(_framed(last_words))
                finally:
                    self._sending.release()
            self._link.shutdown(socket.SHUT_RDWR)
        self._link.close()

    def _read(self, idle_deadline: float) -> bytes:
        """Return nothing if the stream has ended or has been idle. Pings do not keep it open."""
        seconds = bodies.STALL_SECONDS if self._busy else idle_deadline - time.monotonic()
        if seconds <= 0 or (self._draining and not self._busy):
            return b""
        try:
            self._link.settimeout(seconds)
            data = self._link.recv(LATER_READS if self._busy else FIRST_READ)
        except TimeoutError:
            if self._busy:
                raise bodies.stalled() from None
            return b""
        self._busy = True
        return data

    def _count(self, size: int) -> None:
        self._budget.release(self._counted - size)
        self._counted = size

    def _flush(self) -> None:
        for data in self._frames.data_to_send():  # pongs and the closing frame
            self.write(data)


def _framed(message: bytes) -> bytes:
    return Frame(Opcode.BINARY, message).serialize(mask=False)
