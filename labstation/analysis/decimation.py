"""Thin a long series for a plot, in constant memory and without losing a spike."""

import numpy as np

from labstation.core.sample import Floats
from labstation.recordings.records import Store

BUCKETS = 800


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
    """The first, lowest, highest and last sample in each of a fixed number of equal spans of time."""

    def __init__(self, first_s: float, last_s: float) -> None:
        self._edges_s = np.linspace(first_s, last_s, BUCKETS + 1)[:-1]
        # Each of the four is the sample that makes some key least.
        self._keys = np.full((4, BUCKETS), np.inf)
        self._kept = np.full((2, 4, BUCKETS), np.nan)

    def add(self, time_s: Floats, values: Floats) -> None:
        known = np.isfinite(time_s + values)
        if not known.all():
            time_s, values = time_s[known], values[known]
        if not len(values):
            return
        starts = np.unique(np.append(0, np.searchsorted(time_s, self._edges_s[self._edges_s <= time_s[-1]])))
        stops = np.append(starts[1:], len(values))
        buckets = np.maximum(np.searchsorted(self._edges_s, time_s[starts], "right") - 1, 0)
        spans = [values[start:stop] for start, stop in zip(starts.tolist(), stops.tolist(), strict=True)]
        lowest, highest = starts + [span.argmin() for span in spans], starts + [span.argmax() for span in spans]
        candidates = (starts, time_s[starts]), (lowest, values[lowest]), (highest, -values[highest])
        for which, (rows, keys) in enumerate((*candidates, (stops - 1, -time_s[stops - 1]))):
            better = keys < self._keys[which, buckets]
            self._keys[which, buckets[better]] = keys[better]
            self._kept[:, which, buckets[better]] = time_s[rows[better]], values[rows[better]]

    def line(self) -> tuple[Floats, Floats]:
        """Times and values, in order."""
        time_s, values = self._kept.transpose(0, 2, 1).reshape(2, -1)
        order = np.argsort(time_s, kind="stable")[: np.isfinite(time_s).sum()]
        is_new = (np.diff(time_s[order], prepend=np.nan) != 0) | (np.diff(values[order], prepend=np.nan) != 0)
        return time_s[order][is_new], values[order][is_new]
