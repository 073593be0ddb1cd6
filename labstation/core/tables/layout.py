"""Find the header among the first rows of a table: below titles and preambles, above a row of units."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from labstation.core.tables.headings import is_clock_form, scale_of
from labstation.core.tables.values import MISSING, is_value

_ROWS_THAT_SETTLE = 30
_LONGEST_CELL_LINES = 20
SUMMARY = re.compile(r"^\W*(total|sum|summe|mean|average|min|max)\W*$", re.IGNORECASE | re.MULTILINE)
"""How a row that a spreadsheet added below the samples begins."""
_COMMENT = ("#", "~", "%", "//")
# Spaces part columns, but not a date from its time or a name from its unit.
_SPACED = re.compile(
    r'"([^"]*)"|(\d+[/.-]\w+[/.-]\d+ \d+:\S+(?: [AP]M)?|\d+d \d+:\S+|\S+(?: [(\[][^)\]]*[)\]]| / \S+)?)'
)

Knows = Callable[[Sequence[str]], int]
"""How many of these headings the reader of the table recognises."""


class Row(NamedTuple):
    line: int
    cells: list[str]


class Layout(NamedTuple):
    known: int
    run: int
    """How many rows of values follow, as far as was looked."""
    first: int
    """The position of the first of them."""
    header: int | None
    units: list[str]

    @property
    def rank(self) -> tuple[bool, int, bool, int]:
        # One familiar word above one line of figures is more likely part of a preamble.
        return self.known > 1 and self.run > 0, self.known * (self.run > 2 or self.known > 1), self.run > 2, self.run


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [quoted or bare for quoted, bare in _SPACED.findall(re.sub(r"^([~#%]) +", r"\1", line))]
    if delimiter == "  ":
        return re.split(r"\s{2,}", line.strip())
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            pass
    return line.split(delimiter)


def split_lines(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[Row]:
    """A quoted cell may run over several lines."""
    held: list[Row] = []
    text = ""
    for number, line in enumerate(lines, first_line):
        line = line.rstrip("\n")
        if not held and not (line.count('"') % 2 and re.search(rf'(^|{re.escape(delimiter)})"[^"]*(""[^"]*)*$', line)):
            yield Row(number, split_line(line, delimiter))
            continue
        text = f"{text} {line}" if held else line
        held.append(Row(number, split_line(line, delimiter)))
        is_closed = text.count('"') % 2 == 0
        # A stray quote must not swallow the rows below it.
        if (
            is_closed
            or len(held) > _LONGEST_CELL_LINES
            or (len(held) > 1 and is_data(held[-1].cells) and '"' not in line)
        ):
            yield from [Row(held[0].line, split_line(text, delimiter))] if is_closed else held
            held = []
    yield from held


def is_blank(cells: Sequence[str]) -> bool:
    return not "".join(cells).strip(" \t\u00a0\x1a\0")


def is_comment(cells: Sequence[str]) -> bool:
    return cells[0].lstrip().startswith(_COMMENT) and cells[0].strip().lower() not in MISSING


def width_of(cells: Sequence[str]) -> int:
    """The number of cells, leaving out empty ones at the end."""
    return next((index for index in range(len(cells), 0, -1) if cells[index - 1].strip()), 0)


def is_data(cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells[:60] if cell.strip().lower() not in MISSING]
    values = sum(map(is_value, filled))
    return (values > 2 or (values > 0 and 2 * values > len(filled)) or values == 2 <= len(filled) <= 5) and (
        4 * values >= len(filled) and len(cells) > 1 and not is_comment(cells)
    )


def _is_units(cells: Sequence[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    alike = [cell[0] in "[(#-" or bool(scale_of(cell)) or is_clock_form(cell) for cell in filled]
    return 2 * sum(alike) >= len(filled) > 0 and any(scale_of(cell.strip("[]() ")) for cell in filled)


def find_layout(rows: Sequence[Row], knows: Knows) -> Layout | None:
    """The likeliest table among these rows."""
    layouts: list[Layout] = []
    above: list[int] = []
    for position, (_, cells) in enumerate(rows):
        if is_blank(cells):
            continue
        if not is_data(cells):
            above.append(position)
            continue
        if above or not layouts:
            found = _layout_above(rows, above[-4:], position, knows)
            # A remark or a repeated header among the rows does not start a better table.
            if not layouts or found.known > layouts[-1].known or (layouts[-1].known < 2 and found.header is not None):
                layouts.append(found)
            above = []
        last = layouts[-1] = layouts[-1]._replace(run=layouts[-1].run + 1)
        if last.run >= _ROWS_THAT_SETTLE * (1 if last.known > 1 else 5):
            break
    return max(layouts, key=lambda layout: layout.rank, default=None)


def _layout_above(rows: Sequence[Row], above: list[int], first: int, knows: Knows) -> Layout:
    best = Layout(0, 0, first, None, [])
    merit = (0, False)
    for order, position in enumerate(above):
        cells = rows[position].cells
        below = rows[above[order + 1]].cells if order + 1 < len(above) else []
        if width_of(cells) < 2 or (order and best.units is cells):
            continue
        known, fits = knows(cells), width_of(cells) >= width_of(rows[first].cells) - 1
        if (known > 1 or fits) and (known, fits) >= merit:
            best, merit = Layout(known, 0, first, position, below if _is_units(below) else []), (known, fits)
    if best.header is None:
        return best
    # A first row with a gap or a slip in it is still a row.
    between = (at for at in above if at > best.header and rows[at].cells is not best.units)
    faulty = (at for at in between if any(map(is_value, rows[at].cells)) and not is_comment(rows[at].cells))
    return best._replace(first=next(faulty, first))
