"""Where sessions last. A store keeps bytes in order and knows nothing of what they mean."""

from pathlib import Path

from .._errors import CannotStart
from .base import Creation, Head, History, Store, StoreFailure
from .sqlite import SqliteStore

__all__ = ["Creation", "Head", "History", "Store", "StoreFailure", "open_store", "sqlite_path"]


def sqlite_path(url: str) -> Path | None:
    if url.startswith("sqlite:///") and (path := url.removeprefix("sqlite:///")) not in ("", ":memory:"):
        return Path(path).expanduser()
    return None


def open_store(url: str) -> Store:
    if url == "memory":
        return SqliteStore(None)
    if path := sqlite_path(url):
        return SqliteStore(path)
    if url.startswith(("redis://", "rediss://")):
        try:
            from .redis import RedisStore
        except ModuleNotFoundError:
            raise CannotStart("a Redis store needs the package redis (warmqp's extra 'redis')") from None
        return RedisStore(url)
    # The value is not repeated, because it may hold a password.
    raise CannotStart("store must be sqlite:///PATH, redis://HOST:PORT/DB, rediss://HOST:PORT/DB or memory")
