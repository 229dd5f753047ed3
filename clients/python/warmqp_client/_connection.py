"""urllib3's connections, with a small request sent in one piece so that the service wakes only once."""

from typing import Any

from urllib3.connection import HTTPConnection, HTTPSConnection

SMALL_BODY = 2**16


class Connection(HTTPConnection):
    _tail = b""

    def request(self, method: str, url: str, body: Any = None, headers: Any = None, **more: Any) -> None:
        if body and len(body) <= SMALL_BODY:
            self._tail, headers, body = body, headers | {"Content-Length": str(len(body))}, None
        try:
            super().request(method, url, body, headers, **more)
        finally:
            self._tail = b""

    def send(self, data: Any) -> None:
        super().send(data + self._tail if self._tail else data)


class SecureConnection(Connection, HTTPSConnection):
    pass
