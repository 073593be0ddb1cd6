"""Read samples that something else recorded.

The first pass turns cells into numbers. Units, sign and the kind of time are then decided on a sample
of the whole file, and the second pass applies them. Neither holds more than a block in memory.
"""

from __future__ import annotations

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from labstation.core.errors import InputError, Location, quoted
from labstation.core.sample import Floats
from labstation.recordings.importers.by_cycle import summary_of
from labstation.recordings.importers.column_file import ColumnFileStore
from labstation.recordings.importers.columns import ESSENTIAL, assign
from labstation.recordings.importers.differences import take_differences
from labstation.recordings.importers.electrical import Electrical
from labstation.recordings.importers.file_types import opened
from labstation.recordings.importers.impedance import Impedance
from labstation.recordings.importers.labels import MOST_NOTES
from labstation.recordings.importers.leaps import Leaps
from labstation.recordings.importers.options import Findings, ImportOptions, NeedsOption
from labstation.recordings.importers.overlaps import drop_overlaps
from labstation.recordings.importers.reading import Columns, Raw, Reader
from labstation.recordings.importers.steps import Steps
from labstation.recordings.importers.timeline import LOOKAHEAD_ROWS, Timeline
from labstation.recordings.importers.vendors import Vendor
from labstation.recordings.records import Attributes, Event, Store

Progress = Callable[[float], None]
"""Is given the share done, from 0 to 1. Whatever it raises cancels the work, and reaches the caller."""

_BLOCK_CELLS = 1_000_000
_FIRST_PASS = 0.85
_LEADING = ("time_s", "current_a", "voltage_v", "temperature_c")


def import_store(path: Path, options: ImportOptions | None = None, progress: Progress | None = None) -> Store:
    """Whatever columns the file has; consumers ask for theirs with `require_columns`.

    What was understood, assumed and found wrong is in the events `import`, `assumed` and `warning`.
    """
    takes_options, options, findings = options is not None, options or ImportOptions(), Findings()
    tell = progress or (lambda share: None)
    try:
        with opened(path, options, findings) as file:
            roles = assign(file.table, file.vendor, options, findings)
            reader = Reader(file.table, file.vendor, roles, options, findings)
            raw = reader.run(lambda: tell(_FIRST_PASS * file.share_read()))
        take_differences(raw, findings)
        drop_overlaps(raw, findings)
        store = summary_of(raw, findings) or _convert(
            raw, file.vendor, options, findings, lambda share: tell(_FIRST_PASS + share * (1 - _FIRST_PASS))
        )
    except InputError as error:
        error.where = Location(str(path), error.where.line if error.where else 0)
        if isinstance(error, NeedsOption) and not takes_options:
            error.remedy += " Give options to labstation import FILE --out RUN.h5, and then use that recording."
        raise
    store.root_attributes |= {"imported_from": path.name, "source_format": file.vendor.name}
    if preamble := "\n".join("\t".join(cells).rstrip() for cells in file.table.preamble).strip():
        store.setup_texts["preamble"] = preamble
    named = [f"{role} is {quoted(raw.roles[role].heading)}" for role in ESSENTIAL if role in raw.roles]
    if raw.notes:
        count = len(store.event_records)
        findings.understood(f"Remarks that were kept as notes: {count:,}.")
        if count < len(raw.notes):
            findings.warn(f"Remarks were left out: a row with no time holds none, and {MOST_NOTES:,} are kept at most.")
    findings.insert(0, ("import", f"Read as {file.vendor.name}{': ' if named else ''}{', '.join(named)}."))
    first_s = float(store.read(["time_s"], 0, 1)["time_s"][0]) if "time_s" in store.columns() else 0.0
    store.event_records[:0] = [Event(first_s, kind, message) for kind, message in findings]
    return store


def log_warnings(store: Store, path: Path) -> None:
    """Whoever opens a file without importing it must still learn what was assumed or mended."""
    for event in store.events():
        if event.kind in ("assumed", "warning"):
            logging.getLogger("labstation").warning("%s: %s: %s", event.kind, path, event.message)


def _convert(raw: Raw, vendor: Vendor, options: ImportOptions, findings: Findings, tell: Progress) -> ColumnFileStore:
    worked_on = [name for name in raw.stored.columns if name in raw.roles or name == "line" or name.endswith("-first")]
    sample = raw.stored.sample(worked_on)
    steps = Steps(raw, sample, vendor, findings)
    found = Timeline(raw, sample, options, findings)
    timeline = found if found.source else None
    electrical = Electrical(raw, sample, timeline, vendor, options, findings)
    impedance = Impedance(raw, vendor, findings)
    del sample
    if timeline:
        timeline.describe()
    leaps = Leaps(raw, found, electrical.ah_source == "counter", findings)
    notes = sorted(raw.notes[:MOST_NOTES])
    store, names = ColumnFileStore({}), [*worked_on, *raw.channels]
    size = _BLOCK_CELLS // max(len(names), 10)
    timed_by = timeline.source if timeline and timeline.source in worked_on else ""
    for start in range(0, raw.stored.rows, size):
        block = leaps.mended(raw.stored.read(names, start, start + size))
        ahead = np.empty(0)
        if timed_by:
            following = raw.stored.read([timed_by, "line"], start + size, start + size + LOOKAHEAD_ROWS)
            ahead = leaps.mended(following)[timed_by]
            if not (has_time := np.isfinite(block[timed_by])).all():
                block = {name: values[has_time] for name, values in block.items()}
        if len(block["line"]):
            changes = steps.changes(block)
            columns = timeline.convert(block, ahead, changes) if timeline else {}
            columns |= electrical.convert(block, columns.get("time_s"), changes)
            if timeline:
                columns |= steps.convert(block, changes)
            else:
                columns |= {role: np.nan_to_num(block[role]) for role in ("step", "cycle") if role in raw.roles}
            columns |= {_free(name, columns): block[key] for key, name in raw.channels.items()}
            columns |= impedance.convert(columns)
            if not columns:
                raise InputError("it has no column of numbers", "Check that it is the right file.")
            store.event_records += _notes_at(notes, block["line"], columns.get("time_s"))
            store.stored.append({name: columns[name] for name in _LEADING if name in columns} | columns)
        tell(min(start + size, raw.stored.rows) / raw.stored.rows)
    attributes: Attributes = timeline.finish() if timeline else {}
    if "ah" in store.columns():
        attributes["ah_source"] = electrical.ah_source if timeline and "current_a" in store.columns() else "counter"
    _report_gaps(raw, timed_by, findings)
    store.root_attributes |= attributes
    steps.describe(store)
    return store


def _notes_at(notes: list[tuple[int, str]], lines: Floats, time_s: Floats | None) -> list[Event]:
    rows = np.minimum(np.searchsorted(lines, [line for line, _ in notes]), len(lines) - 1)
    return [
        Event(0.0 if time_s is None else float(time_s[row]), "note", text)
        for row, (line, text) in zip(rows, notes, strict=True)
        if lines[row] == line
    ]


def _free(name: str, columns: Columns) -> str:
    return f"file_{name}" if name in columns else name


def _report_gaps(raw: Raw, timed_by: str, findings: Findings) -> None:
    if timed_by and (missing := raw.extents[timed_by].missing):
        findings.warn(f"Rows with no time were left out: {missing:,}.")
    for role in ("current", "voltage"):
        if role in raw.roles and (missing := raw.extents[role].missing):
            findings.warn(f"Rows with no {role}: {missing:,}. They hold NaN there.")
