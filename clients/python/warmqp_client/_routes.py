"""One try of a request over HTTP, on kept-alive connections, and the opening of a stream."""

import os
import re
from contextlib import suppress
from typing import Any

import msgspec
import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader, LocationParseError, SSLError

from warmqp import __version__

from . import _stream
from ._connection import Connection, SecureConnection
from ._errors import ServiceError, ServiceUnavailable
from ._proxy import proxy_for
from ._refusals import Passing, ProblemDocument, refusal
from ._stream import Stream

MSGPACK = "application/msgpack"
CONNECT_SECONDS = 10.0
IDLE_CONNECTIONS = 64


class NoStream(ServiceError):
    """The service or a proxy will not upgrade."""


class Routes:
    """Safe in threads. A failure that is worth another try is raised as `Passing`."""

    def __init__(self, url: str, api_key: str | None, timeout: float, ca_certs: str | None) -> None:
        address = _parse(url)
        if ca_certs is not None and not os.path.isfile(ca_certs):
            raise ValueError(f"ca_certs must be a file of certificates, but there is no file {ca_certs}")
        self.url = address.url.rstrip("/")
        self.answered = False  # the address has replied at least once
        self._prefix = (address.path or "").rstrip("/")
        self._headers = {"Content-Type": MSGPACK, "Prefer": "compact", "User-Agent": f"warmqp/{__version__}"}
        if api_key:
            if not re.fullmatch(r"[!-~]+", api_key.strip()):
                raise ValueError("api_key must be printable ASCII without spaces")
            self._headers["Authorization"] = f"Bearer {api_key.strip()}"
        self._pool_settings: dict[str, Any] = {
            "timeout": urllib3.Timeout(connect=min(CONNECT_SECONDS, timeout), read=timeout),
            "retries": urllib3.Retry(False, redirect=False, respect_retry_after_header=False),
            "maxsize": IDLE_CONNECTIONS,
            **({"ca_certs": ca_certs} if address.scheme == "https" else {}),
        }
        self._proxy, self._timeout = proxy_for(address), timeout
        # A proxy tunnels https, and needs the whole URL of anything else.
        self._target = self.url if self._proxy and address.scheme == "http" else self._prefix
        self._pool = self._new_pool()

    def request(
        self, method: str, path: str, body: bytes | None, headers: dict[str, str], **more: Any
    ) -> Any:
        """Return the reply's document."""
        response = self._send(method, path, body, headers, **more)
        if response.status == 204:
            return None
        if response.status >= 300:
            raise self._refusal(response, self._problem(response))
        if response.headers.get("content-type") == MSGPACK:
            with suppress(msgspec.DecodeError):
                return msgspec.msgpack.decode(response.data)
        raise ServiceError(f"{self.url} does not answer as a warmqp service does", response.status)

    def open_stream(self, session: str) -> Stream:
        """Upgrade one of the pool's connections, which has the way through any proxy and TLS."""
        offer, wait = _stream.offer(), min(CONNECT_SECONDS, self._timeout)
        response = self._send("GET", f"{session}/stream", None, offer, timeout=wait, preload_content=False)
        connection: Any = response.connection
        try:
            if response.status == 101 and _stream.accepts(response.headers, offer) and connection.sock:
                link, connection.sock = connection.sock, None
                link.settimeout(self._timeout)
                return Stream(session, link)
            problem = self._problem(response)
        except HTTPError as error:
            raise self.no_reply(error) from None
        finally:
            response.close()  # and the connection: after an offer, release 0.1 reads no more from it
            response.release_conn()
        failure = self._refusal(response, problem)
        if isinstance(failure, Passing) or problem.kind in ("session-not-found", "unauthorized", "forbidden"):
            raise failure
        cause = f"{self.url} answered {response.status} to the offer of a stream"
        detail = f"{cause}: its release is older, or a proxy does not upgrade; use transport='auto'"
        raise NoStream(detail, response.status, problem.request_id)

    def no_reply(self, error: BaseException) -> Passing:
        via = f" through the proxy {self._proxy.url}" if self._proxy else ""
        return Passing(ServiceUnavailable(f"no reply from {self.url}{via}: {_cause(error)}"))

    def renew(self) -> urllib3.HTTPConnectionPool:
        """Go on with new connections, and return the pool of the old ones."""
        pool, self._pool = self._pool, self._new_pool()
        return pool

    def _new_pool(self) -> urllib3.HTTPConnectionPool:
        if self._proxy is None:
            pool = urllib3.connection_from_url(self.url, **self._pool_settings)
        else:
            url, headers = self._proxy
            manager = urllib3.ProxyManager(url, proxy_headers=headers, **self._pool_settings)
            pool = manager.connection_from_url(self.url)
        pool.conn_kw["stall_seconds"] = self._timeout
        pool.ConnectionCls = SecureConnection if pool.scheme == "https" else Connection
        return pool

    def _send(
        self, method: str, path: str, body: bytes | None, headers: dict[str, str], **more: Any
    ) -> urllib3.BaseHTTPResponse:
        target, headers = self._target + path, self._headers | headers
        try:
            response = self._pool.urlopen(
                method, target, body, headers, redirect=False, assert_same_host=False, **more
            )
        except HTTPError as error:
            if isinstance(error, SSLError) and ("CERTIFICATE" in str(error) or not self.answered):
                raise ServiceError(f"no secure connection to {self.url}: {error}") from None
            raise self.no_reply(error) from None
        self.answered = True
        return response

    def _problem(self, response: urllib3.BaseHTTPResponse) -> ProblemDocument:
        try:
            problem = msgspec.json.decode(response.data, type=ProblemDocument)
        except msgspec.DecodeError:  # from a proxy, or from some other server
            return ProblemDocument("", f"{self.url} answered {response.status} {response.reason}")
        if problem.kind == "not-found" and self._prefix:
            problem.detail = f"{self.url} has no such route; give the service's own address, without /v1"
        return problem

    def _refusal(self, response: urllib3.BaseHTTPResponse, problem: ProblemDocument) -> Exception:
        try:
            wait = urllib3.Retry().get_retry_after(response) or 0.0
        except InvalidHeader:
            wait = 0.0
        return refusal(response.status, problem, wait)


def _parse(url: str) -> urllib3.util.Url:
    with suppress(LocationParseError):
        address = urllib3.util.parse_url(url)
        extras = address.auth or address.query or address.fragment
        if address.scheme in ("http", "https") and address.host and not extras:
            return address
    # The value is not repeated, because it may hold a password.
    raise ValueError("url must be like http://127.0.0.1:8000, with http or https, and no user name or query")


def _cause(error: BaseException) -> str:
    """Return the system's own words, such as "Connection refused", from under urllib3's wrappers."""
    cause = error.__cause__ or next((arg for arg in error.args if isinstance(arg, BaseException)), error)
    return getattr(cause, "strerror", None) or str(cause)
