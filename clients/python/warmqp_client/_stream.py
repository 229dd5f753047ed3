"""The WebSocket of one session, and the few of them that a client keeps open."""

import base64
import os
import socket
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import msgspec
from websockets.exceptions import WebSocketException
from websockets.frames import CloseCode
from websockets.utils import accept_key

from warmqp._internal.frames import Bytes, Endpoint

IDLE_STREAMS = 16  # each holds a thread of the service
YIELD_SECONDS = 1.0  # a stream that has been idle so long gives its place to another session
LIFETIME_SECONDS = 60.0  # so that a session returns to the replica to which a proxy sends its interrupts
KEPT_BYTES = 2**22  # of the room for a message, whose fresh pages would cost more than filling them

_encode_into = msgspec.msgpack.Encoder().encode_into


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


class Stream(Endpoint):
    """For one thread at a time."""

    def __init__(self, session: str, link: socket.socket) -> None:
        super().__init__(link, is_client=True)
        self.session, self._message = session, bytearray()
        self.opened = self.used = time.monotonic()

    def exchange(self, message: dict[str, Any]) -> Bytes:
        """Return the reply. After any exception, the stream is of no more use."""
        _encode_into(message, self._message)
        self.send(self._message)
        if len(self._message) > KEPT_BYTES:
            self._message = bytearray()
        try:
            return self.receive() or b""
        except WebSocketException as error:
            raise ConnectionError(f"a WebSocket frame is wrong: {error}") from None

    def close(self) -> None:
        with suppress(OSError):
            self._link.settimeout(0)
            self.send_close(CloseCode.NORMAL_CLOSURE)
        self._link.close()

    def abandon(self) -> None:
        """Close without a word, as in the middle of a message, or where a parent process still uses it."""
        self._link.close()

    __del__ = abandon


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
        if stream.used < stream.opened + LIFETIME_SECONDS:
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
