"""Describe the steps of a file that something else recorded. Where it marks none, they are found from its current."""

import math
from bisect import bisect_right
from collections.abc import Collection, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from labstation.core.charge import energy_wh
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.recordings.records import StepRecord, Store, blocks
from labstation.recordings.segments import Log

MOST_DESCRIBED = 200_000
_PICKS = (np.fmin, np.fmax)
_RESTING = 5e-4
"""Of the file's largest current."""


class _Extent(NamedTuple):
    lowest_a: float
    highest_a: float
    lowest_v: float
    highest_v: float


def find_steps(store: Store) -> tuple[list[int], set[int]]:
    """The first row of each rest, charge, discharge and cycle, and the numbers of the steps that are rests."""
    log = Log(store, "finding steps", may_rest=True)
    starts = sorted({*(segment.start for segment in log.segments[1:]), *log.own_cycles[0]})
    return starts, {bisect_right(starts, segment.start) for segment in log.segments if not segment.sign}


def describe_steps(store: Store, labels: Mapping[int, str], rests: Collection[int]) -> list[StepRecord]:
    """One for each run of the column `step`, up to one over `MOST_DESCRIBED`.

    `labels` are what the file calls its steps, and `rests` those that it says are rests.
    """
    names = ["step", "cycle", "time_s", "ah", "voltage_v", "current_a", *["wh"] * ("wh" in store.columns())]
    firsts, lasts, extents, before = [], [], [], dict[str, Floats]()
    for block in blocks(store, names):
        if "wh" not in names:
            ah, a, v = (
                np.append(before.get(name, block[name][:1]), block[name]) for name in ("ah", "current_a", "voltage_v")
            )
            block["wh"] = before.get("wh", 0.0) + np.nancumsum(energy_wh(np.diff(ah, prepend=ah[0]), a, v)[1:])
        before = {name: values[-1:] for name, values in block.items()}
        starts, rows = (
            np.flatnonzero(np.diff(block["step"], prepend=np.nan) != 0),
            np.column_stack(list(block.values())),
        )
        firsts.append(rows[starts])
        lasts.append(rows[np.append(starts[1:], len(rows)) - 1])
        extents.append([pick.reduceat(block[name], starts) for name in ("current_a", "voltage_v") for pick in _PICKS])
        if sum(map(len, firsts)) > 2 * MOST_DESCRIBED:
            break
    # A step may span several blocks.
    first, last = np.concatenate(firsts), np.concatenate(lasts)
    starts = np.flatnonzero(np.diff(first[:, 0], prepend=np.nan) != 0)
    first, last = first[starts], last[np.append(starts[1:], len(last)) - 1]
    joined = [pick.reduceat(values, starts) for pick, values in zip(2 * _PICKS, np.hstack(extents), strict=True)]
    peak_a, records = float(np.nanmax(np.abs(joined[:2]), initial=0.0)), []
    rows_of = zip(
        first.tolist(),
        np.vstack([first[:1], last[:-1]]).tolist(),
        last.tolist(),
        np.transpose(joined).tolist(),
        strict=True,
    )
    for (step, cycle, *_), (_, _, start_s, start_ah, _, _, start_wh), (_, _, end_s, ah, v, a, wh), extent in islice(
        rows_of, MOST_DESCRIBED + 1
    ):
        record = StepRecord(
            int(step), int(cycle), "", "", "", start_s, end_s, "cycler", "", ah - start_ah, wh - start_wh, v, a
        )
        mode, text = _action(record, _Extent(*extent), peak_a * (0.02 if step in rests else _RESTING))
        records.append(record._replace(mode=mode, text=f"{text} ({labels[step]})" if labels.get(step) else text))
    return records


def _action(record: StepRecord, step: _Extent, rest_a: float) -> tuple[str, str]:
    """Its mode, and how a protocol would put it."""
    largest_a, end_v, end_a = max(step.highest_a, -step.lowest_a), record.end_voltage_v, abs(record.end_current_a)
    verb = "Charge" if step.highest_a > -step.lowest_a else "Discharge"
    duration_s = record.end_s - record.start_s
    # A step may be too short for its counter to tell.
    mean_a = abs(record.ah) * HOUR_S / duration_s if duration_s > 30 else math.inf
    if largest_a <= rest_a:
        return "rest", "Rest"
    if min(step.highest_a, -step.lowest_a) > 0.05 * largest_a:
        return "profile", "Varying current"
    if step.highest_v - step.lowest_v < 0.003 * step.highest_v and end_a < 0.9 * largest_a:
        return "voltage", f"Hold at {end_v:.4g} V"
    if end_a > 0.95 * largest_a and mean_a > 0.9 * largest_a:
        return "current", f"{verb} at {end_a:.3g} A"
    if min(step.highest_v - end_v, end_v - step.lowest_v) < 0.002 * step.highest_v and end_a < 0.5 * largest_a:
        return "cccv", f"{verb} at {largest_a:.3g} A to {end_v:.4g} V"
    return "profile", f"{verb} at up to {largest_a:.3g} A"
