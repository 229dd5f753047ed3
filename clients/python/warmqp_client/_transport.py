"""HTTP for the client: kept-alive connections, retries under one idempotency key, and errors."""

import math
import os
import random
import re
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import msgspec
import urllib3
from urllib3.exceptions import HTTPError, InvalidHeader, LocationParseError, SSLError

from warmqp import InvalidProblem, __version__

from ._connection import Connection, SecureConnection
from ._errors import ServiceError, ServiceUnavailable, SessionNotFound
from ._proxy import proxy_for

MSGPACK = "application/msgpack"
CONNECT_SECONDS = 10.0
FIRST_CONTACT_SECONDS = 2.0  # an address that has never answered is more likely wrong than restarting
PARTING_SECONDS = 1.0  # the wait for a reply that nobody needs
FIRST_PAUSE, LONGEST_PAUSE = 0.05, 2.0
IDLE_CONNECTIONS = 64
UPGRADE_SECONDS = 60.0  # until a service that was found old is given another try

_Reply = TypeVar("_Reply")
_ROUTES = {"solve": ("POST", "/solve"), "update": ("PATCH", ""), "sensitivity": ("POST", "/sensitivity")}
_UNKNOWN_FORM = "must have the keys shape and data, or"  # release 0.1's words
_PASSING = (408, 502, 503, 504)
_ERROR_TYPE = "urn:warmqp:error:"
_jitter = random.SystemRandom()  # leaves the program's own random numbers alone


