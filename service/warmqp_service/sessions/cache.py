"""The live solvers: one request at a time for each, and all of them within the memory budget."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from types import TracebackType

from warmqp._internal.wire import TooLarge

from .._errors import Reason, Refusal
from .._metrics import Metrics
from .live import LiveSession


class Slot:
    """The place of one session. `with` waits for the session's turn, and settles its memory at the end."""

    def __init__(self, cache: "Cache", key: Hashable) -> None:
        self.key = key
        self.live: LiveSession | None = None
        self.shared = False  # another replica has been seen to change the session
        self.nbytes = 0
        self.requests = 0  # running or waiting
        self._cache = cache
        self._turn = threading.Lock()

    def __enter__(self) -> "Slot":
        self._turn.acquire()
        return self

    def __exit__(self, kind: object, error: object, traceback: TracebackType | None) -> None:
        try:
            self._cache.release(self)
        finally:
            self._turn.release()


class Cache:
    def __init__(self, max_memory: int, max_requests: int, metrics: Metrics) -> None:
        self._max_memory = max_memory
        self._max_queue = max(max_requests // 2, 1)  # so that one session cannot take every thread
        self._metrics = metrics
        self._lock = threading.Lock()
        self._slots: OrderedDict[Hashable, Slot] = OrderedDict()  # the least recently used first
        self._nbytes = 0
        metrics.live_solvers.set_function(lambda: len(self._slots))
        metrics.live_bytes.set_function(lambda: self._nbytes)
        metrics.memory_budget.set(max_memory)

    def slot(self, key: Hashable) -> Slot:
        """Return the slot for `key`, which must be entered at once."""
        with self._lock:
            slot = self._slots.get(key)
            if slot is None:
                slot = self._slots[key] = Slot(self, key)
            elif slot.requests >= self._max_queue:
                detail = f"{slot.requests} requests are under way for this session, half of max_requests"
                raise Refusal(Reason.OVERLOADED, detail, "max_requests")
            self._slots.move_to_end(key)
            slot.requests += 1
            return slot

    def reserve(self, slot: Slot, nbytes: int, subject: str = "the problem") -> None:
        """Make room for the slot to hold `nbytes`, before they are allocated."""
        if nbytes <= slot.nbytes:
            return
        if nbytes > self._max_memory:
            message = f"{subject} needs {nbytes:,} bytes, but max_memory is {self._max_memory:,}"
            raise TooLarge(message, "max_memory")
        with self._lock:
            if not self._evict(self._nbytes - slot.nbytes + nbytes - self._max_memory):
                raise Refusal(Reason.OVERLOADED, "the solves under way fill max_memory", "max_memory")
            self._resize(slot, nbytes)

    def release(self, slot: Slot) -> None:
        nbytes = 0 if slot.live is None else slot.live.weigh()
        with self._lock:
            slot.requests -= 1
            self._resize(slot, nbytes)
            if slot.live is None and not slot.requests:
                del self._slots[slot.key]
            self._evict(self._nbytes - self._max_memory)

    def drop_expired(self, now: float) -> None:
        with self._lock:
            for slot in list(self._slots.values()):
                if not slot.requests and slot.live is not None and slot.live.head.expires <= now:
                    self._drop(slot)

    def _evict(self, excess: int) -> bool:
        """Free `excess` bytes of idle solvers, or none if they hold less than that."""
        if excess <= 0:
            return True
        victims = []
        for slot in self._slots.values():
            if not slot.requests:
                victims.append(slot)
                excess -= slot.nbytes
                if excess <= 0:
                    break
        else:
            return False
        for slot in victims:
            self._drop(slot)
        self._metrics.evictions.inc(len(victims))
        return True

    def _drop(self, slot: Slot) -> None:
        self._resize(slot, 0)
        del self._slots[slot.key]

    def _resize(self, slot: Slot, nbytes: int) -> None:
        self._nbytes += nbytes - slot.nbytes
        slot.nbytes = nbytes
