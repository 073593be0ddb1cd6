"""A MATLAB file: one column vector for each sample column, and a struct for each small table."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
from scipy.io import savemat

from labstation.core.errors import InputError
from labstation.recordings.exporters.samples import Columns, Progress
from labstation.recordings.exporters.summaries import events_table, steps_table
from labstation.recordings.records import Store

_MOST_ROWS = 250_000_000
"""A variable may hold 2 GB."""


def write_matlab(store: Store, path: Path, progress: Progress) -> None:
    rows, columns = store.row_count(), store.columns()
    if rows > _MOST_ROWS:
        raise InputError("it is too long for a .mat file", "MATLAB's h5read opens the recording itself.")
    small = {"steps": _struct(steps_table(store)), "events": _struct(events_table(store))}
    small["attributes"] = {_name(name): value for name, value in store.attributes().items()}
    with path.open("wb") as file:
        # Each further call adds to the file, so memory holds one column at a time.
        for done, column in enumerate(columns, 1):
            name = _name(column) + "_" * (column in small)
            savemat(file, {name: store.read([column], 0, rows)[column]}, oned_as="column")
            progress(done / len(columns))
        savemat(file, small, oned_as="column", long_field_names=True)


def _name(text: str) -> str:
    name = re.sub(r"[^A-Za-z0-9_]", lambda odd: "_" if odd[0].isascii() else f"u{ord(odd[0]):x}", text)
    return (name if name[:1].isalpha() else f"x{name}")[:63]


def _struct(table: Columns) -> dict[str, object]:
    return {
        name: np.array(values, dtype=object if len(values) and isinstance(values[0], str) else np.float64)
        for name, values in table.items()
    }
