"""How much charge passed between two rows. The engine, the estimators, the importers and the analyses all ask here.

A counter, where a file has one, has seen more than the rows and is believed. Otherwise:

- A current that changes smoothly is counted by the trapezoid rule.
- A step of current came just after the earlier row, since stations and cyclers log the last moment of a step.
  Where the next rows come far sooner, the cycler logged the first moment instead, and the step came late.
- Across a gap, only the current that both ends agree on is counted.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from labstation.core.sample import Floats
from labstation.core.units import HOUR_S

Values = TypeVar("Values", float, Floats)

GAP_S = 900.0
DENSE_S = 2.0
"""Rows this close are samples of a current that may move all the time, as in a drive cycle."""
# No taper is as fast as this, and none loses half its current between two rows.
_SHORTEST_TAPER_S, _LARGEST_TAPER = 20.0, 0.5
_AGREEMENT = 0.2
_REST = 0.02
"""Beside a current, this share of it is a rest."""


def mean_current(before_a: Values, now_a: Values, dt_s: Values, is_step: bool | np.ndarray = False) -> Values:
    """Over the interval between two rows, from those two alone. `is_step` where that is known.

    It has no branches, so that the one rule serves a tick, an array and a compiled kernel.
    """
    total, change = before_a + now_a, abs(now_a - before_a)
    larger = (abs(total) + change) / 2
    is_fast = (change > _LARGEST_TAPER * larger) | (change * _SHORTEST_TAPER_S > dt_s * larger)
    stepped = is_step | (is_fast & (dt_s > DENSE_S))
    is_lost = (dt_s > GAP_S) & (change > _AGREEMENT * larger)
    agreed_a = (larger > change) * (larger - change) * (1 - 2 * (total < 0))
    return (1 - is_lost) * (total + stepped * (now_a - before_a)) / 2 + is_lost * agreed_a  # type: ignore[no-any-return]


class Passed(NamedTuple):
    """For each row, since the one before it. Nothing passed before the first."""

    ah: Floats
    flowed_s: Floats
    """For how long the row's own current had flowed. After a late step, that is less than the interval."""


def passed(time_s: Floats, current_a: Floats, counter_ah: Floats | None = None, *, is_start: bool = False) -> Passed:
    """`is_start` if the log begins with these rows."""
    dt_s = np.maximum(np.diff(time_s, prepend=time_s[:1]), 0.0)
    before_a, next_s = np.append(current_a[:1], current_a[:-1]), np.minimum(np.append(dt_s[1:], dt_s[-1:]), GAP_S)
    larger_a = np.maximum(np.abs(current_a), np.abs(before_a))
    was_resting, is_resting = (np.abs(amperes) <= _REST * larger_a for amperes in (before_a, current_a))
    # Into a rest, a sparser period is the usual reason for a long interval.
    is_late = (
        (np.abs(current_a - before_a) > _LARGEST_TAPER * larger_a)
        & (dt_s > np.minimum(3 * next_s, GAP_S))
        & ~is_resting
    )
    # However dense the rows, no charge belongs to a rest.
    flowed_s, mean_a = (
        np.where(is_late, next_s, dt_s),
        mean_current(before_a, current_a, dt_s, was_resting | is_resting),
    )
    if is_start and len(dt_s) > 1 and dt_s[1] <= GAP_S and not (was_resting[1] or is_resting[1]):
        # A log that begins under current begins inside a step, so its first row is not the last moment of one.
        mean_a[1] = current_a[:2].mean()
    earlier_as = np.where(dt_s > GAP_S, mean_a, before_a) * (dt_s - flowed_s)
    passed_ah = np.where(is_late, earlier_as + current_a * flowed_s, mean_a * dt_s) / HOUR_S
    if counter_ah is not None:
        counted_ah = np.diff(counter_ah, prepend=counter_ah[:1])
        passed_ah = np.where(np.isfinite(counted_ah), counted_ah, passed_ah)
    return Passed(passed_ah, flowed_s)


def energy_wh(passed_ah: Floats, current_a: Floats, voltage_v: Floats) -> Floats:
    """For each row, at the mean voltage, or after a step at its own."""
    before_a, before_v = (np.append(values[:1], values[:-1]) for values in (current_a, voltage_v))
    is_edge = np.abs(current_a - before_a) > _LARGEST_TAPER * np.maximum(np.abs(current_a), np.abs(before_a))
    return np.asarray(passed_ah * np.where(is_edge, voltage_v, (voltage_v + before_v) / 2))


class RunningCharge:
    """The net charge of a log that comes in blocks. Rows without a current are bridged."""

    def __init__(self) -> None:
        self._rows = np.empty((2, 0))
        self._total_ah = self._last_ah = 0.0
        self._seen = 0

    def add(self, time_s: Floats, current_a: Floats) -> Floats:
        known, kept = np.isfinite(time_s + current_a), self._rows.shape[1]
        rows = np.hstack([self._rows, [time_s[known], current_a[known]]])
        passed_ah = passed(rows[0], rows[1], is_start=self._seen <= 2).ah
        self._seen += rows.shape[1] - kept
        # Only now can it be told whether the last block ended on a late step.
        start_ah = self._total_ah + (passed_ah[kept - 1] - self._last_ah if kept else 0.0)
        totals_ah = start_ah + np.append(0.0, np.cumsum(passed_ah[kept:]))
        self._rows, self._total_ah, self._last_ah = rows[:, -2:], totals_ah[-1], passed_ah[-1:].sum()
        return np.asarray(totals_ah[np.cumsum(known)])
