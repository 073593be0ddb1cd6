"""Read a journal, from any process, while it is written or after its writer has died."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeVar, cast

from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.writer import connect, count_rows
from labstation.recordings.records import Attributes, Event, Results, StepRecord

if TYPE_CHECKING:
    from labstation.core.sample import Floats


Value = TypeVar("Value")


class JournalStore:
    """Holds no connection between calls, so that a reader never keeps the journal from being removed."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder

    def _query(self, sql: str, *values: object) -> list[sqlite3.Row]:
        with connect(self._folder.database) as database:
            return database.execute(sql, values).fetchall()

    def meta(self, key: str, otherwise: Value) -> Value:
        found = self._query("SELECT json FROM meta WHERE key = ?", key)
        return cast(Value, json.loads(found[0][0])) if found else otherwise

    def attributes(self) -> Attributes:
        # In this order, a run that ends between the two questions is not taken for a dead one.
        running = self._folder.is_running()
        return Attributes(status="running" if running else "interrupted") | self.meta("attributes", Attributes())

    def columns(self) -> list[str]:
        return [name for name in self.meta("columns", list[str]()) if name]

    def row_count(self) -> int:
        with connect(self._folder.database) as database:
            return count_rows(database)

    def read(self, columns: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        import numpy as np  # Asking for a run's status should not wait for numpy.

        layout: list[str] = self.meta("columns", [])
        blocks = self._query(
            "SELECT first_row, data FROM blocks WHERE first_row < ? AND first_row >= "
            "(SELECT coalesce(max(first_row), 0) FROM blocks WHERE first_row <= ?) ORDER BY first_row",
            stop,
            start,
        )
        offset = blocks[0][0] if blocks else 0
        table = np.frombuffer(b"".join(data for _, data in blocks), "<f8").reshape(-1, len(layout))
        return {name: table[start - offset : stop - offset, layout.index(name)].copy() for name in columns}

    def steps(self, start: int = 0, most: int = -1) -> list[StepRecord]:
        found = self._query("SELECT json FROM steps WHERE step > ? ORDER BY step LIMIT ?", start, most)
        return [StepRecord(*json.loads(text)) for (text,) in found]

    def events(self, start: int = 0, most: int = -1) -> list[Event]:
        found = self._query("SELECT json FROM events WHERE number > ? ORDER BY number LIMIT ?", start, most)
        return [Event(*json.loads(text)) for (text,) in found]

    def event_count(self) -> int:
        return int(self._query("SELECT coalesce(max(number), 0) FROM events")[0][0])

    def setup(self) -> dict[str, str]:
        return dict(self.meta("setup", {}))

    def checkpoint(self) -> dict[str, object]:
        return dict(self.meta("checkpoint", {}))

    def results(self) -> Results:
        return {}
