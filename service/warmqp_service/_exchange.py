"""The way of a request through the service: admit it, run it in a thread, reply, and record it."""

import asyncio
import logging
import os
import re
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import msgspec
from starlette.types import Receive, Scope, Send

from warmqp import InvalidProblem

from . import _media
from ._access import Access
from ._bodies import Bodies
from ._call import Call, Reply
from ._errors import Reason, Refusal
from ._logs import logger
from ._metrics import Metrics
from ._routes import Operation, Routes
from ._settings import Settings
from ._stores import StoreFailure

Headers = list[tuple[bytes, bytes]]

RETRY_AFTER = b"1"
_REQUEST_ID = re.compile(rb"[\w.:-]{1,128}")


class Exchanges:
    """The event loop does only the input and output.

    Each admitted request has a thread of its own, so that none waits behind another session's solve.
    """

    def __init__(self, settings: Settings, access: Access, routes: Routes, metrics: Metrics) -> None:
        self._settings, self._access, self._routes, self._metrics = settings, access, routes, metrics
        self._bodies = Bodies(settings)
        self._threads = ThreadPoolExecutor(settings.max_requests, "warmqp-request")
        self._under_way = 0
        metrics.requests_under_way.set_function(lambda: self._under_way)

    async def handle(
        self, operation: Operation, session_id: str, scope: Scope, receive: Receive, send: Send
    ) -> None:
        started = time.perf_counter()
        headers = dict(scope["headers"])
        identity = request_id(headers)
        call = failure = None
        try:
            owner = self._access.owner(headers)
            call = Call(operation.name, owner, session_id, headers, _media.reply_type(headers))
            call.query = scope["query_string"]
            reply = await self._run(operation, call, receive)
            status, body, reply_headers = operation.status, reply.body, _headers(reply, call.reply_type)
        except Exception as error:
            failure = as_refusal(error, identity)
            status, body, reply_headers = problem_reply(failure, identity)
        reply_headers.append((b"x-request-id", identity))
        if status != 204:
            reply_headers.append((b"content-length", b"%d" % len(body)))
        await send({"type": "http.response.start", "status": status, "headers": reply_headers})
        await send({"type": "http.response.body", "body": body})
        # Later, so that the reply leaves first.
        outcome = (status, time.perf_counter() - started, failure.detail if failure else None)
        asyncio.get_running_loop().call_soon(self._record, operation, identity, call, *outcome)

    def close(self) -> None:
        self._threads.shutdown()

    async def _run(self, operation: Operation, call: Call, receive: Receive) -> Reply:
        kind = _media.body_type(call.headers)
        if operation.method in ("POST", "PATCH"):
            call.body = await self._bodies.receive(receive, call.headers, kind)
        self._under_way += 1
        try:
            if self._under_way > self._settings.max_requests:
                detail = f"max_requests is {self._settings.max_requests}, and that many are under way"
                raise Refusal(Reason.OVERLOADED, detail, "max_requests")
            loop = asyncio.get_running_loop()
            return await loop.run_in_executor(self._threads, self._work, operation, call, kind)
        finally:
            self._under_way -= 1
            self._bodies.release(len(call.body), kind)
            call.body = b""

    def _work(self, operation: Operation, call: Call, kind: bytes | None) -> Reply:
        document = _media.decode(call.body, kind, self._settings.max_json_bytes)
        return operation.handler(self._routes, call, document)

    def _record(
        self,
        operation: Operation,
        identity: bytes,
        call: Call | None,
        status: int,
        seconds: float,
        detail: str | None,
    ) -> None:
        self._metrics.record_request(operation.name, status, seconds)
        if call and call.solved:
            self._metrics.record_solve(*call.solved)
        level = logging.WARNING if status >= 429 else logging.INFO
        if not logger.isEnabledFor(level):
            return
        fields: dict[str, Any] = {
            "request_id": identity.decode(),
            "code": status,
            "seconds": round(seconds, 6),
        }
        if call:
            fields["owner"] = call.owner[:12]
            if call.session_id:
                fields["session"] = call.session_id[:64]
            if call.solved:
                result = call.solved[0]
                fields |= {"status": result.status, "start": result.start, "iterations": result.iterations}
        if detail:
            fields["detail"] = detail
        logger.log(level, operation.name, extra={"fields": fields})


def request_id(headers: Mapping[bytes, bytes]) -> bytes:
    """Return the caller's X-Request-ID if it is plain enough to repeat, or else a new one."""
    given = headers.get(b"x-request-id")
    return given if given and _REQUEST_ID.fullmatch(given) else os.urandom(8).hex().encode()


def as_refusal(error: Exception, identity: bytes) -> Refusal:
    """The one place where exceptions become HTTP errors."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, InvalidProblem):
        return Refusal(Reason.INVALID_PROBLEM, str(error), getattr(error, "limit", ""))
    fields = {"fields": {"request_id": identity.decode()}}
    if isinstance(error, StoreFailure):  # its text may hold an address, so only the log gets it
        logger.error("the store failed: %s", error, extra=fields)
        return Refusal(Reason.STORE_UNAVAILABLE, "the store is down, full or unreadable; the log says which")
    if isinstance(error, MemoryError):
        return Refusal(Reason.OVERLOADED, "the machine has less memory free than max_memory", "max_memory")
    logger.error("a request failed", exc_info=error, extra=fields)
    return Refusal(Reason.INTERNAL, "the service failed; its log has the cause under this request_id")


def problem_reply(refusal: Refusal, identity: bytes) -> tuple[int, bytes, Headers]:
    """Return the status, body and headers of an RFC 9457 problem document."""
    reason = refusal.reason
    document = {"type": reason.type, "title": reason.title, "status": reason.status, "detail": refusal.detail}
    document |= {"limit": refusal.limit} if refusal.limit else {}
    headers = [(b"content-type", b"application/problem+json")]
    if reason.passes:
        headers.append((b"retry-after", RETRY_AFTER))
    if reason is Reason.UNAUTHORIZED:
        headers.append((b"www-authenticate", b"Bearer"))
    return reason.status, msgspec.json.encode(document | {"request_id": identity.decode()}), headers


def _headers(reply: Reply, media_type: bytes) -> Headers:
    headers = [(b"content-type", media_type)] if reply.body else []
    if reply.revision is not None:
        headers.append((b"etag", b'"%d"' % reply.revision))
    if reply.created is not None:
        headers.append((b"location", b"/v1/sessions/" + reply.created.encode()))
    return headers
