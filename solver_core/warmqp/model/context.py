"""Conditions that a host, such as the service, sets round the calls that one thread makes."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

_stop: ContextVar[Event | None] = ContextVar("stop", default=None)
_replaying = ContextVar("replaying", default=False)


@contextmanager
def stopped_by(event: Event) -> Iterator[None]:
    """End a solve as at its time limit, at its first pause after the event is set."""
    token = _stop.set(event)
    try:
        yield
    finally:
        _stop.reset(token)


def must_stop() -> bool:
    event = _stop.get()
    return event is not None and event.is_set()


@contextmanager
def replaying() -> Iterator[None]:
    """Take stored data as it was first applied: release 0.1 read a wrong-sided infinite limit as absent."""
    token = _replaying.set(True)
    try:
        yield
    finally:
        _replaying.reset(token)


def is_replaying() -> bool:
    return _replaying.get()
