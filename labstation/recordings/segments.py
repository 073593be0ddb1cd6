"""Find rests, charges and discharges from the current alone, in one pass and little memory."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from labstation.core.charge import DENSE_S, GAP_S, energy_wh, mean_current, passed
from labstation.core.errors import InputError
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.recordings.records import Store, blocks, require_columns

_SHORTEST_HIDING_S = 30.0
_BLOCK_ROWS, _PAGE_ROWS = 1 << 18, 1 << 16
# As shares of the peak current, the bounds of what may count as no current.
_LEAST_REST, _MOST_REST = 1e-3, 0.02
# Five standard deviations of noise, or many times an offset, from the lower quartile of small magnitudes.
_REST_OVER_QUARTILE = 16
_STEADY = 0.99
# The rows of a table of runs. Those from `_FIRST_SUM` on add up when runs are joined.
_START, _STOP, _SIGN, _START_S, _END_S, _END_V, _PEAK, _FIRST_SUM = range(8)
_RUN_FIELDS = 12


class Trace(NamedTuple):
    """Rows that have a time, a current and a voltage. Each row's current flowed up to its time."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    """NaN where it was not measured."""
    flowed_s: Floats
    """For how long before the row its current flowed. After an edge, that may be less than the interval."""
    passed_ah: Floats
    """Since the row before: by the file's own counter if it has one, which also sees what a gap hides."""
    passed_wh: Floats
    row: np.ndarray

    def cut(self, rows: slice | np.ndarray) -> Trace:
        return Trace(*(column[rows] for column in self))


class Segment(NamedTuple):
    """Consecutive rows at rest, on charge or on discharge."""

    start: int
    stop: int
    sign: int
    start_s: float
    end_s: float
    ah: float
    wh: float
    before_ah: float
    """The net charge from the start of the file to its own."""
    mean_a: float
    is_steady: bool
    end_v: float

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s


class Pulse(NamedTuple):
    """A steady current out of a rest, and the rest after it if there is one."""

    before: Segment
    drive: Segment
    after: Segment | None
    place: int
    """The index of `drive` among the segments."""


