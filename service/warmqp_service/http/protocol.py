"""HTTP/1.1 on a connection.

This is uvicorn's h11 protocol. Its httptools one is quicker, but drops the body of a request that offers
an upgrade, as Java's HttpClient and `curl --http2` do.
"""

import re

import h11
from uvicorn.protocols.http.h11_impl import H11Protocol

SURPLUS = "warmqp.surplus"  # a key of the scope: more was sent than the request declared

_COMPLETE = (h11.DONE, h11.MUST_CLOSE, h11.MIGHT_SWITCH_PROTOCOL)
_NEXT_REQUEST = re.compile(rb"\s*[A-Z]*\Z|\s*[A-Z]+ ")


class Protocol(H11Protocol):
    def handle_events(self) -> None:
        super().handle_events()
        if self.conn.their_state in _COMPLETE and not _NEXT_REQUEST.match(self.conn.trailing_data[0]):
            self.scope[SURPLUS] = True  # type: ignore[literal-required]
            self.cycle.keep_alive = False

    def _unsupported_upgrade_warning(self) -> None:
        """An upgrade is only an offer, which some clients make with every request."""
