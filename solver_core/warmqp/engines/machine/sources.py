"""Sum up all that an entry point's machine code is made from, so that a cache cannot give other code."""

import enum
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

_MACHINE = Path(__file__).parent
_ENGINES = __name__.rsplit(".", 2)[0]
_PACKAGE = _ENGINES.partition(".")[0]


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


_stamps_at_import = {path: _stamp(path) for path in _MACHINE.parent.rglob("*.py") if path.is_file()}


def fingerprint(function: Callable[..., Any]) -> str | None:
    """Return a digest of the modules that the function can reach, and of the constants that they hold.

    Constants count by value, as they are compiled in from wherever they were defined. There is no digest
    if the files cannot be read, or if an upgrade has replaced them under this process.
    """
    digest = hashlib.sha256()
    files = sorted(_MACHINE.glob("*.py"))
    for name, names in sorted(_reached(function.__globals__).items()):
        digest.update(repr((name, list(_constants(names)))).encode())
        if names is function.__globals__ or name.startswith(_ENGINES):
            files.append(Path(names.get("__file__") or "<none>"))
    try:
        for path in dict.fromkeys(map(_holder, files)):
            digest.update(hashlib.sha256(path.read_bytes()).digest())
            if path in _stamps_at_import and _stamp(path) != _stamps_at_import[path]:
                return None
    except OSError:
        return None
    return digest.hexdigest()


def _reached(start: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return the globals of each module that the engines' code names, directly or not."""
    found, waiting = {start["__name__"]: start}, [start]
    while waiting:
        for name in _origins(waiting.pop()):
            if name not in found and name in sys.modules and name.partition(".")[0] == _PACKAGE:
                found[name] = vars(sys.modules[name])
                if name.startswith(_ENGINES):
                    waiting.append(found[name])
    return found


def _origins(names: Mapping[str, Any]) -> Iterator[str]:
    for value in list(names.values()):
        if not inspect.ismodule(value):
            yield str(getattr(value, "__module__", ""))
        elif "__path__" not in names:  # a package gains its modules as they happen to be imported
            yield value.__name__


def _constants(names: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in sorted(names.items()):
        if (name.isupper() or isinstance(value, int | float | tuple)) and _plain(value) is not None:
            yield name, _plain(value)


def _plain(value: Any) -> Any:
    """Return a constant in a form whose repr is the same in every process, or None for other objects."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.tolist()
    if isinstance(value, dict):
        return _plain(list(value.items()))
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return value if isinstance(value, int | float | str | enum.Enum | np.generic) else None


def _holder(path: Path) -> Path:
    """Return the file that holds a module: itself, a zip archive, or a frozen program."""
    if getattr(sys, "frozen", False):
        return Path(sys.executable)
    return next((place for place in (path, *path.parents) if place.is_file()), path)
