"""A recording's columns with their minima and maxima at every scale.

Level n holds the extremes of each whole bucket of 8**n rows. A view is covered with the largest buckets
that are no wider than a pixel, so its cost depends on the pixels and not on the rows, and no spike is lost.
"""

import math
import tempfile
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labstation.core.sample import Floats, unit_of

Rows = NDArray[np.int64]
_FAN = 8
_MOST_IN_MEMORY = 1 << 21


class _Growing:
    """An array that one thread appends to while another reads. A long one lives in a temporary file."""

    def __init__(self, dtype: type = np.float32, expected: int = 0) -> None:
        self.data: np.ndarray = np.empty(0, dtype)
        self.size, self._expected = 0, expected

    def append(self, values: np.ndarray) -> None:
        end = self.size + len(values)
        if end > len(self.data):
            room, dtype = max(self._expected if self._expected >= end else 2 * end, 64), self.data.dtype
            if room > _MOST_IN_MEMORY:
                with tempfile.TemporaryFile() as file:
                    # Writing it out makes a full disk an error here, and not a crash when the map is touched.
                    for _ in range(0, room, _MOST_IN_MEMORY):
                        file.write(bytes(_MOST_IN_MEMORY * dtype.itemsize))
                    file.flush()
                    larger = np.asarray(np.memmap(file, dtype, "r+", shape=room))
            else:
                larger = np.empty(room, dtype)
            larger[: self.size] = self.data[: self.size]
            self.data = larger
        self.data[self.size : end] = values
        self.size = end


class _Pyramid:
    def __init__(self, expected: int) -> None:
        self.values = _Growing(expected=expected)
        self.levels = [(self.values, self.values)]
        self.peak = 0.0

    def append(self, values: Floats) -> None:
        with np.errstate(over="ignore"):
            narrow = values.astype(np.float32)
        narrow[np.isinf(narrow)] = np.nan
        self.peak = float(np.fmax.reduce(np.abs(narrow), initial=self.peak))
        self.values.append(narrow)
        level = 0
        while whole := self.levels[level][0].size // _FAN:
            if len(self.levels) == level + 1:
                self.levels.append((_Growing(), _Growing()))
            if whole == self.levels[level + 1][0].size:
                break
            for below, above, extreme in zip(*self.levels[level : level + 2], (np.fmin, np.fmax), strict=True):
                buckets = below.data[above.size * _FAN : whole * _FAN].reshape(-1, _FAN)
                above.append(extreme.reduce(buckets.T.copy()))
            level += 1


class Cover(NamedTuple):
    """Rows in groups of about a pixel each. One serves every column."""

    buckets: list[tuple[int, Rows]]
    """Each level, with the buckets taken from it."""
    order: Rows
    groups: Rows
    first: Rows
    last: Rows


