"""Whole WebSocket messages on a blocking socket, for the client and the service.

`websockets` parses and checks the frames. Its own connections would copy a long message three times more.
"""

import os
import socket
import struct
from collections.abc import Generator
from typing import Any

import numpy as np
from websockets.exceptions import ProtocolError
from websockets.frames import Frame, Opcode, apply_mask  # type: ignore[attr-defined]

Bytes = bytes | bytearray | memoryview

SHORT = 2**16  # bytes; what is longer goes between the socket and its place without a copy
PIECE = 2**20  # sent at a time, so that the socket's time-out applies only to a message that has stalled
_FINAL, _MASKED = 0x80, 0x80


class Closed(ConnectionError):
    """The other end has closed the connection, with a word or without."""


class Endpoint:
    """One end of an open WebSocket."""

    def __init__(self, link: socket.socket, *, is_client: bool, max_size: int = 2**62) -> None:
        self._link, self._is_client, self._max_size = link, is_client, max_size
        self._buffer, self._start = b"", 0

    def receive(self) -> Bytes | None:
        """Return the next message, or None if it is text. Raises `PayloadTooBig` and `ProtocolError` too."""
        kind, parts = None, bytearray()
        while True:
            if kind is None:
                self._expect_message()
            frame = self._frame(self._max_size - len(parts))
            if frame.opcode is Opcode.CLOSE:
                raise Closed("the stream was closed")
            if frame.opcode is Opcode.PING:
                self.send(frame.data, Opcode.PONG)
            elif frame.opcode is not Opcode.PONG:
                if (kind is None) == (frame.opcode is Opcode.CONT):
                    raise ProtocolError("the fragments of a message are out of order")
                kind = kind or frame.opcode
                if parts or not frame.fin:
                    parts += frame.data
                if frame.fin:
                    return (parts or frame.data) if kind is Opcode.BINARY else None

    def send(self, data: Bytes, opcode: Opcode = Opcode.BINARY) -> None:
        first, mark, size = _FINAL | opcode, _MASKED * self._is_client, len(data)
        if size < 126:
            head = struct.pack("!BB", first, mark | size)
        elif size < 2**16:
            head = struct.pack("!BBH", first, mark | 126, size)
        else:
            head = struct.pack("!BBQ", first, mark | 127, size)
        if not self._is_client:
            for part in (head + data,) if size <= SHORT else (head, data):
                self.write(part)
            return
        # Piece by piece, so that the other end receives meanwhile, and no long copy is made.
        mask, whole = os.urandom(4), memoryview(data)
        self.write(head + mask + apply_mask(whole[:SHORT], mask))
        for start in range(SHORT, size, SHORT):
            self.write(apply_mask(whole[start : start + SHORT], mask))

    def send_close(self, code: int, reason: str = "") -> None:
        self.send(struct.pack("!H", code) + reason.encode(), Opcode.CLOSE)

    def write(self, data: Bytes) -> None:
        sent = self._link.send(data) if len(data) <= PIECE else 0
        while sent < len(data):
            sent += self._link.send(memoryview(data)[sent : sent + PIECE])

    def _expect_message(self) -> None:
        """Called before each frame that may begin a message."""

    def _arrived(self, size: int) -> None:
        if not size:
            raise Closed("the connection was closed")

    def _frame(self, max_size: int) -> Frame:
        try:
            next(Frame.parse(self._read, mask=not self._is_client, max_size=max_size))
        except StopIteration as parsed:
            return parsed.value
        raise AssertionError("`_read` blocks, so the parser never pauses")

    def _read(self, size: int) -> Generator[None, None, Any]:
        while len(self._buffer) < self._start + size:
            if size > SHORT:
                return self._read_long(size)
            data = self._link.recv(SHORT)
            self._arrived(len(data))
            self._buffer, self._start = self._buffer[self._start :] + data, 0
        self._start += size
        return self._buffer[self._start - size : self._start]
        yield  # the parser takes a generator

    def _read_long(self, size: int) -> memoryview:
        whole = np.empty(size, np.uint8).data  # takes memory only as it is filled
        filled = len(self._buffer) - self._start
        whole[:filled], self._buffer, self._start = self._buffer[self._start :], b"", 0
        while filled < size:
            self._arrived(count := self._link.recv_into(whole[filled:]))
            filled += count
        return whole
