"""Undo the resets of a cycler's counters, and measure them against the current."""

from __future__ import annotations

import copy
import math
from typing import NamedTuple

import numpy as np

from labstation.core.charge import GAP_S
from labstation.core.sample import Floats
from labstation.recordings.importers.column_file import filled_forward

_MOST_GROUPS = 25
_GAP_H = GAP_S / 3600


class Flow(NamedTuple):
    """Current or power between rows. Each array has one value for each interval."""

    before: Floats
    after: Floats
    hours: Floats
    new_step: np.ndarray

    @classmethod
    def of(cls, rate: Floats, intervals_s: Floats, new_step: np.ndarray) -> Flow:
        return cls(rate[:-1], rate[1:], intervals_s / 3600, new_step)

    @property
    def passed(self) -> Floats:
        return (self.before + self.after) / 2 * self.hours

    def steady(self) -> np.ndarray:
        """The intervals over which it is known what passed."""
        peak = np.nanmax(np.abs(self.after), initial=0.0)
        level = np.abs(self.after)
        return np.asarray(
            (np.abs(self.after - self.before) <= 0.3 * level)
            & (level > 0.01 * peak)
            & (self.hours >= 0)
            & ~self.new_step
        )


def ratio_to(flow: Flow, moves: Floats) -> float:
    """What a counter counted for each unit that passed; NaN where the rows do not tell."""
    usable = flow.steady() & np.isfinite(moves)
    counted, passed = np.abs(moves[usable]), np.abs(flow.passed[usable])
    moved = int(np.count_nonzero(counted))
    if moved < 3:
        return 0.0 if not moved and len(counted) >= 3 and not np.nan_to_num(moves).any() else math.nan
    # Sums smooth a coarse counter, and the median of several passes over resets and gaps.
    starts = np.linspace(0, len(counted), min(max(moved // 8, 1), _MOST_GROUPS), endpoint=False).astype(int)
    # With few rows each is a group, unless the counter or the time is too coarse to move between them.
    if 10 * moved <= 9 * len(counted) or len(starts) >= 3 or not passed.all():
        counted, passed = np.add.reduceat(counted, starts), np.add.reduceat(passed, starts)
    return float(np.median(counted[passed > 0] / passed[passed > 0])) if passed.any() else math.nan


class Totals(NamedTuple):
    """How counters add up over a whole file, once their resets are undone."""

    ratio: float
    """What they counted for each unit that passed, where that is known; otherwise NaN."""
    impossible: float
    """The share of their count that not even the file's highest current could have passed."""

    @classmethod
    def of(cls, counts: list[Floats], flow: Flow) -> Totals:
        moves = np.abs(np.diff(counts)).sum(axis=0)
        timed = np.isfinite(moves + flow.passed) & (flow.hours >= 0)
        if not (timed & (flow.hours > 0) & (moves > 0)).any():
            return cls(math.nan, 0.0)
        usual_h, least = np.median(flow.hours[timed & (flow.hours > 0)]), moves[moves > 0].min()
        # A test may stand still during a long interval, which only the counter knows.
        known = timed & flow.steady() & (flow.hours <= 10 * usual_h)
        passed = float(np.abs(flow.passed[known]).sum())
        ratio = float(moves[known].sum()) / passed if passed > 10 * least else math.nan
        # Stamps and counters are rounded, and a long interval may hide any current at all.
        # A counter that stood still may catch up.
        clock_h = np.cumsum(np.where(timed, flow.hours, 0.0))
        moved_h = np.append(0.0, filled_forward(np.where(moves > 0, clock_h, np.nan), 0.0)[:-1])
        most = 1.5 * np.nanmax(np.abs(flow.after)) * (clock_h - moved_h + usual_h) + 2 * least
        is_beyond = timed & (flow.hours <= _GAP_H) & (moves > most)
        return cls(ratio, float(moves[is_beyond].sum() / moves[timed].sum()))


def kind_of(values: Floats, flow: Flow) -> str:
    """`net`, `reversed` (net, with discharge positive) or `magnitude` (it rises both ways)."""
    moves = np.diff(values)
    loaded = flow.steady() if flow.steady().sum() >= 3 else (flow.before * flow.after > 0) & ~flow.new_step
    on_charge, on_discharge = (np.nansum(np.sign(moves[loaded & (way * flow.after > 0)])) for way in (1, -1))
    if on_charge < 0:
        return "reversed"
    if on_discharge > 0:
        return "magnitude" if on_charge > 0 or not (values < 0).any() else "reversed"
    return "net"


class Counter:
    """Adds back what each reset took away. A counter that never resets keeps its values to the last bit."""

    def __init__(self, kind: str, sample: Floats, flow: Flow) -> None:
        """`kind` may also be `rising`, for one of a pair. `sample` and `flow` are evidence from the whole file."""
        self._kind = kind
        moves = np.abs(np.diff(sample))
        self._resolution = float(np.min(moves[moves > 0], initial=math.inf)) if (moves > 0).sum() > 10 else 0.0
        self._peak = float(np.nanmax(np.abs(flow.after), initial=0.0))
        old, new = np.abs(sample[:-1]), np.abs(sample[1:])
        ends = flow.new_step & (old > 0)
        self._resets_with_steps = bool(ends.any() and np.mean(new[ends] < old[ends] / 2) > 0.8)
        self._last, self._offset, self._total, self._net = math.nan, 0.0, math.nan, 0.0
        self._lost, self._since = 0.0, 0.0
        """What the last reset took away, and the most that can have passed since."""

    def tried_on(self, sample: Floats, flow: Flow) -> Floats:
        """What it would count, leaving it as it was. `flow` lies between the readings."""
        lead = Flow(*(np.append(values[:1], values) for values in flow)) if len(sample) > 1 else None
        return copy.copy(self).count(sample, lead) if lead else sample

    def count(self, readings: Floats, flow: Flow) -> Floats:
        """`flow` leads up to each reading."""
        values = filled_forward(readings, self._last if math.isfinite(self._last) else 0.0)
        old = np.append(self._last if math.isfinite(self._last) else values[0], values[:-1])
        self._last = values[-1]
        if self._kind in ("rising", "magnitude"):
            old, values = np.abs(old), np.abs(values)
            resets = self._falls(old, values, flow)
        else:
            old, values = (0.0 - old, 0.0 - values) if self._kind == "reversed" else (old, values)
            resets = self._leaps(old, values, flow)
        offsets = self._offset + np.cumsum(self._added(old, values, resets & (old != 0), flow))
        self._offset, total = offsets[-1], values + offsets
        if self._kind != "magnitude":
            return np.asarray(total)
        way = np.nan_to_num(np.sign(np.where(flow.after == 0, flow.before, flow.after)))
        moves = np.diff(total, prepend=self._total if math.isfinite(self._total) else total[0])
        net = self._net + np.cumsum(way * moves)
        self._total, self._net = total[-1], net[-1]
        return np.asarray(net)

    def _added(self, old: Floats, new: Floats, resets: np.ndarray, flow: Flow) -> Floats:
        """A counter that comes back to where it was had only dropped out, or shows zero at rest, and was not reset."""
        rate = np.where(flow.hours > _GAP_H, self._peak, np.fmax(np.abs(flow.before), np.abs(flow.after)))
        most = np.nan_to_num(1.1 * rate * flow.hours)
        reach = self._since + np.cumsum(most)
        since = reach - filled_forward(np.where(resets, reach - most, np.nan), 0.0)
        lost = filled_forward(np.where(resets, old, np.nan), self._lost)
        lost_before, slack = np.append(self._lost, lost[:-1]), 1.5 * self._resolution
        since_before = np.append(self._since, since[:-1]) + most
        unexplained = np.abs(new - old) - most
        miss = np.maximum(np.abs(new - lost_before) - since_before, 0.0)
        if self._kind in ("rising", "magnitude"):
            miss = np.maximum(miss, lost_before - new)
        is_back = (unexplained > 0.3 * np.abs(lost_before)) & (miss <= 0.02 * unexplained) & (lost_before != 0)
        is_back &= (np.abs(old) < 0.5 * np.abs(lost_before)) & (np.abs(new - old) > slack) & (flow.hours >= 0)
        # Only the first return after a reset takes it back.
        number = np.cumsum(resets) - resets
        rows = np.flatnonzero(is_back)
        rows = rows[np.diff(number[rows], prepend=-1) > 0]
        added = np.where(resets, old, 0.0)
        added[rows] = -lost_before[rows]
        is_spent = len(rows) and number[rows[-1]] == resets.sum()
        self._lost, self._since = 0.0 if is_spent else lost[-1], since[-1]
        return added

    def _falls(self, old: Floats, new: Floats, flow: Flow) -> np.ndarray:
        expected = np.abs(flow.after) * flow.hours
        restarted = (new < old) & ((new < old / 2) | (new <= 1.5 * expected))
        # Where only the ends of steps are logged, the last current says little of what the step passed.
        restarted |= flow.new_step & (new < old * (1 - 1e-6)) & (new <= 1.5 * self._peak * flow.hours)
        # A short step may leave less on the counter than the next one's first row shows.
        overtaken = flow.new_step & (np.abs(new - expected) < np.abs(new - old - expected))
        return np.asarray(restarted | (overtaken & self._resets_with_steps))

    def _leaps(self, old: Floats, new: Floats, flow: Flow) -> np.ndarray:
        low = np.fmin(np.fmin(flow.before, flow.after), 0) * flow.hours
        high = np.fmax(np.fmax(flow.before, flow.after), 0) * flow.hours
        if_carried, if_reset = (np.abs(move - np.clip(move, low, high)) for move in (new - old, new))
        slack = 1.5 * self._resolution
        is_likelier = (if_carried > slack) & (if_reset < 0.2 * if_carried)
        # Within a step, sparse rows may hide any current up to the file's highest.
        is_possible = flow.new_step | (new == 0) | (np.abs(new - old) > 2 * self._peak * flow.hours + slack)
        return np.asarray((is_likelier & is_possible) | (flow.new_step & (new == 0) & (np.abs(old) > slack)))