class Transport:
    """Safe in threads, and after `os.fork`."""

    def __init__(
        self, url: str, api_key: str | None, timeout: float, retry_for: float, ca_certs: str | None
    ) -> None:
        address = _parse(url)
        if timeout is None or retry_for is None or not (0 < timeout < math.inf and retry_for >= 0):
            raise ValueError("timeout must be a positive, finite number, and retry_for a number from 0")
        if ca_certs is not None and not os.path.isfile(ca_certs):
            raise ValueError(f"ca_certs must be a file of certificates, but there is no file {ca_certs}")
        self.url = address.url.rstrip("/")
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
        self._proxy, self._timeout, self._retry_for = proxy_for(address), timeout, retry_for
        # A proxy tunnels https, and needs the whole URL of anything else.
        self._target = self.url if self._proxy and address.scheme == "http" else self._prefix
        self._answered, self._plain_until = False, -math.inf
        self._pool, self._process = self._new_pool(), os.getpid()

    def in_a_known_form(self, send: Callable[[bool, str], _Reply]) -> _Reply:
        """Have `send` write compact arrays, or else those that release 0.1 reads, under one key."""
        key = _new_key()
        if time.monotonic() >= self._plain_until:
            try:
                return send(True, key)
            except InvalidProblem as error:
                if _UNKNOWN_FORM not in str(error):
                    raise
                self._plain_until = time.monotonic() + UPGRADE_SECONDS
        return send(False, key)

    def call(
        self, session: str, op: str, document: Any, key: str | None = None, stamp: str | None = None
    ) -> Any:
        method, path = _ROUTES[op]
        return self.request(method, session + path, document, key=key, stamp=stamp)

    def request(
        self,
        method: str,
        path: str,
        document: Any = None,
        *,
        key: str | None = None,
        stamp: str | None = None,
        patient: bool = True,
    ) -> Any:
        """Return the reply's document. However often it is sent, the request is applied once."""
        body = None if document is None else msgspec.msgpack.encode(document)
        headers = (
            self._headers
            | {"Idempotency-Key": key or _new_key()}
            | ({"If-Match": f'"{stamp}"'} if stamp else {})
        )
        deadline, pause = None, FIRST_PAUSE
        while True:
            try:
                response = self._send(method, path, body, headers)
            except SSLError as error:
                if "CERTIFICATE" in str(error) or not self._answered:
                    raise ServiceError(f"no secure connection to {self.url}: {error}") from None
                failure, wait = ServiceUnavailable(f"no reply from {self.url}: {error}"), 0.0
            except HTTPError as error:
                via = f" through the proxy {self._proxy.url}" if self._proxy else ""
                failure, wait = ServiceUnavailable(f"no reply from {self.url}{via}: {_cause(error)}"), 0.0
            else:
                self._answered = True
                if response.status < 300:
                    return self._document(response)
                failure, wait = self._failure(response), _retry_after(response)
            if deadline is None:
                patience = math.inf if patient and self._answered else FIRST_CONTACT_SECONDS
                deadline = time.monotonic() + min(self._retry_for, patience)
            wait += _jitter.uniform(0.5, 1.0) * pause
            if time.monotonic() + wait > deadline:
                raise failure
            time.sleep(wait)
            pause = min(2 * pause, LONGEST_PAUSE)

    def notify(self, method: str, path: str) -> None:
        """Send a request once, and wait only a moment. The service acts on it after we have left."""
        with suppress(HTTPError):
            self._send(method, path, None, self._headers, timeout=PARTING_SECONDS)

    def close(self) -> None:
        """Close the idle connections. A later request opens a new one."""
        pool, self._pool = self._pool, self._new_pool()
        pool.close()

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
        if self._process != os.getpid():  # the parent's connections are the parent's
            self._pool, self._process = self._new_pool(), os.getpid()
        return self._pool.urlopen(
            method, self._target + path, body, headers, redirect=False, assert_same_host=False, **more
        )

    def _document(self, response: urllib3.BaseHTTPResponse) -> Any:
        if response.status == 204:
            return None
        if response.headers.get("content-type") == MSGPACK:
            with suppress(msgspec.DecodeError):
                return msgspec.msgpack.decode(response.data)
        raise ServiceError(f"{self.url} does not answer as a warmqp service does", response.status)

    def _failure(self, response: urllib3.BaseHTTPResponse) -> ServiceUnavailable:
        """Return the error of a reply that is worth a retry, and raise that of any other."""
        status = response.status
        try:
            problem = msgspec.json.decode(response.data, type=_ProblemDocument)
        except msgspec.DecodeError:  # from a proxy, or from some other server
            problem = _ProblemDocument("", f"{self.url} answered {status} {response.reason}")
        kind = problem.type.removeprefix(_ERROR_TYPE)
        if status in _PASSING or (status == 429 and kind != "too-many-sessions"):
            return ServiceUnavailable(problem.detail, status, problem.request_id)
        if kind in ("invalid-problem", "body-too-large"):
            raise InvalidProblem(problem.detail)
        if kind == "not-found" and self._prefix:
            problem.detail = f"{self.url} has no such route; give the service's own address, without /v1"
        error = SessionNotFound if kind == "session-not-found" else ServiceError
        raise error(problem.detail, status, problem.request_id)


class _ProblemDocument(msgspec.Struct):
    type: str
    detail: str
    request_id: str | None = None


def _new_key() -> str:
    return os.urandom(16).hex()


def _parse(url: str) -> urllib3.util.Url:
    with suppress(LocationParseError):
        address = urllib3.util.parse_url(url)
        extras = address.auth or address.query or address.fragment
        if address.scheme in ("http", "https") and address.host and not extras:
            return address
    # The value is not repeated, because it may hold a password.
    raise ValueError("url must be like http://127.0.0.1:8000, with http or https, and no user name or query")


def _retry_after(response: urllib3.BaseHTTPResponse) -> float:
    try:
        return urllib3.Retry().get_retry_after(response) or 0.0
    except InvalidHeader:
        return 0.0


def _cause(error: BaseException) -> str:
    """Return the system's own words, such as "Connection refused", from under urllib3's wrappers."""
    cause = error.__cause__ or next((arg for arg in error.args if isinstance(arg, BaseException)), error)
    return getattr(cause, "strerror", None) or str(cause)
