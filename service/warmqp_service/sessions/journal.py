"""Append a revision to the store. Long changes are written while the solver works on them."""

from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import msgspec

from ..stores import Head, Store, StoreFailure
from .records import FORMAT_VERSION, Receipt, Revision, Warm

# Below these, a second commit and a second thread cost more than they hide.
LONG_CHANGES = 2**16  # bytes
LONG_SOLVE = 0.0005  # seconds

_MAP_OF_REVISION = 0x80 + len(Revision.__struct_fields__)  # MessagePack's first byte


class Journal:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._writer = ThreadPoolExecutor(1, "warmqp-journal") if store.takes_beginnings() else None

    def entry(self, head: Head, parent: bytes, changes: dict[str, Any], solve_seconds: float) -> "Entry":
        """Start on the revision `head`, of which only the number and the stamp need be known."""
        entry = Entry(self._store, head, parent, changes)
        if self._writer is not None and solve_seconds >= LONG_SOLVE and _size(changes) >= LONG_CHANGES:
            entry.beginning = self._writer.submit(entry.begin)
        return entry


class Entry:
    """It must be appended or else abandoned."""

    def __init__(self, store: Store, head: Head, parent: bytes, changes: dict[str, Any]) -> None:
        self._store, self._head, self._parent, self._changes = store, head, parent, changes
        self.beginning: Future[bool] | None = None
        self.nbytes = 0

    def begin(self) -> bool:
        """Write the members of a `Revision` that are known before the solve."""
        part = bytearray()
        msgspec.msgpack.Encoder().encode_into({"format": FORMAT_VERSION, "changes": self._changes}, part)
        part[0], self.nbytes = _MAP_OF_REVISION, len(part)
        return self._store.begin(self._head, part, self._parent)

    def append(self, head: Head, warm: Warm | None, receipt: Receipt | None) -> bool:
        if self.beginning is None or self.beginning.cancel():  # the writer is busy with other sessions
            record = msgspec.msgpack.encode(
                Revision(FORMAT_VERSION, self._changes, warm, receipt, self._parent)
            )
            self.nbytes = len(record)
            return self._store.append(head, record, self._parent)
        rest = msgspec.msgpack.encode({"warm": warm, "receipt": receipt, "parent": self._parent})[1:]
        begun = self.beginning.result()
        self.nbytes += len(rest)
        return begun and self._store.append(head, rest, self._parent, True)

    def abandon(self) -> None:
        with suppress(StoreFailure):
            if self.beginning is not None and not self.beginning.cancel() and self.beginning.result():
                self._store.abandon(self._head)


def _size(document: Any) -> int:
    if type(document) is dict:
        return sum(map(_size, document.values()))
    return document.nbytes if type(document) is memoryview else 0