class Log:
    """A store as segments. Their rows are read when they are asked for."""

    def __init__(self, store: Store, purpose: str, voltage_column: str = "voltage_v", may_rest: bool = False) -> None:
        """A file in which no current flows is refused, unless it `may_rest`."""
        require_columns(store, "time_s", "current_a", voltage_column, purpose=purpose)
        self.store, self.rows, self._voltage = store, store.row_count(), voltage_column
        available = store.columns()
        self._has_counter = "ah" in available and store.attributes().get("ah_source") != "integrated"
        optional = ["ah"] * self._has_counter + ["temperature_c"] * ("temperature_c" in available)
        self.columns = ["time_s", "current_a", voltage_column, *optional]
        self._page: tuple[int, int, Trace] | None = None
        self.rest_a, self.peak_a = self._current_range()
        if not may_rest and not any(segment.sign for segment in self.segments):
            raise InputError(f"{purpose} needs current, and none flows in this file", "Check that it is the right one.")

    def read(self, start: int = 0, stop: int | None = None) -> Trace:
        stop = self.rows if stop is None else stop
        first = max(start - 1, 0)
        table = self.store.read(self.columns, first, min(stop + 1, self.rows))
        known = np.isfinite(table["time_s"] + table["current_a"] + table[self._voltage])
        time_s, current_a, voltage_v = (table[name][known] for name in self.columns[:3])
        counter_ah = table["ah"][known] if self._has_counter else None
        passed_ah, flowed_s = passed(time_s, current_a, counter_ah, is_start=not first)
        temperature_c = table["temperature_c"][known] if "temperature_c" in table else np.full_like(time_s, np.nan)
        passed_wh = energy_wh(passed_ah, current_a, voltage_v)
        row = first + np.flatnonzero(known)
        trace = Trace(time_s, current_a, voltage_v, temperature_c, flowed_s, passed_ah, passed_wh, row)
        return trace.cut(slice(*np.searchsorted(row, [start, stop])))

    def excerpt(self, start: int, stop: int) -> Trace:
        """As `read`, for many short stretches in rising order, which then share one reading of the file."""
        if not self._page or start < self._page[0] or stop > self._page[1]:
            last = max(stop, start + _PAGE_ROWS)
            self._page = start, last, self.read(start, last)
        trace = self._page[2]
        return trace.cut(slice(*np.searchsorted(trace.row, [start, stop])))

    def hides_charge(self, trace: Trace) -> np.ndarray:
        """The rows before which charge passed that the logged current does not show."""
        unexplained_ah = np.abs(trace.passed_ah - trace.current_a * trace.flowed_s / HOUR_S)
        is_quiet = (trace.flowed_s > _SHORTEST_HIDING_S) & (np.abs(trace.current_a) <= self.rest_a)
        return np.asarray(is_quiet & (unexplained_ah * HOUR_S > 3 * self.rest_a * trace.flowed_s))

    def bridges(self, start: int, stop: int) -> tuple[np.ndarray, Floats, Floats]:
        """For an estimator, which sees no counter and no later row: where it would miscount, and what to tell it.

        That is the rows before which a steady current flowed, until when it did, and that current.
        """
        trace = self.read(max(start - 1, 0), stop)
        dt_s, now_a, passed_as = np.diff(trace.time_s), trace.current_a[1:], trace.passed_ah[1:] * HOUR_S
        error_as = passed_as - mean_current(trace.current_a[:-1], now_a, dt_s) * dt_s
        # A counter is heeded only over long intervals, so that an estimator still meets the current's own errors.
        least_a, least_s = (3 * self.rest_a, _SHORTEST_HIDING_S) if self._has_counter else (1e-6 * self.peak_a, DENSE_S)
        is_wrong = (np.abs(error_as) > least_a * dt_s) & (dt_s > least_s)
        own_s = np.where(trace.flowed_s[1:] < dt_s, trace.flowed_s[1:], 0.0)[is_wrong]
        steady_a = (passed_as[is_wrong] - now_a[is_wrong] * own_s) / (dt_s[is_wrong] - own_s)
        return trace.row[1:][is_wrong], trace.time_s[1:][is_wrong] - own_s, steady_a

    @cached_property
    def own_cycles(self) -> tuple[list[int], list[int]]:
        """The first row of each of the file's own cycles, and its number."""
        return self._own("cycle")

    @cached_property
    def own_steps(self) -> list[int]:
        """The first row of each of the file's own steps."""
        return self._own("step")[0]

    def _own(self, name: str) -> tuple[list[int], list[int]]:
        starts, numbers = [0], [1]
        if name in self.store.columns() and self.rows:
            numbers = [int(np.nan_to_num(self.store.read([name], 0, 1)[name][0]))]
            for index, block in enumerate(blocks(self.store, [name], _BLOCK_ROWS)):
                rows = np.flatnonzero(np.diff(own := np.nan_to_num(block[name]).astype(int), prepend=numbers[-1]))
                starts += (rows + index * _BLOCK_ROWS).tolist()
                numbers += own[rows].tolist()
        return starts, numbers

    def blind_gaps(self, trace: Trace) -> np.ndarray:
        """The rows after a gap in which the current changed unseen. A net counter sees all but a reversal."""
        dt_s = np.diff(trace.time_s, prepend=trace.time_s[:1], append=trace.time_s[-1:])
        now_a, before_a = trace.current_a, np.append(trace.current_a[:1], trace.current_a[:-1])
        is_gap = dt_s[:-1] > np.maximum(3 * np.maximum(dt_s[1:], np.append(0.0, dt_s[:-2]))[: len(now_a)], GAP_S)
        if self._has_counter:
            return np.asarray(is_gap & (now_a * before_a < 0) & (np.minimum(abs(now_a), abs(before_a)) > self.rest_a))
        return np.asarray(is_gap & ~np.isclose(now_a, before_a, rtol=0.2, atol=2 * self.rest_a))

    def pulses(self) -> Iterator[Pulse]:
        segments = self.segments
        for place, drive in enumerate(segments[1:], 1):
            if drive.sign and drive.is_steady and drive.duration_s > 0 and not segments[place - 1].sign:
                after = next((segment for segment in segments[place + 1 : place + 2] if not segment.sign), None)
                yield Pulse(segments[place - 1], drive, after, place)

    def _current_range(self) -> tuple[float, float]:
        """The most that counts as no current, and the peak."""
        stride, peak_a, parts = self.rows // 200_000 + 1, 0.0, [np.empty(0)]
        for block in blocks(self.store, ["current_a"], _BLOCK_ROWS):
            magnitudes = np.abs(block["current_a"][np.isfinite(block["current_a"])])
            parts.append(magnitudes[::stride])
            # The third largest, so that a stray reading does not set the scale.
            peak_a = max(
                peak_a, np.partition(magnitudes, -3)[-3] if len(magnitudes) > 30 else magnitudes.max(initial=0)
            )
        small_a = (magnitudes := np.concatenate(parts))[magnitudes < _MOST_REST * peak_a]
        # Many cyclers log a rest as a run of exact zeros.
        after_zero_a = magnitudes[1:][magnitudes[:-1] == 0]
        is_exact = not len(small_a) or (len(after_zero_a) > 2 and np.mean(after_zero_a == 0) > 0.8)
        noise_a = 0.0 if is_exact else _REST_OVER_QUARTILE * np.percentile(small_a, 25)
        return float(np.clip(noise_a, _LEAST_REST * peak_a, _MOST_REST * peak_a)), float(peak_a)

    @cached_property
    def segments(self) -> list[Segment]:
        parts = [self._runs(self.read(start, start + _BLOCK_ROWS)) for start in range(0, self.rows, _BLOCK_ROWS)]
        runs = _merged(np.concatenate([np.empty((_RUN_FIELDS, 0)), *parts], axis=1))
        # Noise that strays over the threshold is still rest.
        runs[_SIGN, runs[_PEAK] <= 2 * self.rest_a] = 0
        return _as_segments(_merged(runs))

    def _runs(self, trace: Trace) -> Floats:
        return _runs(trace, np.sign(trace.current_a) * (np.abs(trace.current_a) > self.rest_a))


