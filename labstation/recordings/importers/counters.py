"""Undo the resets of a cycler's counters, and measure them against the current."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from labstation.core.sample import Floats
from labstation.recordings.importers.column_file import filled_forward

_MOST_GROUPS = 25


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
        offsets = self._offset + np.cumsum(np.where(resets, old, 0.0))
        self._offset, total = offsets[-1], values + offsets
        if self._kind != "magnitude":
            return np.asarray(total)
        way = np.nan_to_num(np.sign(np.where(flow.after == 0, flow.before, flow.after)))
        moves = np.diff(total, prepend=self._total if math.isfinite(self._total) else total[0])
        net = self._net + np.cumsum(way * moves)
        self._total, self._net = total[-1], net[-1]
        return np.asarray(net)

    def _falls(self, old: Floats, new: Floats, flow: Flow) -> np.ndarray:
        expected = np.abs(flow.after) * flow.hours
        restarted = (new < old) & ((new < old / 2) | (new <= 1.5 * expected))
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
