"""Who may call the service."""

import hashlib
import hmac
import ipaddress
from collections.abc import Mapping
from functools import lru_cache

from .._errors import Reason, Refusal
from .._settings import Settings

ANONYMOUS = "anonymous"


class Access:
    def __init__(self, settings: Settings) -> None:
        keys = [key.get_secret_value().encode() for key in settings.api_keys]
        self._owners = [(hashlib.sha256(key).digest(), _owner_name(key)) for key in keys]
        self._hosts = frozenset(("localhost", *(host.lower() for host in settings.allowed_hosts)))

    def owner(self, headers: Mapping[bytes, bytes]) -> str:
        """Return the name under which the caller's sessions are stored, or refuse the caller."""
        if not self._owners:
            self._refuse_web_pages(headers)
            return ANONYMOUS
        scheme, _, key = headers.get(b"authorization", b"").partition(b" ")
        digest = hashlib.sha256(key.strip()).digest()
        matches = [name for known, name in self._owners if hmac.compare_digest(digest, known)]
        if scheme.lower() != b"bearer":
            raise Refusal(Reason.UNAUTHORIZED, "the service needs an API key, as 'Authorization: Bearer KEY'")
        if not matches:
            raise Refusal(Reason.UNAUTHORIZED, "the API key is not one of this service's")
        return matches[0]

    def _refuse_web_pages(self, headers: Mapping[bytes, bytes]) -> None:
        """A page can reach us from its own origin, or by pointing its own host name at our address."""
        host = headers.get(b"host", b"")
        name = _host_name(host[:300])
        if name is not None and name not in self._hosts:
            detail = f"without API keys, the host name {name!r} must be listed in allowed_hosts"
            raise Refusal(Reason.FORBIDDEN, detail)
        foreign = b"origin" in headers and headers[b"origin"].partition(b"://")[2] != host
        if foreign or headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            raise Refusal(Reason.FORBIDDEN, "without API keys, requests from other origins are refused")


def _owner_name(key: bytes) -> str:
    """A slow hash, so that a copy of the store is of little help in guessing a key. It is stored."""
    return hashlib.pbkdf2_hmac("sha256", key, b"warmqp owner", 100_000, 16).hex()


@lru_cache(maxsize=64)
def _host_name(header: bytes) -> str | None:
    """Return the name in a Host header, or None for an IP address, which no page can rebind."""
    host = header.decode("latin-1").lower()
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name
    return None
