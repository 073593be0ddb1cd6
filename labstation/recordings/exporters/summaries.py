"""A recording's small tables, as columns."""

from __future__ import annotations

from collections.abc import Sequence

from labstation.recordings.doubts import step_flags
from labstation.recordings.exporters.samples import Columns
from labstation.recordings.records import Event, StepRecord, Store


def _columns(fields: Sequence[str], rows: Sequence[tuple[object, ...]]) -> Columns:
    return {name: [row[index] for row in rows] for index, name in enumerate(fields)}


def steps_table(store: Store) -> Columns:
    """With a column of flags where any step has one."""
    steps = store.steps()
    flags = step_flags(steps, store.events())
    return _columns(StepRecord._fields, steps) | ({"flag": flags} if any(flags) else {})


def events_table(store: Store) -> Columns:
    return _columns(Event._fields, store.events())
