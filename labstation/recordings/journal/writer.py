"""Write a run to SQLite as it happens. The disk is touched only by a thread of its own."""

import json
import os
import queue
import shutil
import sqlite3
import struct
import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

from labstation.core.errors import Location, StorageError
from labstation.recordings.durable import sync_folder
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.records import Event, StepRecord

_SCHEMA = """
CREATE TABLE meta (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE blocks (first_row INTEGER PRIMARY KEY, rows INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE steps (step INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE events (number INTEGER PRIMARY KEY, json TEXT NOT NULL);
"""
_BACKLOG = 24
_GONE = "its folder or disk has gone"
RESERVE_BYTES = 8_000_000
"""A run ends while this much is free, so that its ending can still be written."""


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass
class Batch:
    """Committed as one, so that the saved state always matches the saved rows."""

    data: bytearray = field(default_factory=bytearray)
    steps: list[StepRecord] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    meta: Mapping[str, object] = field(default_factory=dict)


class Journal:
    def __init__(
        self, database: Path, columns: Sequence[str], patience_s: float = 0.0, rescue: Path | None = None
    ) -> None:
        """Add to a journal, which is created if need be. A column with an empty name is padding.

        `patience_s` is how long `sync` may wait for a disk that has fallen behind. A real bench
        cannot wait at all. If the journal is deleted while open, it is copied to be that of the recording `rescue`.
        """
        self._database = database
        self._layout = struct.Struct(f"<{len(columns)}d")
        self._pack = self._layout.pack
        self._patience_s = patience_s
        self._batch = Batch()
        self._queue: queue.Queue[Batch | None] = queue.Queue(_BACKLOG)
        self._failure: object = None
        self._shortage = ""
        self._rescue, self._is_gone, self._is_rescued = rescue, False, False
        if not database.exists():
            create(database, columns, [])
        with _storing(database):
            self._connection = _open_to_write(database)
            self._rows = count_rows(self._connection)
        self._writer = threading.Thread(target=self._write, name="journal", daemon=True)
        self._writer.start()

    def append(self, row: Sequence[float]) -> None:
        self._batch.data += self._pack(*row)

    def add_step(self, record: StepRecord) -> None:
        """A later record of the same step replaces the earlier one."""
        self._batch.steps.append(record)

    def add_event(self, event: Event) -> None:
        self._batch.events.append(event._replace(utc=event.utc or utc_now()))

    def sync(self, **meta: object) -> None:
        """Hand what has gathered to the writer, with these values, which nobody may change after."""
        if self._is_gone:
            raise StorageError(f"the journal cannot be written ({_GONE})")
        if self._shortage:
            raise StorageError(self._shortage, "Free some space, then resume the run.")
        self._hand_over(meta)

    def close(self, limit_s: float = 60.0, **meta: object) -> None:
        """Sync a last time, and return when everything is on disk."""
        self._patience_s = limit_s
        try:
            self._hand_over(meta)
        finally:
            with suppress(queue.Full):
                self._queue.put(None, timeout=limit_s)
            self._writer.join(limit_s)
            if self._is_gone:
                raise self._loss()
        if self._failure or self._writer.is_alive():
            raise _error(self._database, self._failure or "the disk has stopped answering")

    def _loss(self) -> StorageError:
        remedy = "The recording is LOST, unless its folder was only moved or its disk can be brought back."
        if self._is_rescued:
            remedy = f'What was recorded has been rescued: labstation recover "{self._rescue}"'
        return StorageError(f"the journal cannot be written ({_GONE})", remedy, Location(str(self._database)))

    def _hand_over(self, meta: Mapping[str, object]) -> None:
        if self._failure:
            raise _error(self._database, self._failure)
        self._batch.meta = meta
        try:
            self._queue.put(self._batch, timeout=self._patience_s)
        except queue.Full:
            raise _error(self._database, self._failure or "the disk has stopped answering") from None
        self._batch = Batch()

    def _write(self) -> None:
        while (batch := self._queue.get()) is not None:
            if self._failure is None:
                try:
                    self._rows += _commit(self._connection, batch, self._rows, self._layout.size)
                    self._look_at_disk()
                except Exception as error:
                    self._failure = error
        self._is_gone = self._is_gone or not os.path.exists(self._database)
        if self._is_gone and self._rescue:
            with suppress(sqlite3.Error, OSError):
                _copy(self._connection, RunFolder(self._rescue))
                self._is_rescued = True
        with suppress(sqlite3.Error):
            self._connection.close()

    def _look_at_disk(self) -> None:
        # A file that was deleted can be written and read for as long as it stays open, and is then lost.
        if not self._database.exists():
            self._is_gone = True
        elif (free := shutil.disk_usage(self._database.parent).free) < RESERVE_BYTES:
            self._shortage = f"the disk is nearly full ({free / 1e6:.1f} MB free)"


