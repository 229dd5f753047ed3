"""One request as the routes and the sessions see it, and its reply."""

import hashlib
import re
import threading
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._errors import Reason, Refusal
from ..stores import Head
from .media import JSON, body_type, encode, reply_type

MAX_KEY_LENGTH = 255
ROW_BYTES, LONG_BODY = 4096, 2**16


class Solved(NamedTuple):
    status: str
    start: str
    iterations: int
    seconds: float


class Call:
    """Who asks, about which session, on what conditions, and in which media types."""

    def __init__(self, operation: str, session_id: str, headers: Mapping[bytes, bytes], query: bytes) -> None:
        self.operation, self.session_id, self.headers, self.query = operation, session_id, headers, query
        self.body_type = body_type(headers)
        self.reply_type = reply_type(headers) or self.body_type or JSON
        self.compact = b"compact" in headers.get(b"prefer", b"")
        self.owner = ""
        self.streamed = False
        self.body: bytes | memoryview = b""
        self.abandoned: threading.Event | None = None  # set when the caller goes, if anything watches
        self.solved: Solved | None = None  # for the metrics and the log

    def encode(self, document: Any) -> bytes:
        return encode(document, self.reply_type)

    def idempotency(self) -> tuple[bytes, int] | None:
        """Return a hash of the Idempotency-Key and a fingerprint of the request, both of which are stored."""
        key = self.headers.get(b"idempotency-key")
        if key is None:
            return None
        if not 0 < len(key) <= MAX_KEY_LENGTH:
            raise Refusal(Reason.MALFORMED, f"Idempotency-Key must have 1 to {MAX_KEY_LENGTH} characters")
        fingerprint = _fingerprint(self.operation.encode() + self.reply_type, self.body)
        return hashlib.blake2b(key, digest_size=16).digest(), fingerprint

    def check_revision(self, head: Head) -> None:
        """Refuse the request if it has an If-Match that names only other revisions."""
        condition = self.headers.get(b"if-match", b"*")
        stamp = head.tag.encode()
        if condition in (b"*", b'"%s"' % stamp):
            return
        tags = [tag.strip() for tag in condition.split(b",")]
        if not all(re.fullmatch(rb'(W/)?"[^"]*"|\d+', tag) for tag in tags):
            raise Refusal(Reason.MALFORMED, 'If-Match must be a revision in quotes, such as "3"')
        if not any(tag.removeprefix(b"W/").strip(b'"') in (b"%d" % head.revision, stamp) for tag in tags):
            raise Refusal(Reason.REVISION_MISMATCH, f"the session is at revision {head.revision}")


def _fingerprint(label: bytes, body: bytes | memoryview) -> int:
    """It is to catch a caller's mistake, not a forgery, so a checksum is enough.

    A long body is first laid out as a table of integers and reduced to the sums of its rows and columns,
    which is several times quicker.
    """
    if len(body) > LONG_BODY:
        rows = len(body) // ROW_BYTES
        table = np.ndarray((rows, ROW_BYTES // 8), "<u8", body)
        sums = np.concatenate([table.sum(axis=0), table.sum(axis=1)], dtype="<u8")
        body = sums.tobytes() + body[rows * ROW_BYTES :]
    return zlib.crc32(body, zlib.crc32(label))
