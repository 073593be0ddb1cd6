"""Read a table of numbers from delimited text."""

from __future__ import annotations

import csv
import io
import re
from typing import NamedTuple

import numpy as np

from labstation.core import units
from labstation.core.errors import InputError, Location, quoted
from labstation.core.library import Source
from labstation.core.sample import Floats

_DELIMITERS = ("\t", ";", ",", "|", " ")
_LONGEST_PREAMBLE = 200
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
_HEADING = re.compile(r"(.*?)(?: ?[(\[](.+)[)\]]| ?/ ?(.+)|[_ ]([^_ ]+))")


class Table(NamedTuple):
    file: str
    headings: list[str]
    """Empty where the file has no header."""
    rows: list[list[str]]
    lines: list[int]

    def find(self, dimension: units.Dimension, *names: str) -> tuple[int, str] | None:
        """The index and unit of the column with one of these names. With no unit, it is the usual one."""
        for index, heading in enumerate(self.headings):
            plain = units.tidy(heading).lower()
            if plain.replace("_", " ") in names:
                return index, units.KINDS[dimension].unit
            match = _HEADING.fullmatch(plain)
            if match and match[1].replace("_", " ").strip() in names:
                unit = match[2] or match[3] or match[4]
                try:
                    units.parse_quantity(f"1 {unit}", dimension)
                except InputError:
                    continue
                return index, unit
        return None

    def numbers(self, index: int, dimension: units.Dimension = units.NUMBER, unit: str = "") -> Floats:
        """A column in SI units, with NaN where a value is missing."""
        cells = [row[index] if index < len(row) else "" for row in self.rows]
        values: Floats
        try:
            values = np.array([float(cell) for cell in cells])
        except ValueError:
            values = np.array([self._number(cell, line) for cell, line in zip(cells, self.lines, strict=True)])
        zero, one = (units.parse_quantity(f"{number} {unit}", dimension).value for number in (0, 1))
        return values * (one - zero) + zero

    def _number(self, cell: str, line: int) -> float:
        try:
            return np.nan if cell.strip().lower() in _MISSING else float(units.tidy(cell).replace(",", "."))
        except ValueError:
            raise InputError(f"{quoted(cell)} is not a number", "Correct it.", Location(self.file, line)) from None


def parse_table(source: Source) -> Table:
    """Find the delimiter, the header and the rows, passing over titles, comments and empty lines."""
    head = source.text.split("\n", _LONGEST_PREAMBLE)[:_LONGEST_PREAMBLE]
    try:
        for start, line in enumerate(head):
            for delimiter in _DELIMITERS:
                cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
                if _is_data(cells):
                    return _split(source, start, delimiter)
    except csv.Error as error:
        raise InputError(f"it is not a table ({error})", "Save it as CSV.", Location(source.file)) from None
    raise InputError("it has no rows of numbers", "Save it as CSV, one row a sample.", Location(source.file))


def _is_data(cells: list[str]) -> bool:
    numeric = [bool(re.fullmatch(units.NUMBER_PATTERN, units.tidy(cell))) for cell in cells if cell.strip()]
    return sum(numeric) >= 2 and sum(numeric) > len(numeric) / 2


def _split(source: Source, start: int, delimiter: str) -> Table:
    reader = csv.reader(io.StringIO(source.text), delimiter=delimiter, skipinitialspace=True)
    headings: list[str] = []
    rows, lines = [], []
    for row in reader:
        if not any(cell.strip() for cell in row):
            continue
        if reader.line_num <= start:
            headings = [cell.strip("# ") for cell in row] if len(row) > 1 else headings
        elif not row[0].startswith("#"):
            if headings and any(row[len(headings) :]):
                raise InputError(
                    f"this row has {len(row)} values under {len(headings)} headings",
                    "With decimal commas, separate the columns by semicolons.",
                    Location(source.file, reader.line_num),
                )
            rows.append(row)
            lines.append(reader.line_num)
    return Table(source.file, headings, rows, lines)
