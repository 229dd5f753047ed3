"""Sessions in one SQLite file, or in memory."""

import logging
import os
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._errors import CannotStart
from .base import Creation, Head, History, StoreFailure

APPLICATION_ID = int.from_bytes(b"wmqp")
LAYOUT_VERSION = 2
BUSY_SECONDS = 10.0  # the wait for another process's write
SYNC_SECONDS = 1.0  # bounds what a power cut loses
SWEEP_SECONDS = 60.0
SYNC_BYTES = 16 * 2**20  # so that little is left to sync when a checkpoint stops the writers
LONG_LOG_BYTES = 4 * SYNC_BYTES  # a checkpoint copies a page once, however often the log has it
KEPT_LOG_BYTES = 5 * SYNC_BYTES  # a longer log file is cut back when the log starts again
PAGE_BYTES = 8192  # a larger page is quicker for a matrix, and slower for a small revision
CACHE_BYTES = 32 * 2**20  # deleting a journal reads each of its pages
PAGES_PER_COMMIT = 4  # beside the record's own

# A new file is made as version 1 and then upgraded, so that there is one way to each layout.
# Snapshots have their own table so that moving a head rewrites no large row.
_VERSION_1 = (
    """CREATE TABLE sessions (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL, created REAL NOT NULL, expires REAL NOT NULL,
        revision INTEGER NOT NULL, n INTEGER NOT NULL, m INTEGER NOT NULL, options BLOB NOT NULL
    ) WITHOUT ROWID""",
    "CREATE INDEX sessions_by_owner ON sessions (owner, id)",
    """CREATE TABLE snapshots (
        session TEXT PRIMARY KEY REFERENCES sessions ON DELETE CASCADE,
        revision INTEGER NOT NULL, record BLOB NOT NULL
    )""",
    """CREATE TABLE revisions (
        session TEXT NOT NULL REFERENCES sessions ON DELETE CASCADE, revision INTEGER NOT NULL,
        expires REAL NOT NULL, m INTEGER NOT NULL, record BLOB NOT NULL, PRIMARY KEY (session, revision)
    )""",
    f"PRAGMA application_id = {APPLICATION_ID}",
)
_TO_VERSION_2 = (
    "ALTER TABLE sessions ADD COLUMN stamp BLOB NOT NULL DEFAULT x''",
    "ALTER TABLE revisions ADD COLUMN stamp BLOB NOT NULL DEFAULT x''",
    "CREATE TABLE IF NOT EXISTS stamps (session, stamp)",  # which some files of version 1 have
    "UPDATE sessions SET stamp = coalesce((SELECT stamp FROM stamps WHERE session = id), x'')",
    "DROP TABLE stamps",
    "DROP TRIGGER IF EXISTS move_head",
    """CREATE TRIGGER move_head AFTER INSERT ON revisions BEGIN
        UPDATE sessions SET revision = new.revision, expires = new.expires, m = new.m, stamp = new.stamp
        WHERE id = new.session;
    END""",
    """CREATE TABLE beginnings (
        session TEXT NOT NULL REFERENCES sessions ON DELETE CASCADE, revision INTEGER NOT NULL,
        stamp BLOB NOT NULL, record BLOB NOT NULL, PRIMARY KEY (session, revision, stamp)
    )""",
    "PRAGMA user_version = 2",
)
_HEADS = "SELECT * FROM sessions"
_SAME_SESSION = "id = ? AND created = ? AND expires > ?"
_SAME_BEGINNING = "session = ? AND revision = ? AND stamp = ?"
# Each of these fails, for lack of a session, unless that stands at the revision before.
_PARENT = f"SELECT id FROM sessions WHERE {_SAME_SESSION} AND revision = ? AND stamp = ?"
_BEGIN = f"INSERT INTO beginnings VALUES (({_PARENT}), ?, ?, ?)"
_APPEND = f"INSERT INTO revisions VALUES (({_PARENT}), ?, ?, ?, ?, ?)"
_FINISH = f"""INSERT INTO revisions VALUES (
    ({_PARENT} AND EXISTS (SELECT 1 FROM beginnings WHERE {_SAME_BEGINNING})), ?, ?, ?, ?, ?)"""
_JOURNAL = """SELECT beginnings.record, revisions.record
    FROM revisions LEFT JOIN beginnings USING (session, revision, stamp)
    WHERE session = ? AND revision > ? ORDER BY revision"""
_FAILURES = (sqlite3.Error, OverflowError)  # the second is a record beyond 2 GiB

_logger = logging.getLogger("warmqp.service")


