"""Read a table of any length, block by block, from delimited text or from rows of cells."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, repeat
from typing import Any, NamedTuple, TextIO

from labstation.core.errors import InputError, Location
from labstation.core.tables.headings import Heading, Scale, parse_heading
from labstation.core.tables.layout import (
    SUMMARY,
    Knows,
    Layout,
    Row,
    find_layout,
    is_blank,
    is_comment,
    is_data,
    split_line,
    split_lines,
    width_of,
)
from labstation.core.tables.values import NumberReader, decimal_marks, is_number, is_value, unit_in

MOST_COLUMNS = 2000
LONGEST_LINE = 1 << 20
_DELIMITERS = ("\t", ";", ",", "|", "  ", " ")
_HEAD_ROWS = 200
_DEPTHS = (400, 20_000)
"""How far down the header is looked for, at first and at last. BioLogic lists every loop above it."""
_LARGEST_HEAD = 1 << 22
_BLOCK_CHARACTERS = 1 << 21
_BLOCK_CELLS = 200_000
_WRAPPED = re.compile(r'"((?:[^"]|"")*)"[,;\t ]*')
_NOT_ONLY_NUMBERS = re.compile(r"[^\d\s.,eE+-]|(?:^|\n) *(?:\n|$)")


class Block(NamedTuple):
    lines: Sequence[int]
    columns: Sequence[Any]
    """Each is a list of cells or, from a binary file, an array."""


@dataclass
class Table:
    file: str
    headings: list[Heading]
    head: list[list[str]]
    """The first rows, from which to tell what a column holds."""
    blocks: Iterator[Block] = field(default_factory=lambda: iter(()))
    has_header: bool = True
    known: int = 0
    preamble: list[list[str]] = field(default_factory=list)
    delimiter: str = ""
    decimal: str = ""
    """The decimal mark that the user stated."""
    allows_unnamed: bool = False
    """Cells beyond the last heading are ignored, and not an error."""
    text_lines: list[int] = field(default_factory=list)
    """Lines among or after the rows that held only text. Known once the blocks are read, as is `cut_line`."""
    cut_line: int = 0
    _shown_mark: str | None = None

    def first_cells(self, index: int) -> list[str]:
        return [row[index] for row in self.head if index < len(row) and row[index].strip()]

    def unit(self, index: int) -> str:
        """From the heading, the row of units or the cells themselves."""
        return self.headings[index].unit or next(map(unit_in, self.first_cells(index)), "")

    def decimal_mark(self) -> str:
        """Empty where the first rows do not show one."""
        if self._shown_mark is None:
            marks = decimal_marks({cell for row in self.head for cell in row})
            has_commas = any("," in cell and is_number(cell) for row in self.head for cell in row)
            # Semicolons are what a spreadsheet writes where the comma is taken.
            self._shown_mark = marks.pop() if len(marks) == 1 else "," * (self.delimiter == ";" and has_commas)
        return self.decimal or self._shown_mark

    def reader(self, index: int, strict: bool, scale: Scale | None = None) -> NumberReader:
        mark = self.decimal_mark()
        return NumberReader(self.file, self.headings[index].text, mark, bool(self.decimal), strict, scale)


def table_of_text(file: str, stream: TextIO, knows: Knows) -> Table:
    """Find the delimiter, the header and the rows, passing over titles, comments and empty lines."""
    chunks = _unwrapped(_chunks(file, stream))
    lines: list[str] = []
    for depth in _DEPTHS:
        while len(lines) < depth and sum(map(len, lines)) < _LARGEST_HEAD and (chunk := next(chunks, None)):
            lines += chunk
        best = _likeliest(lines[:depth], knows)
        if len(lines) <= depth or (best and best[0].known > 1 and best[0].first < depth / 2):
            break
    if best is None:
        raise no_rows(file)
    layout, delimiter, rows = best
    table = _table(file, rows, layout)
    table.delimiter = delimiter
    first_line = rows[layout.first].line
    table.blocks = _text_blocks(table, chain([lines[first_line - 1 :]], chunks), first_line)
    return table


def _likeliest(lines: list[str], knows: Knows) -> tuple[Layout, str, list[Row]] | None:
    best: tuple[Layout, str, list[Row]] | None = None
    text = "\n".join(lines)
    # Some exports pad each comma with a tab.
    is_padded = 2 * len(re.findall(r"\d[,;]\t", text)) > text.count("\t")
    for delimiter in _DELIMITERS[is_padded:]:
        if delimiter in text and not (best and best[0].known > 1 and delimiter.isspace()):
            rows = list(split_lines(lines, delimiter))
            layout = find_layout(rows, knows)
            if layout and (best is None or layout.rank > best[0].rank):
                best = layout, delimiter, rows
    return best


def table_of_rows(file: str, rows: Iterable[Row], knows: Knows) -> Table:
    remaining = iter(rows)
    top = list(islice(remaining, 2 * _HEAD_ROWS))
    layout = find_layout(top, knows)
    if layout is None:
        raise no_rows(file)
    table = _table(file, top, layout)
    body, size = chain(top[layout.first :], remaining), _BLOCK_CELLS // len(table.headings)
    table.blocks = (_checked(table, part) for part in iter(lambda: list(islice(body, size)), []))
    return table


def no_rows(file: str) -> InputError:
    return InputError(
        "it has no rows of numbers", "Save it as CSV, with a header and one row a sample.", Location(file)
    )


def _table(file: str, rows: Sequence[Row], layout: Layout) -> Table:
    head = [cells for _, cells in rows[layout.first : layout.first + _HEAD_ROWS] if any(map(is_value, cells))]
    head = [cells for cells in head if not is_comment(cells)]
    names = rows[layout.header].cells if layout.header is not None else [""] * max(map(width_of, head))
    if len(names) > MOST_COLUMNS:
        raise InputError(f"it has over {MOST_COLUMNS} columns", "Give one row a sample.", Location(file))
    names = names[: width_of(names) or None]
    headings = [parse_heading(name, unit) for name, unit in zip(names, chain(layout.units, repeat("")), strict=False)]
    preamble = [cells for _, cells in rows[: layout.first if layout.header is None else layout.header]]
    return Table(file, headings, head, has_header=layout.header is not None, known=layout.known, preamble=preamble)


def _chunks(file: str, stream: TextIO) -> Iterator[list[str]]:
    """Lists of lines. That which ends the file is empty if the last line was finished."""
    rest, lines = "", None
    while text := stream.read(_BLOCK_CHARACTERS):
        if lines:
            yield lines
        elif text[:4096].rstrip("\0").count("\0") > 20:
            raise InputError("it is neither text nor a known binary format", "Export it as CSV.", Location(file))
        *lines, rest = (rest + text.replace("\0", "")).split("\n")
        if len(rest) > LONGEST_LINE:
            raise InputError("it has a line of over a million characters", "Save it as CSV.", Location(file))
    yield [*(lines or []), rest]


def _unwrapped(chunks: Iterator[list[str]]) -> Iterator[list[str]]:
    """A spreadsheet that took each line for one cell saves it in quotes."""
    first = next(chunks)
    last = [line for line in first[-_HEAD_ROWS:] if line.strip(",;\t ")][-20:]
    wrapped = [parts[1] for parts in map(_WRAPPED.fullmatch, last) if parts]
    rows = sum(any(is_data(split_line(text, delimiter)) for delimiter in _DELIMITERS) for text in wrapped)
    if 3 * rows <= len(last):
        yield from chain([first], chunks)
        return
    for lines in chain([first], chunks):
        yield [parts[1].replace('""', '"') if (parts := _WRAPPED.fullmatch(line)) else line for line in lines]


def _text_blocks(table: Table, chunks: Iterator[list[str]], line: int) -> Iterator[Block]:
    lines = next(chunks)
    for following in chain(chunks, [None]):
        if following is None:
            _drop_cut_line(table, lines, line)
        if lines:
            yield _regular(table, lines, line) or _checked(table, list(split_lines(lines, table.delimiter, line)))
        line += len(lines)
        lines = following or []


def _drop_cut_line(table: Table, lines: list[str], first_line: int) -> None:
    """A file that was copied while it was being written stops in the middle of a row."""
    finished = not lines[-1].strip("\x1a")
    while lines and not lines[-1].strip("\x1a "):
        lines.pop()
    *others, last = [row.cells for row in split_lines(lines[-21:], table.delimiter)] or [[]]
    others = [cells for cells in others if any(map(is_value, cells))]
    if not others or is_blank(last) or not any(map(is_value, last)):
        return
    is_short = len(last) < min(map(width_of, others))
    # Where every row has the same number of decimals, zeros included, fewer mean that figures were lost.
    decimals = {len(re.split("[.,]", cells[-1])[-1]) if re.search("[.,]", cells[-1]) else 0 for cells in others}
    is_padded = len(others) >= 10 and len(decimals) == 1 and any(re.search(r"[.,]\d+0$", row[-1]) for row in others)
    fewer = is_padded and not re.search(rf"[.,].{{{max(decimals)},}}$", last[-1])
    if is_short or (fewer and not finished):
        lines.pop()
        table.cut_line = first_line + len(lines)


def _regular(table: Table, lines: list[str], first_line: int) -> Block | None:
    """The quick way, for lines that all have the same number of cells."""
    delimiter, width = table.delimiter, len(table.headings)
    counts = set(map(str.count, lines, repeat(delimiter)))
    text = delimiter.join(lines)
    if len(counts) > 1 or delimiter[0] == " " or (stride := counts.pop() + 1) < width:
        return None
    if '"' in text and stride > width:
        return None
    cells = text.replace('"', "").split(delimiter)
    columns = [cells[index::stride] for index in range(stride)]
    # Comments, blank rows and repeated headers show up in any column of plain numbers.
    probe = next((index for index, cell in enumerate(table.head[0][:width]) if is_number(cell)), 0)
    if _NOT_ONLY_NUMBERS.search("\n".join(columns[probe])) or (probe and _has_remarks(columns[0])):
        return None
    if not table.allows_unnamed and not all(map(is_blank, columns[width:])):
        return None
    return Block(range(first_line, first_line + len(lines)), columns[:width])


def _has_remarks(first_cells: list[str]) -> bool:
    return bool(re.search("[#~%]", "".join(first_cells)) or SUMMARY.search("\n".join(first_cells[-20:])))


def _checked(table: Table, rows: Sequence[Row]) -> Block:
    width = len(table.headings)
    lines, kept = [], []
    for line, cells in rows:
        if is_blank(cells) or is_comment(cells):
            continue
        values = len(list(islice(filter(is_value, cells), 2)))
        is_labelled = values < 2 and not is_value(cells[0]) and cells[0].strip() and 2 * width_of(cells) < width
        if not values or is_labelled or SUMMARY.match(cells[0]):
            if [cell.strip() for cell in cells[:width]] != [heading.text for heading in table.headings]:
                table.text_lines.append(line)
            continue
        if len(cells) > width and not table.allows_unnamed and any(map(is_value, cells[width:])):
            raise InputError(
                f"this row has {width_of(cells)} values under {width} headings",
                "Give every column a heading. With decimal commas, separate the columns by semicolons.",
                Location(table.file, line),
            )
        lines.append(line)
        kept.append(cells[:width] + [""] * (width - len(cells)))
    return Block(lines, [list(column) for column in zip(*kept, strict=True)] or [[] for _ in range(width)])
