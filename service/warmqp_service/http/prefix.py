"""The path under which a proxy shows the service to its callers."""

import re
from collections.abc import Mapping

from starlette.types import Scope

from .._settings import PATH_PREFIX, Settings

_OWN_PATH = r"/(?:v1/.+|docs(?:/[^/]+)?|openapi\.json|healthz|readyz|metrics)"


class Prefix:
    def __init__(self, settings: Settings) -> None:
        self._root = settings.root_path
        self._prefixed = re.compile(f"{re.escape(self._root)}({_OWN_PATH})")

    def of(self, headers: Mapping[bytes, bytes]) -> str:
        """Return `root_path`, or else X-Forwarded-Prefix if it is a plain path. Each proxy may add a part."""
        if self._root:
            return self._root
        parts = headers.get(b"x-forwarded-prefix", b"").decode("latin-1").split(",")
        prefix = "".join(part.strip().rstrip("/") for part in parts)
        return prefix if PATH_PREFIX.fullmatch(prefix) else ""

    def remove(self, scope: Scope) -> None:
        """Take `root_path` off a request's path, unless the proxy has done so."""
        if self._root and (match := self._prefixed.fullmatch(scope.get("path", ""))):
            scope["path"] = match[1]
