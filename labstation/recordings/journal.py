"""Write a run to SQLite as it happens. The disk is touched only by a thread of its own."""

from __future__ import annotations

import json
import queue
import sqlite3
import struct
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from labstation.core.errors import Location, StorageError
from labstation.recordings.records import Event, StepRecord

_SCHEMA = """
CREATE TABLE meta (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE blocks (first_row INTEGER PRIMARY KEY, rows INTEGER NOT NULL, data BLOB NOT NULL);
CREATE TABLE steps (step INTEGER PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE events (number INTEGER PRIMARY KEY, json TEXT NOT NULL);
"""
_BACKLOG = 24


def utc_now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@dataclass
class _Batch:
    """Committed as one, so that the saved state always matches the saved rows."""

    data: bytearray = field(default_factory=bytearray)
    steps: list[StepRecord] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    meta: Mapping[str, Any] = field(default_factory=dict)


class Journal:
    def __init__(self, database: Path, columns: Sequence[str], patience_s: float = 0.0) -> None:
        """Open a journal, new or to be carried on. A column with an empty name is padding.

        `patience_s` is how long `sync` may wait for a disk that has fallen behind. A real bench
        cannot wait at all.
        """
        self._where = Location(str(database))
        self._layout = struct.Struct(f"<{len(columns)}d")
        self._pack = self._layout.pack
        self._patience_s = patience_s
        self._batch = _Batch()
        self._queue: queue.Queue[_Batch | None] = queue.Queue(_BACKLOG)
        self._failure: Exception | None = None
        try:
            self._connection = sqlite3.connect(database, check_same_thread=False, timeout=5)
            self._connection.executescript("PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL;")
            if not self._connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                self._connection.executescript(f"BEGIN; {_SCHEMA} COMMIT;")
            self._rows = count_rows(self._connection)
            self._commit(_Batch(meta={"columns": list(columns)}))
        except sqlite3.Error as error:
            raise self._error(error) from None
        self._writer = threading.Thread(target=self._write, name="journal", daemon=True)
        self._writer.start()

    def append(self, row: Sequence[float]) -> None:
        self._batch.data += self._pack(*row)

    def add_step(self, record: StepRecord) -> None:
        """A later record of the same step replaces the earlier one."""
        self._batch.steps.append(record)

    def add_event(self, event: Event) -> None:
        self._batch.events.append(event._replace(utc=event.utc or utc_now()))

    def sync(self, **meta: Any) -> None:
        """Hand what has gathered to the writer, with these values, which nobody may change after."""
        if self._failure:
            raise self._error(self._failure)
        self._batch.meta = meta
        try:
            self._queue.put(self._batch, timeout=self._patience_s)
        except queue.Full:
            raise self._error(self._failure or "the disk has stopped answering") from None
        self._batch = _Batch()

    def close(self, limit_s: float = 60.0, **meta: Any) -> None:
        """Sync a last time, and return when everything is on disk."""
        self._patience_s = limit_s
        try:
            self.sync(**meta)
        finally:
            with suppress(queue.Full):
                self._queue.put(None, timeout=limit_s)
            self._writer.join(limit_s)
        if self._failure or self._writer.is_alive():
            raise self._error(self._failure or "the disk has stopped answering")

    def _write(self) -> None:
        while (batch := self._queue.get()) is not None:
            if self._failure is None:
                try:
                    self._commit(batch)
                except Exception as error:
                    self._failure = error
        with suppress(sqlite3.Error):
            self._connection.close()

    def _commit(self, batch: _Batch) -> None:
        rows = len(batch.data) // self._layout.size
        with self._connection as database:
            if rows:
                database.execute("INSERT INTO blocks VALUES (?, ?, ?)", (self._rows, rows, batch.data))
            database.executemany("REPLACE INTO steps VALUES (?, ?)", [(s.step, json.dumps(s)) for s in batch.steps])
            database.executemany("INSERT INTO events (json) VALUES (?)", [(json.dumps(e),) for e in batch.events])
            database.executemany("REPLACE INTO meta VALUES (?, ?)", [(k, json.dumps(v)) for k, v in batch.meta.items()])
        self._rows += rows

    def _error(self, cause: object) -> StorageError:
        return StorageError(
            f"the journal cannot be written ({cause})", "Check the disk and its free space.", self._where
        )


def count_rows(database: sqlite3.Connection) -> int:
    last = database.execute("SELECT first_row + rows FROM blocks ORDER BY first_row DESC LIMIT 1").fetchone()
    return int(last[0]) if last else 0