def create(database: Path, columns: Sequence[str], batches: Iterable[Batch]) -> None:
    """Make a journal that holds these batches. It appears whole or not at all."""
    draft = database.with_suffix(".draft")
    with _storing(database):
        for ending in ("-wal", "-shm"):
            Path(f"{database}{ending}").unlink(missing_ok=True)
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as connection:
            connection.executescript(f"PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF; {_SCHEMA}")
            rows = _commit(connection, Batch(meta={"columns": list(columns)}), 0, 1)
            for batch in batches:
                rows += _commit(connection, batch, rows, 8 * len(columns))
            connection.executescript("PRAGMA journal_mode=WAL;")
        _put_in_place(draft, database)


def _put_in_place(draft: Path, database: Path) -> None:
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.rename(database)
    sync_folder(database.parent)


def _copy(connection: sqlite3.Connection, folder: RunFolder) -> None:
    folder.path.mkdir(0o700, parents=True)
    for parent in folder.path.parents[:3]:
        sync_folder(parent)
    with closing(sqlite3.connect(draft := folder.database.with_suffix(".draft"))) as copy:
        connection.backup(copy)
    _put_in_place(draft, folder.database)


def amend(database: Path, batch: Batch) -> None:
    """Add steps, events and values to a journal that no run is writing."""
    with _storing(database), closing(_open_to_write(database)) as connection:
        _commit(connection, batch, 0, 1)


def connect(database: Path) -> closing[sqlite3.Connection]:
    return closing(_open(database))


def _open(database: Path) -> sqlite3.Connection:
    # Never read-only: after a crash SQLite must be free to rebuild its index of the log.
    # The URI's host is left empty, as SQLite accepts no other: a network share goes in its path.
    path = database.absolute().as_posix()
    uri = f"file://{'' if path.startswith('/') else '/'}{quote(os.fsencode(path), safe='/:')}?mode=rw"
    return sqlite3.connect(uri, uri=True, timeout=5, check_same_thread=False)


def _open_to_write(database: Path) -> sqlite3.Connection:
    connection = _open(database)
    connection.executescript("PRAGMA synchronous=FULL; PRAGMA fullfsync=ON;")
    return connection


def _commit(connection: sqlite3.Connection, batch: Batch, first_row: int, row_bytes: int) -> int:
    rows = len(batch.data) // row_bytes
    with connection as database:
        if rows:
            database.execute("INSERT INTO blocks VALUES (?, ?, ?)", (first_row, rows, batch.data))
        steps = {step.step: step for step in batch.steps}
        database.executemany("REPLACE INTO steps VALUES (?, ?)", [(n, json.dumps(s)) for n, s in steps.items()])
        database.executemany("INSERT INTO events (json) VALUES (?)", [(json.dumps(e),) for e in batch.events])
        database.executemany("REPLACE INTO meta VALUES (?, ?)", [(k, json.dumps(v)) for k, v in batch.meta.items()])
    return rows


@contextmanager
def _storing(database: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, OSError) as error:
        raise _error(database, error) from None


def _error(database: Path, cause: object) -> StorageError:
    remedy = "Check the disk and its free space. What was saved is kept for 'labstation recover' or 'resume'."
    return StorageError(f"the journal cannot be written ({cause})", remedy, Location(str(database)))


def count_rows(database: sqlite3.Connection) -> int:
    last = database.execute("SELECT first_row + rows FROM blocks ORDER BY first_row DESC LIMIT 1").fetchone()
    return int(last[0]) if last else 0
