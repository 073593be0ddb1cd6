"""Thin a long series for a plot, in constant memory and without losing a spike."""

from __future__ import annotations

import numpy as np

from labstation.core.sample import Floats
from labstation.recordings.records import Store

BUCKETS = 1000


def time_span(store: Store) -> tuple[float, float]:
    rows = store.row_count()
    if not rows or "time_s" not in store.columns():
        return 0.0, 0.0
    first_s, last_s = (float(store.read(["time_s"], row, row + 1)["time_s"][0]) for row in (0, rows - 1))
    return first_s, last_s


def time_axis(span_s: float) -> tuple[str, float]:
    """The label and the seconds per unit that suit a plot of this length."""
    units = (("d", 86400.0, 5), ("h", 3600.0, 2), ("min", 60.0, 5))
    unit, scale = next(((unit, scale) for unit, scale, least in units if span_s >= least * scale), ("s", 1.0))
    return f"Time / {unit}", scale


class Extremes:
    """The lowest and the highest sample in each of a fixed number of equal spans of time."""

    def __init__(self, first_s: float, last_s: float) -> None:
        self._edges_s = np.linspace(first_s, last_s, BUCKETS + 1)[:-1]
        self._times_s = np.full((2, BUCKETS), np.nan)
        # The second row is negated, so that both look for a minimum.
        self._lowest = np.full((2, BUCKETS), np.inf)

    def add(self, time_s: Floats, values: Floats) -> None:
        known = np.isfinite(time_s + values)
        time_s, values = time_s[known], values[known]
        if not len(values):
            return
        buckets = np.maximum(np.searchsorted(self._edges_s, time_s, "right") - 1, 0)
        starts = np.flatnonzero(np.diff(buckets, prepend=-1))
        lengths = np.diff(starts, append=len(values))
        for side, signed in enumerate((values, -values)):
            lowest = np.minimum.reduceat(signed, starts)
            at_lowest = np.where(signed == np.repeat(lowest, lengths), time_s, np.nan)
            # Of equal samples the first and the last are kept, so that a step's edges stay upright.
            when_s = (np.fmax if side else np.fmin).reduceat(at_lowest, starts)
            better = lowest < self._lowest[side, buckets[starts]]
            self._lowest[side, buckets[starts][better]] = lowest[better]
            self._times_s[side, buckets[starts][better]] = when_s[better]

    def line(self) -> tuple[Floats, Floats]:
        """Times and values, in order."""
        seen = np.isfinite(self._times_s)
        times_s, values = self._times_s[seen], (self._lowest * [[1], [-1]])[seen]
        order = np.argsort(times_s, kind="stable")
        return times_s[order], values[order]
