"""The samples as CSV or Parquet, under our names or those of the Battery Data Format."""

from __future__ import annotations

import csv
import datetime
import gzip
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from labstation.core.extras import import_extra
from labstation.core.spreadsheets import safe_cell
from labstation.recordings.records import Column, Store, blocks, require_columns

Columns = dict[str, Column]
Progress = Callable[[float], None]

BDF_LABELS = {
    "time_s": "Test Time / s",
    "voltage_v": "Voltage / V",
    "current_a": "Current / A",
    "unix_time_s": "Unix Time / s",
    "cycle": "Cycle Count / 1",
    "step": "Step Count / 1",
    "step_id": "Step ID",
    "chamber_c": "Ambient Temperature / degC",
    "temperature_c": "Surface Temperature / degC",
    "ah": "Net Capacity / Ah",
    "charge_ah": "Charging Capacity / Ah",
    "discharge_ah": "Discharging Capacity / Ah",
    "wh": "Net Energy / Wh",
    "charge_wh": "Charging Energy / Wh",
    "discharge_wh": "Discharging Energy / Wh",
    "frequency_hz": "Frequency / Hz",
    "z_real_ohm": "Real Impedance / ohm",
    "z_imag_ohm": "Imaginary Impedance / ohm",
}
_WHOLE = ("step", "cycle")
_BLOCK_CELLS = 400_000


def sample_blocks(store: Store, columns: Sequence[str], progress: Progress) -> Iterator[Columns]:
    """At least one block, of the rows that a live run had at the start."""
    total, done = store.row_count(), 0
    for block in blocks(store, columns, _BLOCK_CELLS // len(columns)) if total else [store.read(columns, 0, 0)]:
        yield {name: values.astype(np.int64) if name in _WHOLE else values for name, values in block.items()}
        done += len(block[columns[0]])
        progress(min(done / max(total, 1), 1.0))


def plain_blocks(store: Store, progress: Progress) -> Iterator[Columns]:
    """With the estimates beside the samples and, if the run has notes, each on the row where it was made."""
    notes = [event for event in store.events() if event.kind == "note"]
    parts = sample_blocks(store, store.columns(), progress)
    block: Columns | None = next(parts)
    has_notes = bool(notes)
    while block is not None:
        following = next(parts, None)
        if has_notes:
            time_s = np.asarray(block["time_s"])
            texts = [""] * len(time_s)
            while notes and len(time_s) and (following is None or notes[0].time_s <= time_s[-1]):
                row = min(int(np.searchsorted(time_s, notes[0].time_s)), len(time_s) - 1)
                texts[row] = f"{texts[row]} | {notes.pop(0).message}" if texts[row] else notes.pop(0).message
            block["note"] = texts
        yield {flat_name(name): values for name, values in block.items()}
        block = following


def flat_name(column: str) -> str:
    return column.replace("/", "_").replace("-", "_")


def bdf_blocks(store: Store, progress: Progress) -> Iterator[Columns]:
    """Channels for which the format has no label follow under their own names."""
    require_columns(store, "time_s", "voltage_v", "current_a", purpose="the Battery Data Format")
    start = store.attributes().get("start_utc")
    for block in sample_blocks(store, [name for name in store.columns() if "/" not in name], progress):
        # A simulation's time is not the wall clock's.
        if start and "unix_time_s" not in block and not store.attributes().get("simulated"):
            block["unix_time_s"] = np.round(
                datetime.datetime.fromisoformat(start).timestamp() + np.asarray(block["time_s"]), 6
            )
        yield {label: block.pop(name) for name, label in BDF_LABELS.items() if name in block} | block


def _opened(path: Path, compressed: bool, encoding: str) -> TextIO:
    if compressed:
        return gzip.open(path, "wt", 3, encoding=encoding, errors="replace", newline="")
    return path.open("w", encoding=encoding, errors="replace", newline="")


def write_csv(
    parts: Iterable[Mapping[str, Column]], path: Path, compressed: bool, texts: Iterable[object] = ()
) -> None:
    """Every number has the digits that give it back exactly. What is missing is an empty cell.

    Excel reads UTF-8 only after a byte-order mark, which trips simpler readers. So the file has one
    only if it is needed for `texts`, its headings and words.
    """
    is_ascii = all(text.isascii() for text in texts if isinstance(text, str))
    with _opened(path, compressed, "utf-8" if is_ascii else "utf-8-sig") as file:
        writer = csv.writer(file, lineterminator="\n")
        for index, block in enumerate(parts):
            if not index:
                writer.writerow(map(safe_cell, block))
            writer.writerows(zip(*map(_cells, block.values()), strict=True))


def _cells(values: Column) -> list[object]:
    if not isinstance(values, np.ndarray) or values.dtype.kind in "OU":
        return [None if value != value else safe_cell(value) for value in values]
    cells: list[object] = values.tolist()
    return [None if value != value else value for value in cells] if np.isnan(values).any() else cells


def write_parquet(parts: Iterable[Mapping[str, Column]], path: Path) -> None:
    arrow, parquet = (import_extra(name, "formats", "Writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))
    tables = (arrow.table(block) for block in parts)
    first = next(tables)
    with parquet.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for table in tables:
            writer.write_table(table)
