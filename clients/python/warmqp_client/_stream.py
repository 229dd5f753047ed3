"""The WebSocket of one session, and the few of them that a client keeps open."""

import base64
import os
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import suppress

from websockets.frames import Frame, Opcode
from websockets.protocol import Protocol, Side, State
from websockets.utils import accept_key

IDLE_STREAMS = 16  # each holds a thread of the service
YIELD_SECONDS = 1.0  # a stream that has been idle so long gives its place to another session
LIFETIME_SECONDS = 60.0  # so that a session returns to the replica to which a proxy sends its interrupts
FIRST_READ, LATER_READS = 2**16, 2**20


def offer() -> dict[str, str]:
    """Return the headers that ask for a WebSocket."""
    key = base64.b64encode(os.urandom(16)).decode()
    return {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": key,
    }


def accepts(reply: Mapping[str, str], offered: Mapping[str, str]) -> bool:
    return reply.get("Sec-WebSocket-Accept") == accept_key(offered["Sec-WebSocket-Key"])


class Stream:
    """For one thread at a time."""

    def __init__(self, session: str, link: socket.socket) -> None:
        self.session, self._link = session, link
        self.opened = self.used = time.monotonic()
        self._frames = Protocol(Side.CLIENT, max_size=None)

    @property
    def is_open(self) -> bool:
        return self._frames.state is State.OPEN

    def exchange(self, message: bytes) -> bytes | bytearray:
        """Return the reply. After any exception, the stream is of no more use."""
        self._frames.send_binary(message)
        self._flush()
        parts, size = bytearray(), FIRST_READ
        while self.is_open and (data := self._link.recv(size)):
            self._frames.receive_data(data)
            for frame in self._frames.events_received():
                assert isinstance(frame, Frame)
                if frame.opcode is Opcode.BINARY and frame.fin:
                    return frame.data  # type: ignore[return-value]
                if frame.opcode in (Opcode.BINARY, Opcode.CONT):  # a proxy may divide a message
                    parts += frame.data
                    if frame.fin:
                        return parts
            self._flush()
            size = LATER_READS
        raise ConnectionResetError("the stream was closed")

    def close(self) -> None:
        with suppress(OSError):
            if self.is_open:
                self._frames.send_close(1000)
            self._link.settimeout(0)
            self._flush()
        self._link.close()

    def abandon(self) -> None:
        """Close without a word, as in the middle of a message, or where a parent process still uses it."""
        self._link.close()

    __del__ = abandon

    def _flush(self) -> None:
        """Unlike `sendall`, this applies the time-out only to an upload that has stalled."""
        for data in self._frames.data_to_send():
            rest = memoryview(data)
            while rest:
                rest = rest[self._link.send(rest[:LATER_READS]) :]


class IdleStreams:
    """Safe in threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._streams: list[Stream] = []  # the least recently used first

    def take(self, session: str) -> Stream | None:
        with self._lock:
            for stream in reversed(self._streams):
                if stream.session == session:
                    self._streams.remove(stream)
                    return stream
        return None

    def has_room(self) -> bool:
        """If not, more sessions take turns than streams are kept, and opening one would not pay."""
        with self._lock:
            return (
                len(self._streams) < IDLE_STREAMS or self._streams[0].used + YIELD_SECONDS < time.monotonic()
            )

    def keep(self, stream: Stream) -> None:
        stream.used = time.monotonic()
        if stream.is_open and stream.used < stream.opened + LIFETIME_SECONDS:
            with self._lock:
                self._streams.append(stream)
                if len(self._streams) <= IDLE_STREAMS:
                    return
                stream = self._streams.pop(0)
        stream.close()

    def close(self, session: str | None = None) -> None:
        """Close the streams of one session, or of all."""
        with self._lock:
            closing = [stream for stream in self._streams if session in (None, stream.session)]
            self._streams = [stream for stream in self._streams if stream not in closing]
        for stream in closing:
            stream.close()
