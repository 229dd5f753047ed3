"""What the sessions need to know of a request, however it arrived, and what they answer."""

from typing import Any, NamedTuple, Protocol

from ..stores import Head


class Request(Protocol):
    @property
    def owner(self) -> str: ...

    @property
    def session_id(self) -> str: ...

    def encode(self, document: Any) -> bytes:
        """Write an answer as the caller wants it. These bytes are stored, for a retry to get them again."""

    def idempotency(self) -> tuple[bytes, int] | None:
        """Return a hash of the caller's idempotency key and a fingerprint of the request, if it has a key."""

    def check_revision(self, head: Head) -> None:
        """Raise a refusal if the request was meant only for other revisions."""


class Reply(NamedTuple):
    body: bytes = b""
    revision: int | None = None
    created: str | None = None  # the id of a new session
