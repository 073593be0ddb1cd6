"""Make one time that never falls out of a file's test time, step time or wall clock."""

from __future__ import annotations

import datetime
import math
import re
from zoneinfo import ZoneInfo

import numpy as np

from labstation.core.errors import InputError, Location, quoted
from labstation.core.sample import Floats
from labstation.core.tables.headings import parse_heading
from labstation.core.tables.times import DAY_S
from labstation.core.tables.values import scaled
from labstation.core.units import HOUR_S
from labstation.recordings.importers.column_file import filled_forward
from labstation.recordings.importers.options import Findings, ImportOptions, NeedsOption
from labstation.recordings.importers.quantities import TOTAL_TIME
from labstation.recordings.importers.reading import Columns, Raw
from labstation.recordings.records import Attributes

TIME_UNITS = {
    1.0: "seconds",
    60.0: "minutes",
    HOUR_S: "hours",
    1e-3: "milliseconds",
    DAY_S: "days",
    1e-6: "microseconds",
}
LOOKAHEAD_ROWS = 20
"""Time that is back where it was within this many rows had a glitch; otherwise it started again."""
_ORDERS = ("day-first", "month-first")
_QUARTER_S = 900.0
_EPOCH = datetime.datetime(1970, 1, 1)


def step_changes(columns: Columns, before: dict[str, float] | None = None) -> np.ndarray:
    """The rows at which the cycler's step or cycle differs from that of the row above."""
    names: list[str] = [
        name for name in ("step_count" if "step_count" in columns else "step", "cycle") if name in columns
    ]
    if "state" in columns and not {"step_count", "step"} & set(names):
        names.append("state")
    changes = np.zeros(len(columns["line"]), dtype=bool)
    for name in names:
        last = before.get(name, math.nan) if before else math.nan
        values = filled_forward(columns[name], last)
        changes |= np.abs(np.diff(values, prepend=last)) > 0
        if before is not None:
            before[name] = values[-1]
    return changes