class SqliteStore:
    """One connection serves every thread in turn. Syncing to disk is left to a thread of its own."""

    def __init__(self, path: Path | None) -> None:
        self._path = path
        self._log = None if path is None else f"{os.path.realpath(path)}-wal"  # SQLite follows links too
        self._lock, self._probe_lock = threading.Lock(), threading.Lock()
        self._logged_bytes = 0  # by this process, since it last made a checkpoint
        self._closed = False
        self._wake = threading.Event()
        try:
            if path is not None:
                path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
                if not path.exists():
                    os.close(os.open(path, os.O_CREAT, 0o600))
            self._database = self._connect()
            self._prepare()
            self._probe, self._checkpointer = self._connect(), self._connect()
        except (OSError, sqlite3.Error, StoreFailure) as error:
            raise CannotStart(f"cannot open the store {path}: {error}") from None
        self._keeper = threading.Thread(target=self._keep_house, name="warmqp-store", daemon=True)
        self._keeper.start()

    def create(self, head: Head, snapshot: bytes, quota: int) -> Creation:
        with self._transaction("IMMEDIATE") as database:
            database.execute("DELETE FROM sessions WHERE id = ? AND expires <= ?", (head.id, time.time()))
            if _head(database, head.id):
                return Creation.EXISTS
            count = "SELECT count(*) FROM sessions WHERE owner = ?"
            if database.execute(count, (head.owner,)).fetchone()[0] >= quota:
                database.execute("DELETE FROM sessions WHERE expires <= ?", (time.time(),))
                if database.execute(count, (head.owner,)).fetchone()[0] >= quota:
                    return Creation.OVER_QUOTA
            database.execute("INSERT INTO sessions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", head)
            database.execute("INSERT INTO snapshots VALUES (?, ?, ?)", (head.id, head.revision, snapshot))
        self._wrote(len(snapshot))
        return Creation.CREATED

    def head(self, session_id: str) -> Head | None:
        try:
            with self._lock:
                return _head(self._database, session_id)
        except _FAILURES as error:
            raise StoreFailure(error) from error

    def heads(self, owner: str, after: str, limit: int) -> list[Head]:
        query = f"{_HEADS} WHERE owner = ? AND id > ? AND expires > ? ORDER BY id LIMIT ?"
        with self._transaction() as database:
            return [Head(*row) for row in database.execute(query, (owner, after, time.time(), limit))]

    def history(self, session_id: str, after: int) -> History | None:
        with self._transaction() as database:
            if (head := _head(database, session_id)) is None:
                return None
            query = "SELECT record FROM snapshots WHERE session = ? AND revision > ?"
            (snapshot,) = database.execute(query, (session_id, after)).fetchone() or (None,)
            parts = database.execute(_JOURNAL, (session_id, after))
            return History(head, snapshot, [(beginning or b"") + rest for beginning, rest in parts])

    def append(self, head: Head, record: bytes, parent: bytes = b"", begun: bool = False) -> bool:
        beginning = (head.id, head.revision, head.stamp) if begun else ()
        values = (*beginning, head.revision, head.expires, head.m, record, head.stamp)
        return self._insert(_FINISH if begun else _APPEND, head, parent, values, len(record))

    def takes_beginnings(self) -> bool:
        return self._path is not None

    def begin(self, head: Head, beginning: bytes | bytearray, parent: bytes) -> bool:
        return self._insert(_BEGIN, head, parent, (head.revision, head.stamp, beginning), len(beginning))

    def shorten(self, head: Head, beginning: bytes | bytearray) -> None:
        with self._transaction("IMMEDIATE") as database:
            update = f"UPDATE beginnings SET record = ? WHERE {_SAME_BEGINNING}"
            database.execute(update, (beginning, head.id, head.revision, head.stamp))
        self._wrote(len(beginning))

    def abandon(self, head: Head) -> None:
        with self._transaction("IMMEDIATE") as database:
            unused = f"{_SAME_BEGINNING} AND NOT EXISTS (SELECT 1 FROM revisions WHERE {_SAME_BEGINNING})"
            database.execute(
                f"DELETE FROM beginnings WHERE {unused}", 2 * (head.id, head.revision, head.stamp)
            )
        self._wrote()

    def compact(self, head: Head, snapshot: bytes) -> None:
        with self._transaction("IMMEDIATE") as database:
            stored = _head(database, head.id)
            if (
                stored
                and (stored.created, stored.stamp) == (head.created, head.stamp)
                and stored.revision >= head.revision
            ):
                keys = (head.id, head.revision)
                database.execute("DELETE FROM revisions WHERE session = ? AND revision <= ?", keys)
                database.execute("DELETE FROM beginnings WHERE session = ? AND revision <= ?", keys)
                update = "UPDATE snapshots SET revision = ?, record = ? WHERE session = ? AND revision < ?"
                database.execute(update, (head.revision, snapshot, *keys))
        self._wrote(len(snapshot))

    def touch(self, head: Head) -> None:
        with self._transaction("IMMEDIATE") as database:
            update = f"UPDATE sessions SET expires = ? WHERE {_SAME_SESSION}"
            database.execute(update, (head.expires, head.id, head.created, time.time()))
        self._wrote()

    def delete(self, head: Head) -> bool:
        with self._transaction("IMMEDIATE") as database:
            delete = f"DELETE FROM sessions WHERE {_SAME_SESSION} AND revision = ?"
            deleted = database.execute(delete, (head.id, head.created, time.time(), head.revision)).rowcount
        self._wrote()
        return deleted > 0

    def may_evict(self) -> bool:
        return False

    def ping(self) -> None:
        """Read through a connection of its own, so that a long write delays no health check."""
        if self._path is not None:
            try:
                with self._probe_lock:
                    _head(self._probe, "")
            except _FAILURES as error:
                raise StoreFailure(error) from error

    def close(self) -> None:
        self._closed = True
        self._wake.set()
        self._keeper.join()
        with self._lock, self._probe_lock:
            self._checkpointer.close()
            self._probe.close()
            self._database.close()

    def _connect(self) -> sqlite3.Connection:
        name = ":memory:" if self._path is None else self._path.absolute()
        database = sqlite3.connect(name, BUSY_SECONDS, isolation_level=None, check_same_thread=False)
        for setting in (
            f"page_size = {PAGE_BYTES}",
            f"cache_size = {CACHE_BYTES // PAGE_BYTES}",
            "synchronous = NORMAL",
            "foreign_keys = ON",
            "secure_delete = FAST",  # some builds would otherwise write every freed page again
            "wal_autocheckpoint = 0",
            f"journal_size_limit = {KEPT_LOG_BYTES}",
        ):
            database.execute(f"PRAGMA {setting}")
        return database

    def _prepare(self) -> None:
        with self._transaction("IMMEDIATE") as database:
            if not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
                for statement in _VERSION_1:
                    database.execute(statement)
            if check_layout(database) < 2:
                for statement in _TO_VERSION_2:
                    database.execute(statement)
        deadline = time.monotonic() + BUSY_SECONDS
        while True:  # SQLite does not wait here for another process that is opening a new file too
            try:
                self._database.execute("PRAGMA journal_mode = WAL").fetchone()
                return
            except sqlite3.OperationalError as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.01)

    @contextmanager
    def _transaction(self, kind: str = "DEFERRED") -> Iterator[sqlite3.Connection]:
        try:
            with self._lock, self._database:  # commits or rolls back
                self._database.execute(f"BEGIN {kind}")
                yield self._database
        except _FAILURES as error:
            raise StoreFailure(error) from error

    def _insert(
        self, statement: str, head: Head, parent: bytes, values: tuple[object, ...], size: int
    ) -> bool:
        """One statement is its own transaction, which is the quickest kind."""
        previous = (head.id, head.created, time.time(), head.revision - 1, parent)
        try:
            with self._lock:
                self._database.execute(statement, previous + values)
        except sqlite3.IntegrityError:
            return False
        except _FAILURES as error:
            raise StoreFailure(error) from error
        self._wrote(size)
        return True

    def _wrote(self, size: int = 0) -> None:
        before = self._logged_bytes
        self._logged_bytes += size + PAGES_PER_COMMIT * PAGE_BYTES
        if self._logged_bytes // SYNC_BYTES > before // SYNC_BYTES:
            self._wake.set()

    def _keep_house(self) -> None:
        swept, logged = 0.0, 0
        while not self._closed:
            try:
                if self._log is not None:
                    log_bytes = _sync_log(self._log)
                    idle = 0 < logged == self._logged_bytes
                    if idle or self._logged_bytes >= LONG_LOG_BYTES or log_bytes > KEPT_LOG_BYTES:
                        self._checkpoint()
                else:
                    self._logged_bytes = 0
                if (now := time.time()) - swept > SWEEP_SECONDS:
                    swept = now
                    with self._transaction("IMMEDIATE") as database:
                        if database.execute("DELETE FROM sessions WHERE expires <= ?", (now,)).rowcount:
                            self._wrote()
            except (OSError, StoreFailure) as error:
                _logger.warning("store upkeep failed: %s", error)
            logged = self._logged_bytes
            self._wake.wait(SYNC_SECONDS)
            self._wake.clear()

    def _checkpoint(self) -> None:
        """Copy the write-ahead log into the database, so that the next write starts the log again.

        SQLite before 3.51.3 corrupts the file if a write restarts the log as a checkpoint begins. So
        one connection holds the file's write lock, which stops the writers of every process, while
        another copies. The modes FULL and RESTART would not do: they go on without the lock if it is busy.
        """
        with self._transaction("IMMEDIATE"):
            self._logged_bytes = 0
            self._checkpointer.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchone()


def check_layout(database: sqlite3.Connection) -> int:
    """Return the layout's version."""
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise StoreFailure("it is another program's database")
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > LAYOUT_VERSION:
        raise StoreFailure(f"it has format version {version}, which needs a later release of warmqp")
    return version


def _sync_log(log: str) -> int:
    """Make the commits so far outlast a power cut, without stopping the writers. Return the log's size.

    Closing a file drops the process's POSIX locks on it, but SQLite holds none on the log.
    """
    try:
        with open(log, "r+b", buffering=0) as file:
            os.fsync(file.fileno())
            return os.fstat(file.fileno()).st_size
    except FileNotFoundError:  # nothing has been written yet
        return 0


def _head(database: sqlite3.Connection, session_id: str) -> Head | None:
    query = f"{_HEADS} WHERE id = ? AND expires > ?"
    row = database.execute(query, (session_id, time.time())).fetchone()
    return None if row is None else Head(*row)
