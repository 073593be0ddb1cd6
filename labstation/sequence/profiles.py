"""Current and power profiles. Each row's value holds until the next row's time."""

import io
from array import array
from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from labstation.core import units
from labstation.core.errors import InputError, Location, quoted
from labstation.core.library import Source
from labstation.core.sample import Floats
from labstation.core.tables.headings import Scale, parse_heading, scale_of
from labstation.core.tables.reading import Table, table_of_text
from labstation.core.tables.times import DurationReader, holds_durations
from labstation.core.tables.values import scaled

_EDGE_S = 1e-9
_NAMES = {
    units.TIME: ("time", "testtime", "elapsedtime", "t"),
    units.CURRENT: ("current", "i"),
    units.RATE: ("crate", "rate", "current"),
    units.POWER: ("power", "p"),
}


def _packed(column: Floats) -> Sequence[float]:
    """As quick to index as a list, in a quarter of the memory."""
    return array("d", column.tobytes())


class Profile:
    def __init__(self, times_s: Floats, values: Floats, is_power: bool) -> None:
        self.is_power = is_power
        self.duration_s = float(times_s[-1] - times_s[0])
        intervals = np.diff(times_s)
        self.spacing_s = float(np.median(intervals[intervals > 0]))
        self.lowest, self.highest = float(values[:-1].min()), float(values[:-1].max())
        areas = values[:-1] * intervals
        self.net_share = float(areas.sum() / (np.abs(areas).sum() or 1.0))
        """From -1 where it only discharges, to 1 where it only charges."""
        self._times, self._values = _packed(times_s - times_s[0]), _packed(values)
        self._integrals = _packed(np.append(0.0, np.cumsum(areas)))

    def spans(self) -> list[tuple[float, float, float]]:
        """The start, end and value of each row that lasts."""
        return [span for span in zip(self._times, self._times[1:], self._values, strict=False) if span[1] > span[0]]

    def mean(self, start_s: float, stop_s: float) -> float:
        """The mean over an interval, so that any tick passes the profile's charge. Past its end, it starts again."""
        if lapped_s := (start_s + _EDGE_S) // self.duration_s * self.duration_s:
            start_s, stop_s = start_s - lapped_s, stop_s - lapped_s
        times, values = self._times, self._values
        first = max(bisect_right(times, start_s + _EDGE_S) - 1, 0)
        last = max(bisect_right(times, stop_s - _EDGE_S) - 1, first)
        if first == last:
            return values[first]
        return (self._integral(stop_s) - self._integral(start_s)) / (stop_s - start_s)

    def _integral(self, time_s: float) -> float:
        laps, time_s = divmod(time_s, self.duration_s)
        row = bisect_right(self._times, time_s) - 1
        return laps * self._integrals[-1] + self._integrals[row] + self._values[row] * (time_s - self._times[row])


def _knows(cells: Sequence[str]) -> int:
    return sum(any(parse_heading(cell).key in names for names in _NAMES.values()) for cell in cells)


def _find(table: Table, dimension: units.Dimension) -> tuple[int, Scale] | None:
    """The column of this quantity. With no unit, it has the usual one."""
    usual = units.KINDS[dimension].unit
    found = [
        (index, scale)
        for index, heading in enumerate(table.headings)
        if heading.key in _NAMES[dimension]
        and (
            scale := scale_of(
                usual if holds_durations(table.first_cells(index)) else table.unit(index) or usual, dimension
            )
        )
    ]
    if len(found) > 1:
        both = " and ".join(quoted(table.headings[index].text) for index, _ in found[:2])
        raise InputError(f"{both} could each be the {units.kind_name(dimension)}", "Keep one.", Location(table.file))
    return found[0] if found else None


def read_profile(source: Source, kind: str, capacity_ah: float) -> Profile:
    """`kind` is `current`, `power`, or empty for whichever the file has."""
    table = table_of_text(source.file, io.StringIO(source.text), _knows)
    wanted = [
        dimension for dimension in list(_NAMES)[1:] if not kind or (dimension == units.POWER) == (kind == "power")
    ]
    time, level = _find(table, units.TIME), next(filter(None, (_find(table, each) for each in wanted)), None)
    if time is None or level is None:
        raise InputError(
            f"a profile needs a column of time and one of {kind or 'current or power'}",
            "Head them time_s and current_a, c_rate or power_w. Positive charges the cell.",
            Location(source.file),
        )
    clock = DurationReader(table, time[0]) if holds_durations(table.first_cells(time[0])) else None
    readers = ((clock or table.reader(time[0], True, time[1]), *time), (table.reader(level[0], True, level[1]), *level))
    lines = array("q")
    parts = []
    for block in table.blocks:
        lines.extend(block.lines)
        parts.append(
            [scaled(reader.read(block.columns[at], block.lines), scale.factor) for reader, at, scale in readers]
        )
    times_s, values = np.concatenate(parts, axis=1)
    if level[1].dimension == units.RATE:
        values *= capacity_ah * units.HOUR_S
    # This drives a cell, so nothing that might have been a row is passed over.
    among = [line for line in table.text_lines if line < lines[-1]]
    missing, backwards = ~np.isfinite(times_s + values), np.diff(times_s, prepend=times_s[0]) < 0
    problems = (
        (among[0] if among else table.cut_line, "this is not a whole row", "Complete it, or start it with #."),
        (missing.any() and lines[missing.argmax()], "a value is missing", "Fill it in, or remove the row."),
        (backwards.any() and lines[backwards.argmax()], "time runs backwards", "Give the time since the start."),
    )
    for line, cause, remedy in problems:
        if line:
            raise InputError(cause, remedy, Location(source.file, line))
    if times_s[-1] == times_s[0]:
        raise InputError("the profile has no length", "Add a last row that marks its end.", Location(source.file))
    return Profile(times_s, values, level[1].dimension == units.POWER)
