"""Turn the cells of a column into numbers, whichever way they mark decimals and thousands."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from math import nan

import numpy as np

from labstation.core.errors import InputError, Location, quoted
from labstation.core.sample import Floats
from labstation.core.tables.headings import Scale, scale_of

MISSING = frozenset(
    (
        "",
        "nan",
        "na",
        "n/a",
        "null",
        "none",
        "-",
        "--",
        "---",
        "—",
        "?",
        "ol",
        "<na>",
        "#n/a",
        "#nv",
        "#div/0!",
        "#value!",
        "#ref!",
        "#num!",
    )
)
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"})
_FIGURES = r"[+-]?(?:\d{1,3}(?:[.,' ]\d{3})+|\d+)?(?:[.,]\d*)?(?<![+-])(?:[eE][+-]?\d+)?"
_NUMBER = re.compile(rf"(?=[+-]?[.,]?\d)({_FIGURES}) ?([^\d\s.,:/+-][^\d\s:]{{0,9}})?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_MOMENT = re.compile(r"(?:[A-Za-z]{3,9}[ ,]+){0,2}[\d:][\w\s:/.,+-]*[:/.-][\w\s:/.,+-]*\d[\w\s.]{0,6}")
_OVERLOAD = 1e30
"""Instruments write 9.9e37 for a reading that is out of range."""


def plain(cell: str) -> str:
    """A cell without padding, typographic signs or the wrapping that spreadsheets use to keep it as text."""
    return cell.translate(_PLAIN).strip().lstrip("='").strip('"')


def is_number(cell: str) -> bool:
    parts = _NUMBER.fullmatch(plain(cell)) if len(cell) < 80 else None
    return parts is not None and (not parts[2] or scale_of(parts[2]) is not None)


def is_value(cell: str) -> bool:
    """A number, a duration or a date."""
    return is_number(cell) or (len(cell) < 80 and bool(_MOMENT.fullmatch(plain(cell))))


def unit_in(cell: str) -> str:
    """The unit of a cell such as `750 mA`."""
    parts = _NUMBER.fullmatch(plain(cell)) if len(cell) < 80 else None
    return parts[2] or "" if parts else ""


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that can only be decimal ones: `0,125` and `1,5` tell, but `1,250` does not."""
    marks = set()
    for cell in cells:
        parts = _NUMBER.fullmatch(plain(cell)) if len(cell) < 80 else None
        if parts and not _EITHER_WAY.fullmatch(parts[1]) and (found := re.findall("[.,]", parts[1])):
            marks.add(found[-1] if found.count(found[-1]) == 1 else {".": ",", ",": "."}[found[-1]])
    return marks


def scaled(values: Floats, factor: float) -> Floats:
    # Dividing keeps 3650 mV equal to 3.65 V to the last bit.
    inverse = round(1 / factor)
    return values / inverse if abs(inverse) > 1 and abs(inverse * factor - 1) < 1e-12 else values * factor


class NumberReader:
    """Reads one column, block by block. `mark` is the decimal mark that the table shows, if it shows one."""

    def __init__(self, file: str, heading: str, mark: str, stated: bool, strict: bool, scale: Scale | None) -> None:
        self._file, self._heading, self._scale = file, heading, scale
        self._mark, self._stated, self._strict = mark, stated, strict

    def read(self, cells: Sequence[str] | Floats, lines: Sequence[int]) -> Floats:
        """The values in the column's own unit. What is missing is NaN, and so is text unless the reader is strict."""
        values = cells.astype(np.float64) if isinstance(cells, np.ndarray) else self._parse(cells, lines)
        values[np.abs(values) > _OVERLOAD] = nan
        return values

    def _parse(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        with suppress(ValueError):
            if self._mark != ",":
                return np.array(cells, dtype=np.float64)
        text = "\n".join(cells)
        if self._mark == "," and "." not in text:
            text = text.replace(",", ".")
        elif self._mark == "," or "," in text:
            text = "unread"
        with suppress(ValueError):
            values = np.array([cell or "nan" for cell in text.replace("\u2212", "-").split("\n")], dtype=np.float64)
            if len(values) == len(cells):
                return values
        distinct = dict.fromkeys(cells, nan)
        own = decimal_marks(distinct)
        # A column of nothing but 3,712 in a table of decimal points could be either.
        has_plain = any(is_number(cell) and not _EITHER_WAY.match(plain(cell)) for cell in distinct)
        mark = self._mark if self._stated or not own else "" if len(own) > 1 else own.pop()
        for cell in distinct:
            try:
                distinct[cell] = self._value(cell, mark, has_plain or self._stated)
            except InputError as error:
                if self._strict:
                    error.where = Location(self._file, lines[cells.index(cell)])
                    raise
        return np.array([distinct[cell] for cell in cells], dtype=np.float64)

    def _value(self, cell: str, mark: str, may_group: bool) -> float:
        text = plain(cell)
        if text.lower() in MISSING:
            return nan
        parts = _NUMBER.fullmatch(text) if len(text) < 80 else None
        if parts is None:
            raise self._not_a_number(cell)
        figures = re.sub("[' ]", "", parts[1])
        if either := _EITHER_WAY.fullmatch(figures):
            if either[1] != (mark or ".") and not (mark and may_group):
                raise InputError(
                    f"the '{either[1]}' in {quoted(cell)} may mark decimals or thousands",
                    "Save the numbers without thousands marks, or import with --decimal comma or --decimal point.",
                )
            decimal = mark or "."
        else:
            decimal = "".join(decimal_marks([figures])) or "."
        value = float(figures.replace("," if decimal == "." else ".", "").replace(",", "."))
        if not parts[2]:
            return value
        own = scale_of(parts[2], self._scale.dimension) if self._scale else None
        if own is None or self._scale is None:
            if parts[2] == "%":
                return value
            raise self._not_a_number(cell)
        return (
            value if own == self._scale else (value * own.factor + own.offset - self._scale.offset) / self._scale.factor
        )

    def _not_a_number(self, cell: str) -> InputError:
        return InputError(f"{quoted(cell)} under {quoted(self._heading)} is not a number", "Write it like -1.5.")