class Trace:
    """One thread may append while another reads: `rows` grows only when the rows are in place."""

    def __init__(self, columns: Sequence[str] = (), expected_rows: int = 0) -> None:
        self.rows = 0
        self.is_growing = False
        self.capacity_ah = 0.0
        self.units: Mapping[str, str] = {}
        """Of the channels that the station declared."""
        self.has_time = "time_s" in columns
        self.columns = [name for name in columns if name != "time_s"]
        self._time = _Growing(np.float64, expected_rows)
        self._pyramids = {name: _Pyramid(expected_rows) for name in self.columns}
        self._spectrum = _Growing(np.int64)
        self.wants_cycles = False
        self.cycles: Mapping[str, np.ndarray] = {}
        """The table of cycles, which its feed keeps up to date once it is wanted."""

    def append(self, block: Mapping[str, Floats]) -> None:
        if not (count := len(next(iter(block.values())))):
            return
        time_s = block["time_s"] if self.has_time else np.arange(self.rows, self.rows + count, dtype=float)
        # Searching needs times that never fall.
        time_s = np.fmax.accumulate(np.where(np.isfinite(time_s), time_s, np.nan))
        self._time.append(np.nan_to_num(np.fmax(time_s, self.time_s[-1] if self.rows else np.nan)))
        for name, pyramid in self._pyramids.items():
            pyramid.append(block[name])
        if {"z_real_ohm", "z_imag_ohm"} <= set(block):
            self._spectrum.append(self.rows + np.flatnonzero(np.isfinite(block["z_real_ohm"])))
        self.rows += count

    @property
    def time_s(self) -> Floats:
        """In a file with no time, the row's number."""
        rows = self.rows
        return self._time.data[:rows]

    def values(self, column: str) -> Floats:
        rows = self.rows
        return self._pyramids[column].values.data[:rows]

    def at(self, column: str, row: int) -> float:
        return float(self.values(column)[row]) if column in self._pyramids and 0 <= row < self.rows else math.nan

    def peak(self, column: str) -> float:
        return self._pyramids[column].peak if column in self._pyramids else 0.0

    def size(self, column: str) -> float:
        """The magnitude that its unit should suit. A large battery's noise at rest must not be shown in mA."""
        return max(self.peak(column), self.capacity_ah * (unit_of(column) in ("A", "Ah", "W", "Wh")))

    def rows_until(self, time_s: float) -> int:
        return int(np.searchsorted(self.time_s, time_s, "right"))

    def spectrum_rows(self, stop: int) -> Rows:
        """The rows that hold a point of impedance."""
        return _below(self._spectrum, stop)

    def cover(self, start: int, stop: int, pixels: int, span_s: float | None = None) -> Cover:
        """Group rows `start` to `stop`: by time where `pixels` show `span_s`, and otherwise evenly."""
        time_s = self.time_s
        width = max((stop - start if span_s is None else span_s) / pixels, 1e-12)

        def place(rows: Rows) -> np.ndarray:
            return rows if span_s is None else time_s[rows]

        level = int(math.log(max((stop - start) // _FAN**2, 1), _FAN))
        index = np.arange(start // _FAN**level, -(-stop // _FAN**level))
        buckets, firsts = [], []
        for each in range(level, -1, -1):
            size = _FAN**each
            index = index[(index * size < stop) & ((index + 1) * size > start)]
            first, last = index * size, (index + 1) * size - 1
            fits = (first >= start) & (last < stop) & (place(np.minimum(last, stop - 1)) - place(first) <= width)
            buckets.append((each, index[fits]))
            firsts.append(first[fits])
            index = (index[~fits, None] * _FAN + np.arange(_FAN)).ravel()
        first = np.concatenate(firsts)
        order = np.argsort(first, kind="stable")
        first = first[order]
        groups = np.flatnonzero(np.diff(np.floor(place(first) / width), prepend=-np.inf))
        return Cover(buckets, order, groups, first[groups], np.append(first[groups], stop)[1:] - 1)

    def extremes(self, column: str, cover: Cover) -> tuple[Floats, Floats]:
        """The least and the greatest value of each group."""
        levels = self._pyramids[column].levels
        low, high = (
            np.concatenate([levels[level][side].data[index] for level, index in cover.buckets])[cover.order]
            for side in (0, 1)
        )
        return np.fmin.reduceat(low, cover.groups), np.fmax.reduceat(high, cover.groups)

    def outline(self, column: str, cover: Cover) -> tuple[Rows, Floats]:
        """Rows and values of a line that looks like the full one: each group's ends, and extremes beyond them."""
        values, (low, high) = self.values(column), self.extremes(column, cover)
        first, last = values[cover.first], values[cover.last]
        rises, middle = first <= last, (cover.first + cover.last) // 2
        points = np.column_stack([first, np.where(rises, low, high), np.where(rises, high, low), last])
        needed = (points != first[:, None]) & (points != last[:, None])
        needed[:, 0], needed[:, 3] = True, cover.last > cover.first
        return np.column_stack([cover.first, middle, middle, cover.last])[needed], points[needed].astype(float)


def _below(rows: _Growing, stop: int) -> Rows:
    size = rows.size
    known = rows.data[:size]
    return known[: np.searchsorted(known, stop)]