class Timeline:
    def __init__(self, raw: Raw, sample: Columns, options: ImportOptions, findings: Findings) -> None:
        self._raw, self._findings, self._zone = raw, findings, options.zone()
        self._period_s = options.period_s()
        self.source = next((role for role in ("time", "step_time") if role in raw.roles), "")
        self.clock = self._date_order(sample, options) if "clock" in raw.roles else ""
        self.source = "period" if self._period_s else self.source or self.clock
        self.factor, self.is_certain = 1.0, True
        self.counts_steps = self.source == "step_time" or (self.source == "time" and self._restarts_with_steps(sample))
        if self.source in raw.roles:
            self._find_unit(sample)
        self.start_s = math.nan
        """The wall clock at time zero."""
        self._rows = self._falls = self._first_fall = self._restarts = 0
        self._last = self._highest = self._last_clock = self._repeated_at = math.nan
        self._offset = self._origin = 0.0
        self._hour_gap = 0
        if not self.clock:
            self._start_from_preamble(options)

    def _start_from_preamble(self, options: ImportOptions) -> None:
        readings = dict(zip(_ORDERS, self._raw.began, strict=True))
        possible = {readings[options.date_order]} if options.date_order else set(filter(math.isfinite, self._raw.began))
        if len(possible) == 1:
            self.start_s = float(self._utc(np.array([possible.pop()]))[0])

    @property
    def has_zone(self) -> bool:
        """The clock is local, and the user said where."""
        return self._zone is not None and not self._raw.clock_is_utc

    @property
    def knows_utc(self) -> bool:
        return self._raw.clock_is_utc or self._zone is not None

    def _date_order(self, sample: Columns, options: ImportOptions) -> str:
        missing = {order: self._raw.extents[order].missing for order in _ORDERS}
        if min(missing.values()) == self._raw.stored.rows:
            return ""
        best = min(_ORDERS, key=lambda order: missing[order])
        if options.date_order and missing[options.date_order] > missing[best]:
            raise InputError(f"its dates cannot be read {options.date_order}", "Leave out --date-order.")
        if (
            options.date_order
            or len(set(missing.values())) > 1
            or np.array_equal(sample[_ORDERS[0]], sample[_ORDERS[1]], equal_nan=True)
        ):
            return options.date_order or best
        # Midnight tells them apart: read the wrong way, it takes a month.
        leaps = {order: np.nanmax(np.abs(np.diff(sample[order])), initial=0.0) for order in _ORDERS}
        best = min(_ORDERS, key=lambda order: leaps[order])
        if max(leaps.values()) - leaps[best] < 2 * DAY_S:
            best = _ORDERS[self._raw.month_first]
        elif leaps[best] < 5 * DAY_S:
            return best
        elif not self.source:
            raise NeedsOption("its dates may have the day or the month first", "Say which with --date-order day-first.")
        self._findings.assumed(f"The dates are {best}. That only affects the start; --date-order says otherwise.")
        return best

    def _restarts_with_steps(self, sample: Columns) -> bool:
        if re.fullmatch(TOTAL_TIME, parse_heading(self._raw.roles["time"].heading).key):
            return False
        changes, falls = step_changes(sample)[1:], np.diff(sample["time"]) < 0
        return bool(changes.any() and 2 * (falls & changes).sum() >= max(changes.sum(), falls.sum()))

    def _find_unit(self, sample: Columns) -> None:
        column = self._raw.roles[self.source]
        heading = quoted(column.heading)
        self.factor, self.is_certain = (column.scale.factor, True) if column.scale else (1.0, False)
        pace = self._pace(sample)
        match = next((factor for factor in TIME_UNITS if 0.8 < pace / factor < 1.25), None)
        if math.isnan(pace) or (self.is_certain and 0.8 < pace / self.factor < 1.25):
            return
        if match is None or column.is_stated:
            self._findings.warn(
                f"The file's clock runs {pace / self.factor:.3g} times as fast as {heading}, which was used."
            )
            return
        if self.is_certain:
            self._findings.warn(f"{heading} is in {TIME_UNITS[match]} by the file's clock, whatever its heading says.")
        else:
            self._findings.understood(f"{heading} is in {TIME_UNITS[match]}, by the file's clock.")
        self.factor, self.is_certain = match, True

    def _pace(self, sample: Columns) -> float:
        """Seconds of the wall clock for each unit of the time column, over spans that outlast the clock's ticks."""
        if not self.clock:
            return math.nan
        counted, passed = np.diff(sample[self.source]), np.diff(sample[self.clock])
        usable = (counted >= 0) & (passed >= 0)
        ticks = passed[usable & (passed > 0)]
        if not len(ticks):
            return math.nan
        shown = sample[self.clock][np.isfinite(sample[self.clock])]
        tick_s = next((size for size in (DAY_S, 60.0, 1.0) if not (shown % size).any()), 0.01)
        counted, passed = np.cumsum(counted[usable]), np.cumsum(passed[usable])
        # Long pauses stop the test's time but not the clock, so the spans are equal in rows and the median is taken.
        for spans in (25, 5, 1):
            edges = np.unique(np.linspace(0, len(passed), spans + 1).astype(int))
            by_column, by_clock = (np.diff(np.append(0.0, sums)[edges]) for sums in (counted, passed))
            good = (by_clock >= min(8 * tick_s, ticks.sum() if len(ticks) > 2 else math.inf)) & (by_column > 0)
            if 2 * good.sum() > len(good):
                return float(np.median(by_clock[good] / by_column[good]))
        return math.nan

    def intervals_s(self, sample: Columns) -> Floats:
        """Between the rows of the sample; NaN where time falls."""
        if self.source == "period":
            return np.full(len(sample["line"]) - 1, self._period_s)
        intervals = np.diff(sample[self.source]) * self.factor
        return np.where(intervals >= 0, intervals, np.nan)

    def describe(self) -> None:
        if self.source == "period":
            return
        heading = quoted(self._raw.roles["clock" if self.source == self.clock else self.source].heading)
        if self.counts_steps:
            self._findings.understood(f"{heading} starts again at each step, so the steps' times are added up.")
        if not self.is_certain:
            self._findings.assumed(f"{heading} is in {TIME_UNITS[self.factor]}. If not, use --unit {self.source}=min.")
        if self.clock and not self.knows_utc:
            self._findings.understood(
                "The file's clock has no time zone, so the start is local time. --time-zone gives one."
            )

    def convert(self, block: Columns, ahead: Floats, changes: np.ndarray) -> Columns:
        """`ahead` is the source column's next rows."""
        clock = self._utc(block[self.clock]) if self.clock else None
        if self.source == "period":
            values: Floats = (self._rows + np.arange(len(changes), dtype=np.float64)) * self._period_s
        elif self.source == self.clock and clock is not None:
            self._origin = self._origin if self._rows else clock[0]
            values = np.asarray(np.round(clock - self._origin, 6), dtype=np.float64)
            ahead = ahead + (clock[-1] - block[self.clock][-1] - self._origin)
        else:
            values, ahead = scaled(block[self.source], self.factor), scaled(ahead, self.factor)
        before = np.append(self._last if self._rows else values[0], values[:-1])
        if self.counts_steps:
            jumps = np.where(changes | (values < before / 2), before, 0.0)
        else:
            jumps = self._mend(values, before, np.append(values, ahead), block["line"])
        offsets = self._offset + np.cumsum(jumps)
        time_s = np.fmax(np.maximum.accumulate(values + offsets), self._highest)
        self._rows += len(values)
        self._last, self._offset, self._highest = values[-1], offsets[-1], time_s[-1]
        if clock is None:
            return {"time_s": time_s}
        if math.isnan(self.start_s) and np.isfinite(clock).any():
            self.start_s = (clock - time_s)[np.isfinite(clock)][0]
        return {"time_s": time_s} | ({"unix_time_s": clock} if self.knows_utc else {})

    def _mend(self, values: Floats, before: Floats, extended: Floats, lines: Floats) -> Floats:
        """What to add from each row on, so that time which starts again carries on instead."""
        jumps = np.zeros_like(values)
        is_local_clock = self.source == self.clock and not self.knows_utc
        for row in np.flatnonzero(values < before).tolist():
            fall_s = before[row] - values[row]
            if is_local_clock and HOUR_S / 2 < fall_s <= HOUR_S:
                raise NeedsOption(
                    "its clock runs backwards by an hour, as at the end of summer time",
                    "Say where it was with --time-zone, like Europe/Oslo.",
                    Location("", int(lines[row])),
                )
            is_midnight = before[row] < DAY_S and fall_s > DAY_S - HOUR_S
            if is_midnight and self.source == "time" and self._raw.roles["time"].form == "duration":
                jumps[row] = DAY_S
                continue
            self._falls += 1
            self._first_fall = self._first_fall or int(lines[row])
            following = extended[row + 1 : row + 1 + LOOKAHEAD_ROWS]
            regains = (following[: 3 if values[row] < before[row] / 2 else None] >= before[row]).any()
            if len(following) and not regains:
                jumps[row] = fall_s
                self._restarts += 1
        if is_local_clock and not self._hour_gap and len(values) > 2:
            usual_s = np.median(values - before)
            if usual_s < HOUR_S / 4 and (gaps := np.abs(values - before - HOUR_S - usual_s) <= usual_s).any():
                self._hour_gap = int(lines[gaps.argmax()])
        return jumps

    def _utc(self, clock: Floats) -> Floats:
        if self._zone is None or self._raw.clock_is_utc:
            return clock
        # The hour that is repeated in autumn is the later one once the clock has fallen back.
        before = np.append(self._last_clock, clock[:-1])
        fell_at = filled_forward(np.where(before - clock > HOUR_S / 2, clock, np.nan), self._repeated_at)
        self._last_clock, self._repeated_at = clock[-1], fell_at[-1]
        keys = 2 * np.nan_to_num(clock // _QUARTER_S) + (np.abs(clock - fell_at) < 2 * HOUR_S)
        distinct, index = np.unique(keys, return_inverse=True)
        return np.asarray(clock - np.array([_offset_s(self._zone, int(key)) for key in distinct])[index])

    def finish(self) -> Attributes:
        """Report what was mended, and return the attributes that date the recording."""
        if self._falls > 3 and self._falls > self._rows / 5:
            raise NeedsOption(
                f"time runs backwards at {self._falls} of its {self._rows} rows",
                "If it holds several cells, import one with --column channel=HEADING --channel NAME. Otherwise sort"
                " the rows by time, or name another column with --column time=HEADING.",
                Location("", self._first_fall),
            )
        if self._falls:
            mended = (
                "Where it started again, it now carries on, and every row counts"
                if self._restarts
                else "It is held until it catches up"
            )
            self._findings.warn(f"Time runs backwards at line {self._first_fall} ({self._falls} in all). {mended}.")
        if self._hour_gap:
            self._findings.warn(
                f"The clock skips an hour at line {self._hour_gap}. If summer time began, use --time-zone."
            )
        if not 0 < self.start_s < 1e11:
            return {}
        start, end = (
            _EPOCH + datetime.timedelta(seconds=round(self.start_s + s, 3)) for s in (0.0, min(self._highest, 1e10))
        )
        if not self.knows_utc:
            return {"start_local": start.isoformat(timespec="seconds")}
        start_utc, end_utc = (at.replace(tzinfo=datetime.UTC).isoformat(timespec="milliseconds") for at in (start, end))
        return {"start_utc": start_utc, "end_utc": end_utc}


def _offset_s(zone: ZoneInfo, key: int) -> float:
    local = _EPOCH + datetime.timedelta(seconds=key // 2 * _QUARTER_S)
    return (zone.utcoffset(local.replace(fold=key % 2)) or datetime.timedelta()).total_seconds()
