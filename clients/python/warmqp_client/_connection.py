"""urllib3's connections, with a small request sent in one piece and a large one for as long as it flows."""

from typing import Any

from urllib3.connection import HTTPConnection, HTTPSConnection

SMALL_BODY = 2**16  # goes with its headers, so that the service wakes only once
PIECE = 2**20


class Connection(HTTPConnection):
    _tail = b""

    def __init__(self, *arguments: Any, stall_seconds: float, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        self._stall_seconds = stall_seconds

    def request(self, method: str, url: str, body: Any = None, headers: Any = None, **more: Any) -> None:
        if body and len(body) <= SMALL_BODY:
            self._tail, headers, body = body, headers | {"Content-Length": str(len(body))}, None
        try:
            super().request(method, url, body, headers, **more)
        finally:
            self._tail = b""

    def send(self, data: Any) -> None:
        if self._tail or len(data) <= SMALL_BODY or self.sock is None:
            super().send(data + self._tail if self._tail else data)
            return
        # urllib3 would allow the whole body no more than the time to connect.
        self.sock.settimeout(self._stall_seconds)
        rest = memoryview(data)
        while rest:
            rest = rest[self.sock.send(rest[:PIECE]) :]


class SecureConnection(Connection, HTTPSConnection):
    pass
