"""Judge each step of time against its neighbours, to tell a clock that was set from time that passed."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from labstation.core.charge import GAP_S, mean_current
from labstation.core.sample import Floats
from labstation.core.tables.times import DAY_S
from labstation.core.units import HOUR_S, format_duration
from labstation.recordings.importers.options import Findings
from labstation.recordings.importers.reading import Columns, Raw
from labstation.recordings.importers.timeline import Timeline

_NEIGHBOURS = 4
_MOST_ROWS_A_STAMP = 200
_LONG, _ABSURD = 10.0, 200.0
"""In intervals of the neighbouring rows."""
_NO_TEST_PAUSES_S = 3 * 365 * DAY_S
_BLOCK_ROWS = 200_000
_MOST_NAMED = 3


class _Gap(NamedTuple):
    """An interval with the rows on either side of it. Time is in seconds; the rest is in the file's units."""

    rows: Columns
    at: int
    """Its place among the intervals."""

    @classmethod
    def within(cls, block: Columns, at: int, neighbours: int) -> "_Gap":
        low = max(at - neighbours, 0)
        return cls({name: values[low : at + neighbours + 2] for name, values in block.items()}, at - low)

    @property
    def line(self) -> int:
        return int(self.rows["line"][self.at + 1])

    def step(self, name: str) -> float:
        return float(np.diff(self.rows[name])[self.at])

    def others(self, name: str) -> Floats:
        """The steps between the neighbouring rows, leaving out the rows that share a stamp."""
        steps, intervals_s = (np.delete(np.diff(self.rows[each]), self.at) for each in (name, "time_s"))
        return steps[intervals_s > 0]

    @property
    def is_one_stamp(self) -> bool:
        """The row after next carries on from before the gap."""
        time_s = self.rows["time_s"][self.at :]
        return len(time_s) > 2 and 0 <= time_s[2] - time_s[0] < self.step("time_s") / _LONG * 3

    def is_under_load(self, peak: float) -> bool:
        if "current" not in self.rows:
            return False
        before, after = self.rows["current"][self.at : self.at + 2].tolist()
        return abs(mean_current(before, after, self.step("time_s"))) > 0.01 * peak

    @property
    def cell_stood_still(self) -> bool:
        """The voltage moved as it does between any two rows, far less than so long a current would move it."""
        if "voltage" not in self.rows:
            return False
        intervals_s, moves, moved = self.others("time_s"), self.others("voltage"), abs(self.step("voltage"))
        usual_s, usual = float(np.median(intervals_s)), float(np.median(np.abs(moves)))
        if self.step("time_s") > max(_ABSURD * usual_s, DAY_S):
            return moved <= max(3 * usual, 0.002 * abs(self.rows["voltage"][self.at]))
        # Rows that are logged on a change of voltage are far apart on a plateau, and are not evenly spaced.
        is_periodic = np.mean(np.abs(intervals_s - usual_s) < 0.1 * usual_s) > 0.7
        drift = abs(float(np.median(moves / intervals_s)))
        return bool(is_periodic and moved <= 3 * usual and 3 * max(moved, usual) < drift * self.step("time_s"))


class Leaps:
    def __init__(self, raw: Raw, timeline: Timeline, is_counted: bool, findings: Findings) -> None:
        """`is_counted` if a counter gives the charge, so that a gap adds none."""
        self._key, self._is_clock = timeline.source, timeline.source == timeline.clock
        self._factor = timeline.factor
        self._shifts: dict[int, float] = {}
        """What to add from each line on, in the column's own unit."""
        self._first = 0.0
        self._messages: list[str] = []
        peak = raw.extents["current"].peak if "current" in raw.roles else 0.0
        if self._key in raw.stored.columns:
            for gap in self._gaps(raw):
                # With a zone, the hour that summer time skips is taken out later.
                if not (self._is_clock and timeline.has_zone and self._excess_s(gap) < 1.1 * HOUR_S):
                    self._judge(gap, gap.is_under_load(peak), is_counted, timeline.counts_steps)
        for message in self._messages[:_MOST_NAMED]:
            findings.warn(message)
        if len(self._messages) > _MOST_NAMED:
            findings.warn(f"Time leaps at {len(self._messages) - _MOST_NAMED:,} more lines.")

    def _gaps(self, raw: Raw) -> Iterator[_Gap]:
        names = ["line", self._key, *(role for role in ("current", "voltage") if role in raw.roles)]
        for start in range(0, raw.stored.rows, _BLOCK_ROWS):
            first = max(start - _NEIGHBOURS, 0)
            block = raw.stored.read(names, first, start + _BLOCK_ROWS + _NEIGHBOURS + 1)
            block["time_s"] = block[self._key] * self._factor
            timed = np.flatnonzero(np.isfinite(block["time_s"]))
            block, rows = {name: values[timed] for name, values in block.items()}, first + timed
            intervals_s = np.diff(block["time_s"])
            beside_s = np.fmin(np.append(np.nan, intervals_s[:-1]), np.append(intervals_s[1:], np.nan))
            for at in np.flatnonzero((intervals_s > GAP_S) & (intervals_s > _LONG * beside_s)).tolist():
                gap = _Gap.within(block, at, _NEIGHBOURS)
                if len(gap.others("time_s")) < 2:
                    gap = _Gap.within(block, at, _MOST_ROWS_A_STAMP)
                # A row that only comes back from a stamp that was too early has not leapt.
                is_return = at > 0 and intervals_s[at - 1] < -intervals_s[at] / 2
                others_s = gap.others("time_s")
                if start <= rows[at] < start + _BLOCK_ROWS and len(others_s) > 1 and not is_return:
                    if intervals_s[at] > _LONG * np.quantile(others_s, 0.75):
                        yield gap

    @staticmethod
    def _excess_s(gap: _Gap) -> float:
        return gap.step("time_s") - float(np.median(gap.others("time_s")))

    def _judge(self, gap: _Gap, is_loaded: bool, is_counted: bool, counts_steps: bool) -> None:
        leap = f"Time leaps by {format_duration(gap.step('time_s'))} at line {gap.line}"
        excess = self._excess_s(gap) / self._factor
        if gap.is_one_stamp and not counts_steps:
            excess = float(gap.rows[self._key][gap.at + 1] - gap.rows[self._key][[gap.at, gap.at + 2]].mean())
            self._shifts |= {gap.line: -excess, gap.line + 1: excess}
            self._messages.append(f"{leap} and comes back, so that row is put halfway between its neighbours.")
        elif counts_steps:
            return
        elif gap.step("time_s") > _NO_TEST_PAUSES_S or (is_loaded and not is_counted and gap.cell_stood_still):
            self._shifts[gap.line] = -excess
            # A clock is set to put it right, so its later readings date the test.
            self._first += excess * self._is_clock
            self._messages.append(
                f"{leap}, which the cell cannot have been through: the clock was set, or the test stood still."
                " The leap was taken out."
            )
        elif is_loaded and not is_counted:
            self._messages.append(f"{leap}. The current is taken to have flowed all that time, which nothing confirms.")
        elif self._is_clock and gap.step("time_s") > DAY_S:
            self._messages.append(f"{leap}. It is taken for a pause; if the clock was set, the duration is too long.")

    def mended(self, block: Columns) -> Columns:
        if not self._shifts:
            return block
        totals = self._first + np.cumsum([0.0, *self._shifts.values()])
        shifts = totals[np.searchsorted(list(self._shifts), block["line"], "right")]
        return block | {self._key: block[self._key] + shifts}
