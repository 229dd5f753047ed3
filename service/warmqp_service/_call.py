"""One request as the routes and the sessions see it, and its reply."""

import hashlib
import re
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

from warmqp import Result

from ._errors import Reason, Refusal
from ._media import encode

MAX_KEY_LENGTH = 255


class Reply(NamedTuple):
    body: bytes = b""
    revision: int | None = None  # sent as the ETag
    created: str | None = None  # the id of a new session


class Call:
    """Who asks, about which session, on what conditions, and in which media type."""

    def __init__(
        self, operation: str, owner: str, session_id: str, headers: Mapping[bytes, bytes], reply_type: bytes
    ) -> None:
        self.operation, self.owner, self.session_id = operation, owner, session_id
        self.headers, self.reply_type = headers, reply_type
        self.query = self.body = b""
        self.solved: tuple[Result, float] | None = (
            None  # and in how many seconds, for the metrics and the log
        )

    def encode(self, document: Any) -> bytes:
        return encode(document, self.reply_type)

    def idempotency(self) -> tuple[bytes, int] | None:
        """Return a hash of the Idempotency-Key and a fingerprint of the request, both of which are stored.

        The fingerprint catches a caller's mistake, not a forgery, so a checksum is enough.
        """
        key = self.headers.get(b"idempotency-key")
        if key is None:
            return None
        if not 0 < len(key) <= MAX_KEY_LENGTH:
            raise Refusal(Reason.MALFORMED, f"Idempotency-Key must have 1 to {MAX_KEY_LENGTH} characters")
        fingerprint = zlib.crc32(self.body, zlib.crc32(self.operation.encode() + self.reply_type))
        return hashlib.blake2b(key, digest_size=16).digest(), fingerprint

    def check_revision(self, revision: int) -> None:
        """Refuse the request if it has an If-Match that names only other revisions."""
        condition = self.headers.get(b"if-match", b"*")
        if condition == b"*":
            return
        tags = [tag.strip() for tag in condition.split(b",")]
        if not all(re.fullmatch(rb'(W/)?"[^"]*"|\d+', tag) for tag in tags):
            raise Refusal(Reason.MALFORMED, 'If-Match must be a revision in quotes, such as "3"')
        if not any(tag.removeprefix(b"W/").strip(b'"') == b"%d" % revision for tag in tags):
            raise Refusal(Reason.REVISION_MISMATCH, f"the session is at revision {revision}")
