"""Current and power profiles. Each row's value holds until the next row's time."""

from __future__ import annotations

from bisect import bisect_right

import numpy as np

from labstation.core import units
from labstation.core.errors import InputError, Location
from labstation.core.library import Source
from labstation.core.sample import Floats
from labstation.core.tables import parse_table

_COLUMNS = (
    (units.CURRENT, ("current", "i")),
    (units.RATE, ("c rate", "c-rate", "rate", "current")),
    (units.POWER, ("power", "p")),
)


class Profile:
    def __init__(self, times_s: Floats, values: Floats, is_power: bool) -> None:
        self.is_power = is_power
        self.duration_s = float(times_s[-1] - times_s[0])
        intervals = np.diff(times_s)
        self.spacing_s = float(np.median(intervals[intervals > 0]))
        self.lowest, self.highest = float(values[:-1].min()), float(values[:-1].max())
        self._times: list[float] = (times_s - times_s[0]).tolist()
        self._values: list[float] = values.tolist()
        self._integrals: list[float] = np.concatenate([[0.0], np.cumsum(values[:-1] * intervals)]).tolist()

    def mean(self, start_s: float, stop_s: float) -> float:
        """The mean over an interval, so that any tick passes the profile's charge."""
        times, values = self._times, self._values
        first = max(bisect_right(times, start_s + 1e-9) - 1, 0)
        last = max(bisect_right(times, stop_s - 1e-9) - 1, first)
        if first == last:
            return values[first]
        before = self._integrals[first] + values[first] * (start_s - times[first])
        after = self._integrals[last] + values[last] * (stop_s - times[last])
        return (after - before) / (stop_s - start_s)


def read_profile(source: Source, kind: str, capacity_ah: float) -> Profile:
    """`kind` is `current`, `power`, or empty for whichever the file has."""
    table = parse_table(source)
    wanted = [column for column in _COLUMNS if not kind or (column[0] == units.POWER) == (kind == "power")]
    time = table.find(units.TIME, "time", "test time", "t", "elapsed time")
    found = next(
        ((dimension, column) for dimension, names in wanted if (column := table.find(dimension, *names))), None
    )
    if time is None or found is None:
        raise InputError(
            f"a profile needs a column of time and one of {kind or 'current or power'}",
            "Head them time_s and current_a, c_rate or power_w. Positive charges the cell.",
            Location(source.file),
        )
    dimension, (index, unit) = found
    times_s = table.numbers(time[0], units.TIME, time[1])
    values = table.numbers(index, dimension, unit) * (capacity_ah * units.HOUR_S if dimension == units.RATE else 1)
    problems = (
        (~np.isfinite(times_s + values), "a value is missing", "Fill it in, or remove the row."),
        (np.diff(times_s, prepend=times_s[0]) < 0, "time runs backwards", "Give the time since the start."),
    )
    for rows, cause, remedy in problems:
        if rows.any():
            raise InputError(cause, remedy, Location(source.file, table.lines[int(rows.argmax())]))
    if times_s[-1] == times_s[0]:
        raise InputError("the profile has no length", "Add a last row that marks its end.", Location(source.file))
    return Profile(times_s, values, dimension == units.POWER)
