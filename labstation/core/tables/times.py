"""Read columns of durations, such as `0d 01:30:00`, and of dates."""

import calendar
import datetime
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from math import nan

import numpy as np

from labstation.core.errors import InputError, Location, quoted
from labstation.core.sample import Floats
from labstation.core.tables.reading import Table
from labstation.core.tables.values import MISSING, plain

DAY_S = 86_400.0
_DURATION = re.compile(
    r"(?:(\d+)(?: ?d(?:ays?)?,? ?|[-. ](?=\d+:\d+:)))?:?(\d+(?::\d+){1,3})([.,]\d+)? ?(?:([ap])\.?m\.?)?", re.IGNORECASE
)
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )??(\d{1,4}[-/. ]+\w{1,9}[-/. ]+\d{1,4}|[a-z]{3,9}\.? \d{1,2},? \d{4})\.?"
    r"(?:[,T _]+(\d{1,2}):(\d{1,2})(?::(\d{1,2})(?:[.,:](\d+))?)? ?(?:([ap])\.?m\.?)?"
    r" ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_ISO_WITHOUT_ZONE = re.compile(r"\d{4}-\d\d-\d\d[T ][\d:.]+")
# Not the calendar module's names, which follow the locale.
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def holds_durations(cells: Sequence[str]) -> bool:
    return any(_DURATION.fullmatch(plain(cell)) for cell in cells[:5])


def holds_dates(cells: Sequence[str]) -> bool:
    return any(np.isfinite(read_date(cell)[:2]).any() for cell in cells[:5])


class DurationReader:
    """Reads `h:m:s` and its kin as seconds."""

    def __init__(self, table: Table, index: int, strict: bool = True) -> None:
        self._file, self._heading, self._strict = table.file, table.headings[index], strict
        forms = [parts for cell in table.first_cells(index) if (parts := _DURATION.fullmatch(plain(cell)))]
        unit = self._heading.unit.lower()
        self._ends_in_ms = unit.endswith(":ms") or any(re.fullmatch(r"(\d+:){3}\d{3}", form[2]) for form in forms)
        in_hours = bool(re.fullmatch(r"h+(:m+(in)?)?", unit)) or any(form[4] for form in forms)
        self._last_of_two_s = 60.0 if in_hours else 1.0
        self.is_guess = bool(forms) and not (unit or in_hours) and all(re.fullmatch(r"\d+:\d+", f[0]) for f in forms)
        """The cells are like `12:30`, and were taken for minutes and seconds."""

    def read(self, cells: Sequence[str], lines: Sequence[int]) -> Floats:
        with suppress(ValueError):
            fields = ":".join(cells).split(":")
            if len(fields) == 3 * len(cells) and "-" not in "".join(fields[::3]):
                hours, minutes, seconds = (np.array(fields[at::3], dtype=np.float64) for at in range(3))
                if not (hours % 1).any():
                    return hours * 3600 + minutes * 60 + seconds
        return np.array([self._seconds(cell, line) for cell, line in zip(cells, lines, strict=True)], dtype=np.float64)

    def _seconds(self, cell: str, line: int) -> float:
        text = plain(cell)
        parts = _DURATION.fullmatch(text) if len(text) < 80 else None
        if parts is None:
            if text.lower() in MISSING or not self._strict:
                return nan
            if text == "0":
                return 0.0
            cause = f"{quoted(cell)} under {quoted(self._heading.text)} is not a time"
            raise InputError(cause, "Write it like 1:30:00.", Location(self._file, line))
        fields = [float(field) for field in parts[2].split(":")]
        fields[-1] += float(parts[3].replace(",", ".")) if parts[3] else 0.0
        if parts[4]:
            fields[0] = fields[0] % 12 + 12 * (parts[4] in "pP")
        sizes = {
            2: (60 * self._last_of_two_s, self._last_of_two_s),
            3: (3600.0, 60.0, 1.0),
            4: (3600.0, 60.0, 1.0, 1e-3) if self._ends_in_ms else (DAY_S, 3600.0, 60.0, 1.0),
        }[len(fields)]
        return int(parts[1] or 0) * DAY_S + sum(field * size for field, size in zip(fields, sizes, strict=True))


def read_date(cell: str) -> tuple[float, float, bool]:
    """Seconds since 1970 if the day comes first, the same if the month does, and whether the text has a zone."""
    parts = _DATE.fullmatch(plain(cell)) if len(cell) < 80 else None
    if parts is None:
        return nan, nan, False
    date, hours, minutes, seconds, fraction, half, zone = parts.groups()
    hour = int(hours or 0) % 12 + 12 * (half in "pP") if half else int(hours or 0)
    time_s = hour * 3600 + int(minutes or 0) * 60 + float(f"{seconds or 0}.{fraction or 0}")
    if zone and zone[0] in "+-":
        time_s -= int(f"{zone[0]}1") * (int(zone[1:3]) * 3600 + int(zone[3:].lstrip(":") or 0) * 60)
    day_first, month_first = _midnights(date)
    return day_first + time_s, month_first + time_s, bool(zone)


def read_dates(cells: Sequence[str]) -> tuple[Floats, Floats]:
    """Both readings of a column. What is no date is NaN."""
    if cells and _ISO_WITHOUT_ZONE.fullmatch(cells[0]) and not re.search(r"[^\d:. T-]|:\d\d-", "".join(cells)):
        with suppress(ValueError):
            seconds = seconds_since_1970(np.array(cells, dtype="datetime64[us]"))
            return seconds, seconds
    both = np.array([read_date(cell)[:2] for cell in cells], dtype=np.float64).reshape(-1, 2)
    return both[:, 0], both[:, 1]


def seconds_since_1970(moments: np.ndarray[tuple[int, ...], np.dtype[np.datetime64]]) -> Floats:
    return np.asarray((moments - np.datetime64(0, "s")) / np.timedelta64(1, "s"), dtype=np.float64)


@lru_cache(maxsize=64)
def _midnights(date: str) -> tuple[float, float]:
    fields = re.findall(r"\d+|[a-z]+", date.lower())
    if len(fields) != 3:
        return nan, nan
    named = [field[:3] in _MONTHS for field in fields]
    if not all(field.isdecimal() or is_month for field, is_month in zip(fields, named, strict=True)):
        return nan, nan
    a, b, c = (_MONTHS.index(f[:3]) + 1 if is_month else int(f) for f, is_month in zip(fields, named, strict=True))
    if len(fields[0]) == 4 and not named[0]:
        return (_midnight(a, b, c),) * 2
    year = c if c > 99 else c + (2000 if c < 70 else 1900)
    day_first, month_first = _midnight(year, b, a), _midnight(year, a, b)
    return (day_first, day_first) if named[1] else (month_first, month_first) if named[0] else (day_first, month_first)


def _midnight(year: int, month: int, day: int) -> float:
    try:
        return float(calendar.timegm(datetime.date(year, month, day).timetuple())) if year > 1800 else nan
    except ValueError:
        return nan
