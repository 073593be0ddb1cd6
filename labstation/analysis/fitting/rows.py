"""Thin the parts to the rows that carry information, and join them into one table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labstation.analysis.fitting.parts import SLOW_CHARGE, Part
from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.charge import mean_current
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S

_MOST_IN_A_PART, _MOST_IN_ALL = 9_000, 45_000
# After a step, each row kept is this much older than the one before, up to the longest interval.
_GROWTH, _FIRST_S, _LONGEST_S = 1.25, 0.2, 120.0
_SOC_STEP, _VOLTAGE_STEP = 0.004, 0.02
_WINDOW_ROWS, _SETTLING_ROWS, _COARSE_ROWS = 400, 30, 15


class Rows(NamedTuple):
    dt_s: Floats
    mean_a: Floats
    """Since the row before."""
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    soc: Floats
    moved: Floats
    """The change of SOC since the row before."""
    carries: Floats
    """1, or 0 where the circuit starts from rest."""
    branch: Floats
    """Where it does so, the branch of hysteresis that it is on."""
    counts: Floats
    """1, or 0 for a row that only carries the circuit forward."""
    is_slow: Floats
    is_slow_charge: Floats
    part: np.ndarray


def join(parts: Sequence[Part], cell: Cell) -> Rows:
    kept = [_informative(part, cell) for part in parts]
    most = _MOST_IN_A_PART
    while most > 2 * _WINDOW_ROWS and sum(min(len(rows), most) for rows in kept) > _MOST_IN_ALL:
        most = most * 3 // 4
    tables = [_table(index, part, *_windows(kept[index], most), cell) for index, part in enumerate(parts)]
    return Rows(*map(np.concatenate, zip(*tables, strict=True)))


def _steps(part: Part, cell: Cell) -> np.ndarray:
    """Whether each row's current differs from that of the row before."""
    current_a = part.trace.current_a
    return np.abs(np.diff(current_a, prepend=current_a[0])) > 0.02 * np.abs(current_a) + cell.capacity / 100


def _informative(part: Part, cell: Cell) -> np.ndarray:
    time_s = part.trace.time_s
    before_s = np.concatenate([time_s[:1], time_s[:-1]])
    is_event = _steps(part, cell) | (time_s - before_s > _LONGEST_S)
    is_event[0] = True
    age_s = np.maximum(time_s - before_s[np.maximum.accumulate(is_event * np.arange(len(time_s)))], 0.0)
    volts = part.trace.voltage_v / (cell.full_v - cell.empty_v)
    progress = np.log1p(age_s / _FIRST_S) / np.log(_GROWTH) + age_s / _LONGEST_S
    bins = np.floor([progress, part.soc / _SOC_STEP, volts / _VOLTAGE_STEP])
    is_kept = is_event | np.append(is_event[1:], True) | np.diff(bins, prepend=bins[:, :1]).any(axis=0)
    return np.flatnonzero(is_kept)


def _windows(rows: np.ndarray, most: int) -> tuple[np.ndarray, Floats]:
    """Of too many rows, fit whole windows and stride between them. Striding throughout would blur the fast pairs."""
    if len(rows) <= most:
        return rows, np.ones(len(rows))
    period = int(_WINDOW_ROWS * len(rows) / (0.8 * most))
    place = np.arange(len(rows)) % period
    is_kept = (place < _WINDOW_ROWS) | (place % max(_COARSE_ROWS, period // 100) == 0)
    counts = (place < _WINDOW_ROWS) & ((place >= _SETTLING_ROWS) | (np.arange(len(rows)) < period))
    return rows[is_kept], counts[is_kept].astype(float)


def _mean_current(part: Part, cell: Cell) -> Floats:
    """Over the interval before each row. Charge that a gap hides has had time to settle, and counts as none."""
    trace, is_step = part.trace, _steps(part, cell)
    now_a, dt_s = trace.current_a, np.diff(trace.time_s, prepend=trace.time_s[0])
    before_a = np.concatenate([now_a[:1], now_a[:-1]])
    # At a lone step, the charge that passed tells when in the interval it came. Cyclers mostly switch at a row.
    share = np.clip(np.nan_to_num((trace.passed_ah * HOUR_S / dt_s - before_a) / (now_a - before_a), nan=1.0), 0, 1)
    is_lone = is_step & ~np.roll(is_step, 1) & ~np.roll(is_step, -1)
    at_lone_a = before_a + np.where(share > 0.6, 1.0, share) * (now_a - before_a)
    return np.where(is_lone, at_lone_a, mean_current(before_a, now_a, dt_s))


def _table(index: int, part: Part, rows: np.ndarray, counts: Floats, cell: Cell) -> Rows:
    trace, ones = part.trace, np.ones(len(rows))
    intervals_s = np.maximum(np.diff(trace.time_s, prepend=trace.time_s[0]), 1e-6)
    if part.continues:
        intervals_s[0] = max(trace.flowed_s[0], 1e-6)
    dt_s = np.diff(np.cumsum(intervals_s)[rows], prepend=0.0)
    mean_a = np.diff(np.cumsum(_mean_current(part, cell) * intervals_s)[rows], prepend=0.0) / dt_s
    current_a, carries, branch = trace.current_a[rows], ones.copy(), 0 * ones
    mean_a = np.where(np.abs(mean_a - current_a) < 1e-6 * cell.capacity, current_a, mean_a)
    if not part.continues:
        carries[0], branch[0], dt_s[0], mean_a[0] = 0.0, circuit.first_branch(part.soc[0]), 0.5, current_a[0]
    # What is pushed into a full cell goes to side reactions.
    soc = (part.soc - np.maximum.accumulate(np.maximum(part.soc - 1, 0.0)))[rows]
    moved = np.diff(part.soc[rows], prepend=part.soc[0])
    measured = current_a, trace.voltage_v[rows], trace.temperature_c[rows]
    kinds = ones * part.is_slow, ones * (part.kind == SLOW_CHARGE), np.full(len(rows), index)
    return Rows(dt_s, mean_a, *measured, soc, moved, carries, branch, counts, *kinds)
