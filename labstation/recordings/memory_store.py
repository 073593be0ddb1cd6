"""A recording held in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from labstation.core.sample import Floats
from labstation.recordings.records import Event, StepRecord


@dataclass
class MemoryStore:
    table: dict[str, Floats]
    root_attributes: dict[str, Any] = field(default_factory=lambda: {"status": "completed"})
    step_records: list[StepRecord] = field(default_factory=list)
    event_records: list[Event] = field(default_factory=list)
    setup_texts: dict[str, str] = field(default_factory=dict)
    result_trees: dict[str, Any] = field(default_factory=dict)

    def attributes(self) -> dict[str, Any]:
        return dict(self.root_attributes)

    def columns(self) -> list[str]:
        return list(self.table)

    def row_count(self) -> int:
        return len(next(iter(self.table.values()), ()))

    def read(self, columns: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        return {name: self.table[name][start:stop] for name in columns}

    def steps(self, start: int = 0) -> list[StepRecord]:
        return self.step_records[start:]

    def events(self, start: int = 0) -> list[Event]:
        return self.event_records[start:]

    def setup(self) -> dict[str, str]:
        return dict(self.setup_texts)

    def checkpoint(self) -> dict[str, Any]:
        return {}

    def results(self) -> dict[str, Any]:
        return dict(self.result_trees)
