"""A recording held in memory."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from labstation.core.sample import Floats
from labstation.recordings.records import Attributes, Event, Results, StepRecord


@dataclass
class MemoryStore:
    table: dict[str, Floats]
    root_attributes: Attributes = field(default_factory=lambda: Attributes(status="completed"))
    step_records: list[StepRecord] = field(default_factory=list)
    event_records: list[Event] = field(default_factory=list)
    setup_texts: dict[str, str] = field(default_factory=dict)
    result_trees: Results = field(default_factory=dict)

    def attributes(self) -> Attributes:
        return self.root_attributes.copy()

    def columns(self) -> list[str]:
        return list(self.table)

    def row_count(self) -> int:
        return len(next(iter(self.table.values()), ()))

    def read(self, columns: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        return {name: self.table[name][start:stop] for name in columns}

    def steps(self, start: int = 0, most: int = -1) -> list[StepRecord]:
        return self.step_records[start : None if most < 0 else start + most]

    def events(self, start: int = 0, most: int = -1) -> list[Event]:
        return self.event_records[start : None if most < 0 else start + most]

    def setup(self) -> dict[str, str]:
        return dict(self.setup_texts)

    def checkpoint(self) -> dict[str, object]:
        return {}

    def results(self) -> Results:
        return dict(self.result_trees)
