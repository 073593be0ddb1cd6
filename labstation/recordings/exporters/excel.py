"""An Excel summary."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path

import numpy as np
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from labstation.core.spreadsheets import printable_cell
from labstation.recordings.cycles import cycle_table
from labstation.recordings.exporters.samples import Columns, Progress, plain_blocks
from labstation.recordings.exporters.summaries import events_table, steps_table
from labstation.recordings.records import Store

MOST_SAMPLE_CELLS = 250_000
_MOST_ROWS = 1_048_575
_WIDEST = 70


def write_excel(store: Store, path: Path, progress: Progress) -> list[str]:
    book, notes = Workbook(write_only=True), []
    values, tables = _results(store.results())
    described = {**store.attributes(), "rows": store.row_count(), **values}
    sheets: dict[str, Columns] = {"Summary": {"name": list(described), "value": list(described.values())}}
    if {"time_s", "current_a", "voltage_v", "cycle"} <= set(store.columns()):
        sheets["Cycles"] = dict(cycle_table(store))
    for title, table in (sheets | {"Steps": steps_table(store), "Events": events_table(store)} | tables).items():
        _add_sheet(book, title, [table])
        if len(next(iter(table.values()))) > _MOST_ROWS:
            notes.append(f"The sheet {title} stops at Excel's limit of rows. A .csv holds them all.")
    if store.row_count() * len(store.columns()) <= MOST_SAMPLE_CELLS:
        _add_sheet(book, "Samples", plain_blocks(store, progress))
    else:
        notes.append("The samples are too many for a summary, and are left out. A .csv holds them all.")
    book.save(path)
    return notes


def _results(tree: Mapping[str, object], prefix: str = "") -> tuple[dict[str, object], dict[str, Columns]]:
    """The single values and the tables among the analyses' results."""
    values: dict[str, object] = {}
    tables: dict[str, Columns] = {}
    for name, value in tree.items():
        if not isinstance(value, Mapping):
            if not isinstance(value, np.ndarray | list):
                values[prefix + name] = value
            elif len(value) and isinstance(value[0], str):
                values[prefix + name] = " ".join(value)
        elif (
            value and all(np.ndim(column) == 1 for column in value.values()) and len(set(map(len, value.values()))) == 1
        ):
            tables[prefix + name] = dict(value)
        else:
            more_values, more_tables = _results(value, f"{prefix}{name} ")
            values, tables = values | more_values, tables | more_tables
    return values, tables


def _add_sheet(book: Workbook, title: str, parts: Iterable[Columns]) -> None:
    sheet = book.create_sheet(re.sub(r"[^\w -]", " ", title)[:29])
    sheet.freeze_panes = "A2"
    for index, block in enumerate(parts):
        if not index:
            for at, (name, column) in enumerate(block.items(), 1):
                longest = max((len(value) for value in column[:200] if isinstance(value, str)), default=0)
                sheet.column_dimensions[get_column_letter(at)].width = min(max(len(name), longest, 10) + 2, _WIDEST)
            sheet.append(list(_cells(sheet, block, Font(bold=True))))
        for row in islice(zip(*block.values(), strict=True), _MOST_ROWS):
            sheet.append(list(_cells(sheet, row)))


def _cells(sheet: Worksheet, values: Iterable[object], font: Font | None = None) -> Iterator[object]:
    for value in values:
        value = value.item() if isinstance(value, np.generic) else value
        if isinstance(value, int | float):
            yield value if math.isfinite(value) else None
            continue
        cell = WriteOnlyCell(sheet, printable_cell(str(value)))
        # Typed as text it is no formula, and the prefix keeps it so when someone edits the cell.
        cell.data_type, cell.quotePrefix = "s", True
        cell.font = font or Font()
        yield cell if cell.value else None
