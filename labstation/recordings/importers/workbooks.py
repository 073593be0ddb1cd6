"""Find the records among the sheets of an Excel workbook."""

from __future__ import annotations

import datetime
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from labstation.core.errors import InputError, quoted, suggest
from labstation.core.extras import import_extra
from labstation.core.tables.layout import Row
from labstation.core.tables.reading import Block, Table, table_of_rows
from labstation.core.tables.times import DurationReader, holds_dates, holds_durations, read_dates
from labstation.recordings.importers.options import Findings
from labstation.recordings.importers.quantities import knows, ranks

if TYPE_CHECKING:
    from xlrd.sheet import Sheet

Sheets = dict[str, Iterator[tuple[object, ...]]]
_SUMMARY = re.compile(r"statis|summary|info|^(cycle|step)s?(_|$)", re.IGNORECASE)
_AUXILIARY = re.compile(r"aux|detail(temp|vol)", re.IGNORECASE)
_RECORD_NUMBER = re.compile(r"datapoint|record(index|number|id|serialnumber)?")


def xlsx_sheets(file: BinaryIO) -> Sheets:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Cyclers' workbooks lack styles, which does not matter here.
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # Neware states a size of one cell.
    return {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}


def xls_sheets(file: BinaryIO) -> Sheets:
    xlrd = import_extra("xlrd", "formats", "Reading an .xls workbook")
    book = xlrd.open_workbook(file_contents=file.read(), logfile=io.StringIO())

    def rows(sheet: Sheet) -> Iterator[tuple[object, ...]]:
        for cells in sheet.get_rows():
            yield tuple(
                xlrd.xldate_as_datetime(cell.value, book.datemode) if cell.ctype == xlrd.XL_CELL_DATE else cell.value
                for cell in cells
            )

    return {sheet.name: rows(sheet) for sheet in book.sheets()}


def _text(value: object) -> str:
    """A cell as a text export would have it."""
    if isinstance(value, datetime.datetime) and value.year < 1904:
        # Excel shows a duration of over a day as a date in 1900, which it takes for a leap year.
        value = value - datetime.datetime(1899, 12, 31 if value < datetime.datetime(1900, 3, 1) else 30)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, float):
        # With an exponent, 1.234 cannot be taken for a thousand and more.
        return repr(value) + ("" if "e" in repr(value) or not np.isfinite(value) else "e0")
    return "" if value is None else str(value)


def _table(file: str, rows: Iterator[tuple[object, ...]]) -> Table | None:
    with suppress(InputError):
        return table_of_rows(
            file, (Row(line, [_text(value) for value in row] or [""]) for line, row in enumerate(rows, 1)), knows
        )
    return None


def _merit(name: str, table: Table) -> tuple[bool, bool, int]:
    roles = {role for heading in table.headings for role in ranks(heading)}
    return {"current", "voltage"} <= roles or "frequency" in roles, not _SUMMARY.search(name), table.known


def table_of_workbook(file: str, sheets: Sheets, wanted: str | None, findings: Findings) -> Table:
    tables = {name: table for name, rows in sheets.items() if (table := _table(file, rows))}
    if not tables:
        raise InputError("none of its sheets has rows of numbers", "Export the records, and not only a report.")
    if wanted is None:
        name = max(tables, key=lambda name: _merit(name, tables[name]))
    elif not (name := next((name for name in tables if name.lower() == wanted.lower()), "")):
        raise InputError(f"it has no sheet {quoted(wanted)} with rows of numbers", suggest(wanted, tables))
    later = list(tables)[list(tables).index(name) + 1 :]
    table = tables.pop(name)
    findings.understood(f"The records are on the sheet {quoted(name)}.")
    alike = {
        other: tables[other]
        for other in later
        if tables[other].headings == table.headings and not _SUMMARY.search(other)
    }
    table = replace(table, blocks=_continued(table, alike, findings))
    if _RECORD_NUMBER.fullmatch(table.headings[0].key):
        for other, each in tables.items():
            if _AUXILIARY.search(other) and other not in alike:
                _join(table, each)
    return table


def _continued(table: Table, alike: dict[str, Table], findings: Findings) -> Iterator[Block]:
    """A long test runs on over further sheets, but a sheet that starts afresh is another channel."""
    roles = [ranks(heading) for heading in table.headings]
    totals = [at for at, found in enumerate(roles) if found.get("time") == 0]
    others = [at for role in ("clock", "time") for at, found in enumerate(roles) if role in found]
    at = 0 if _RECORD_NUMBER.fullmatch(table.headings[0].key) else [*totals, *others, 0][0]
    last = np.nan
    for name, each in {"": table, **alike}.items():
        if name and not _moments(each, at, each.first_cells(at)[:1]).max(initial=-np.inf) >= last:
            findings.warn(f"The sheet {quoted(name)} holds another test, and was left out. --sheet reads it.")
            return
        for block in each.blocks:
            last = _moments(each, at, block.columns[at][-1:])[0] if block.lines else last
            yield block
        if name:
            findings.understood(f"They carry on in the sheet {quoted(name)}.")


def _moments(table: Table, at: int, cells: list[str]) -> np.ndarray:
    if holds_dates(cells):
        return np.asarray(np.fmin(*read_dates(cells)))
    return (DurationReader(table, at, False) if holds_durations(cells) else table.reader(at, False)).read(cells, [0])


def _join(table: Table, auxiliary: Table) -> None:
    """Neware keeps temperatures and further voltages on sheets of their own, by record number."""
    keys = [heading.key for heading in auxiliary.headings]
    number = next((at for at, key in enumerate(keys) if _RECORD_NUMBER.fullmatch(key)), None)
    if number is None:
        return
    present = {heading.key for heading in table.headings}
    new = [
        at
        for at, heading in enumerate(auxiliary.headings)
        if at != number and heading.key not in present and set(ranks(heading)) <= {"temperature", "chamber", "pressure"}
    ]
    by_number = {
        row[number]: [row[at] for at in new] for block in auxiliary.blocks for row in zip(*block.columns, strict=True)
    }
    blank, width, blocks = [""] * len(new), len(table.headings), table.blocks

    def joined() -> Iterator[Block]:
        for lines, columns in blocks:
            found = [by_number.get(cell, blank) for cell in columns[0]]
            yield Block(lines, [*columns, *([row[at] for row in found] for at in range(len(new)))])

    table.head = [(row + [""] * width)[:width] + by_number.get(row[0], blank) for row in table.head]
    table.headings = [*table.headings, *(auxiliary.headings[at] for at in new)]
    table.blocks = joined()
