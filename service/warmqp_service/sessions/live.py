"""A session in memory: a solver, and how it is rebuilt from records and written to them."""

from typing import Any

import msgspec

from warmqp import Options
from warmqp._internal import replaying, wire
from warmqp._internal.solving import Solver, capture, held_bytes, restore

from ..stores import Head, History
from .receipts import Receipts
from .records import FORMAT_VERSION, Receipt, Revision, Snapshot, Warm, read_record

# A snapshot is due when replaying the journal would take much longer than reading a snapshot.
JOURNAL_LENGTH = 256
JOURNAL_PER_PROBLEM = 16  # in bytes
JOURNAL_BYTES = (2**20, 2**28)  # the least and the most that this ratio may come to

OVERHEAD_BYTES = 8192  # of the Python objects round a solver


class LiveSession:
    """`solver` holds the problem and the working set of revision `head.revision`."""

    def __init__(self, head: Head, solver: Solver) -> None:
        self.head = head
        self.solver = solver
        self.receipts = Receipts()
        self._journal_length = self._journal_bytes = 0

    @classmethod
    def from_snapshot(cls, head: Head, record: bytes, options: Options) -> "LiveSession":
        snapshot = read_record(record, Snapshot)
        with replaying():
            solver = Solver(wire.problem_from_document(snapshot.problem), options)
            if snapshot.warm is not None:
                restore(solver, snapshot.warm.unpack())
        live = cls(head, solver)
        live.receipts = Receipts(snapshot.receipts)
        return live

    @property
    def nbytes(self) -> int:
        return held_bytes(self.solver) + self.receipts.nbytes + OVERHEAD_BYTES

    def leads_to(self, history: History) -> bool:
        """Tell whether a journal goes on from this very revision, and not from another of its number."""
        if history.journal:
            return read_record(history.journal[0], Revision).parent == self.head.stamp
        return self.head.same_revision(history.head)

    def replay(self, head: Head, journal: list[bytes]) -> None:
        """Catch up with revisions that are in the store. Nothing is solved again."""
        revision = None
        with replaying():
            for record in journal:
                revision = read_record(record, Revision)
                self.solver.update(**wire.changes_from_document(revision.changes))
                self.advance(head, record, revision.receipt)
            if revision is not None and revision.warm is not None:
                restore(self.solver, revision.warm.unpack())
        self.head = head

    def revision_record(self, changes: dict[str, Any], receipt: Receipt | None) -> bytes:
        """Describe changes that the solver has taken, and the working set that they led to."""
        document = wire.arguments_to_document(changes, binary=True, compress=False)
        warm = Warm.pack(capture(self.solver))
        return msgspec.msgpack.encode(Revision(FORMAT_VERSION, document, warm, receipt, self.head.stamp))

    def advance(self, head: Head, record: bytes, receipt: Receipt | None) -> None:
        """Take note of a revision that the solver has taken and the store has too."""
        self.head = head
        self._journal_length += 1
        self._journal_bytes += len(record)
        if receipt is not None:
            self.receipts.add(receipt)

    @property
    def snapshot_due(self) -> bool:
        least, most = JOURNAL_BYTES
        problem_bytes = 8 * self.head.n * (self.head.n + self.head.m)
        allowed = min(max(JOURNAL_PER_PROBLEM * problem_bytes, least), most)
        return self._journal_length >= JOURNAL_LENGTH or self._journal_bytes > allowed

    def take_snapshot(self) -> bytes:
        """Return the record that replaces the journal so far."""
        self._journal_length = self._journal_bytes = 0
        problem = wire.problem_to_document(self.solver.problem, binary=True)
        warm = Warm.pack(capture(self.solver))
        return msgspec.msgpack.encode(Snapshot(FORMAT_VERSION, problem, warm, list(self.receipts)))
