"""Read a table of samples that something else recorded."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from labstation.core import units
from labstation.core.errors import InputError, Location
from labstation.core.library import Source
from labstation.core.tables import parse_table
from labstation.core.text_files import read_text
from labstation.recordings.memory_store import MemoryStore
from labstation.recordings.records import Store

LARGEST_MB = 200
_KNOWN: dict[str, tuple[units.Dimension, *tuple[str, ...]]] = {
    "time_s": (units.TIME, "time", "test time"),
    "current_a": (units.CURRENT, "current"),
    "voltage_v": (units.VOLTAGE, "voltage"),
    "temperature_c": (units.TEMPERATURE, "temperature"),
    "pressure_pa": (units.PRESSURE, "pressure"),
}


def read_foreign(path: Path) -> Store:
    """A table's numeric columns. Consumers ask for those they need with `require_columns`."""
    table = parse_table(Source(str(path), read_text(path, LARGEST_MB)))
    columns, used = {}, set()
    for name, (dimension, *spellings) in _KNOWN.items():
        if found := table.find(dimension, *spellings):
            columns[name] = table.numbers(found[0], dimension, found[1])
            used.add(found[0])
    for index, heading in enumerate(table.headings):
        name = re.sub(r"[^a-z0-9]+", "_", heading.lower()).strip("_")
        if name and index not in used and name not in columns:
            with suppress(InputError):
                columns[name] = table.numbers(index)

    if not columns:
        raise InputError("its columns have no names", "Head them time_s, current_a and voltage_v.", Location(str(path)))
    if "time_s" not in columns:
        return MemoryStore(columns)
    time_s = columns["time_s"]
    wrong = ~np.isfinite(time_s) | (np.diff(time_s, prepend=time_s[0]) < 0)
    if wrong.any():
        where = Location(str(path), table.lines[int(wrong.argmax())])
        raise InputError("the time is missing or runs backwards", "Give the time since the test began.", where)
    attributes = {"status": "completed", "ah_source": "counter" if "ah" in columns else "integrated"}
    if "current_a" in columns:
        current_a = np.nan_to_num(columns["current_a"])
        passed_as = np.diff(time_s) * (current_a[1:] + current_a[:-1]) / 2
        columns.setdefault("ah", np.concatenate([[0.0], np.cumsum(passed_as)]) / units.HOUR_S)
    for name in ("step", "cycle"):
        columns[name] = np.nan_to_num(columns.get(name, np.ones_like(time_s)))
    return MemoryStore(columns, attributes)
