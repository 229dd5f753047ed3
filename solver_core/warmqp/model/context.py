"""Conditions that a host, such as the service, sets round the calls that one thread makes."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Event

# Takes the arguments of `capacity.require_room`, and raises `NoRoom` or whatever else ends the call.
Landlord = Callable[[int, str, str, tuple[int, int] | None], None]

_landlord: ContextVar[Landlord | None] = ContextVar("landlord", default=None)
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
def room_granted_by(landlord: Landlord) -> Iterator[None]:
    """Ask the host, as well as the system, before each large allocation."""
    token = _landlord.set(landlord)
    try:
        yield
    finally:
        _landlord.reset(token)


def landlord() -> Landlord | None:
    return _landlord.get()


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