def segment_of(trace: Trace, sign: int, before_ah: float) -> Segment:
    """These rows as one segment."""
    return _as_segments(_runs(trace, np.full(len(trace.row), float(sign))))[0]._replace(before_ah=before_ah)


def _runs(trace: Trace, sign: Floats) -> Floats:
    time_s, current_a, voltage_v, _, flowed_s, passed_ah, passed_wh, row = trace
    ends = row, row + 1, sign, time_s - flowed_s, time_s, voltage_v, np.abs(current_a)
    sums = passed_ah, passed_wh, flowed_s, current_a * flowed_s, current_a**2 * flowed_s
    return _merged(np.array([*ends, *sums]))


def _as_segments(runs: Floats) -> list[Segment]:
    start, stop, sign, start_s, end_s, end_v, _, ah, wh, seconds, amp_s, amp2_s = runs
    mean_a = amp_s / np.maximum(seconds, 1e-12)
    columns = (start.astype(int), stop.astype(int), sign.astype(int), start_s, end_s, ah, wh, np.cumsum(ah) - ah)
    rows = zip(*(c.tolist() for c in (*columns, mean_a, mean_a * amp_s >= _STEADY * amp2_s, end_v)), strict=True)
    return [Segment(*row) for row in rows]


def _merged(runs: Floats) -> Floats:
    """Join neighbours of one sign."""
    if not runs.size:
        return runs
    firsts = np.flatnonzero(np.diff(runs[_SIGN], prepend=np.nan))
    lasts = np.append(firsts[1:], runs.shape[1]) - 1
    merged = runs[:, firsts]
    merged[[_STOP, _END_S, _END_V]] = runs[:, lasts][[_STOP, _END_S, _END_V]]
    merged[_PEAK] = np.maximum.reduceat(runs[_PEAK], firsts)
    merged[_FIRST_SUM:] = np.add.reduceat(runs[_FIRST_SUM:], firsts, axis=1)
    return merged
