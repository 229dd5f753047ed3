"""Whole WebSocket messages on a blocking socket, for the client and the service.

The usual message, which is one binary frame, is read here, and a long one is never copied. `websockets`
parses and checks all other frames.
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
_USUAL = _FINAL | Opcode.BINARY
_WIDTHS = {126: 2, 127: 8}  # of the length that follows these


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
                if (message := self._usual_message()) is not None:
                    return message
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

    def _usual_message(self) -> Bytes | None:
        """Return None, having taken nothing, unless a whole and lawful binary message is next."""
        first, second = self._peek(2)
        if first != _USUAL or (second >= _MASKED) == self._is_client:
            return None
        size = second & ~_MASKED
        end = 2 + _WIDTHS.get(size, 0)
        if end > 2:
            size = int.from_bytes(self._peek(end)[2:])
        if size > self._max_size:
            return None
        mask = b"" if self._is_client else self._peek(end + 4)[end:]
        self._start += end + len(mask)
        return self._take(size, mask)

    def _frame(self, max_size: int) -> Frame:
        try:
            next(Frame.parse(self._read, mask=not self._is_client, max_size=max_size))
        except StopIteration as parsed:
            return parsed.value
        raise AssertionError("`_read` blocks, so the parser never pauses")

    def _read(self, size: int) -> Generator[None, None, Any]:
        return self._take(size)
        yield  # the parser takes a generator

    def _peek(self, size: int) -> bytes:
        while len(self._buffer) < self._start + size:
            data = self._link.recv(SHORT)
            self._arrived(len(data))
            self._buffer, self._start = self._buffer[self._start :] + data, 0
        return self._buffer[self._start : self._start + size]

    def _take(self, size: int, mask: bytes = b"") -> Bytes:
        if size > SHORT and len(self._buffer) < self._start + size:
            return self._take_long(size, mask)
        data = self._peek(size)
        self._start += size
        return apply_mask(data, mask) if mask else data

    def _take_long(self, size: int, mask: bytes) -> memoryview:
        """Unmask each piece in its place, while it is in the processor's cache and the next is on its way."""
        words = np.empty(-(-size // 4), np.uint32)  # takes memory only as it is filled
        whole, key = words.data.cast("B")[:size], np.frombuffer(mask, np.uint32)
        filled, unmasked = len(self._buffer) - self._start, 0
        whole[:filled], self._buffer, self._start = self._buffer[self._start :], b"", 0
        while filled < size:
            self._arrived(count := self._link.recv_into(whole[filled:]))
            filled += count
            if mask:
                end = filled // 4 if filled < size else len(words)
                words[unmasked:end] ^= key
                unmasked = end
        return whole
