"""Group segments into whole charges and discharges, and those into cycles."""

from __future__ import annotations

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from labstation.core.errors import InputError
from labstation.core.units import HOUR_S
from labstation.recordings.recording import blocks
from labstation.recordings.segments import Log, Segment

# A reversal smaller than this share of the largest swing is regeneration or a pulse, not a new half cycle.
_LEAST_REVERSAL = 0.1


class Swing(NamedTuple):
    """A charge or a discharge, with the rests and brief reversals inside it."""

    segments: list[Segment]
    label: int
    """The file's own cycle number."""

    @property
    def ah(self) -> float:
        """Net, with its sign."""
        return sum(segment.ah for segment in self.segments)

    @property
    def wh(self) -> float:
        return sum(segment.wh for segment in self.segments)

    @property
    def sign(self) -> int:
        return 1 if self.ah > 0 else -1

    @property
    def driven_s(self) -> float:
        return sum(segment.duration_s for segment in self.segments if segment.sign)

    @property
    def rows(self) -> tuple[int, int]:
        return self.segments[0].start, self.segments[-1].stop


class Cycle(NamedTuple):
    number: int
    charge: Swing | None
    discharge: Swing | None


def find_swings(log: Log) -> list[Swing]:
    # A rest counts only where the counter shows that a gap in it hides a step.
    places = [i for i, s in enumerate(log.segments) if s.sign or abs(s.ah) * HOUR_S > 3 * log.rest_a * s.duration_s > 0]
    moving = [log.segments[place] for place in places]
    labels = _labels(log, [segment.stop - 1 for segment in moving])
    passed_ah = np.cumsum([0.0, *(segment.ah for segment in moving)])
    runs_ah = [abs(sum(s.ah for s in run)) for _, run in groupby(moving, lambda segment: segment.ah > 0)]
    # Drift over many cycles widens the span, and regeneration shortens the runs.
    span_ah = float(np.ptp(passed_ah))
    least_ah = _LEAST_REVERSAL * (max(runs_ah) if len(set(labels)) > 2 or max(runs_ah) > 0.3 * span_ah else span_ah)
    turns = _turning_points(passed_ah, least_ah)
    swings = []
    for first, last in pairwise(turns):
        runs = [list(run) for _, run in groupby(range(first, last), labels.__getitem__)]
        pieces = [Swing(log.segments[places[run[0]] : places[run[-1]] + 1], labels[run[0]]) for run in runs]
        # Like steps belong together, unless the file leaves out the cycles between them.
        if any(later.label - piece.label == 1 for piece, later in pairwise(pieces)):
            label = max(pieces, key=lambda piece: abs(piece.ah)).label
            pieces = [Swing(log.segments[places[first] : places[last - 1] + 1], label)]
        swings += [piece for piece in pieces if abs(piece.ah) > 1e-3 * abs(passed_ah[last] - passed_ah[first])]
    if not swings:
        raise InputError("no charge passes in this file", "Check its columns of time and of Ah.")
    return swings


def _turning_points(passed_ah: np.ndarray, least_ah: float) -> list[int]:
    turns, extreme, way = [0], 0, 0
    for index, ah in enumerate(passed_ah):
        if (ah - passed_ah[extreme]) * way > 0:
            extreme = index
        elif abs(ah - passed_ah[extreme]) > least_ah:
            turns += [extreme] if way else []
            extreme, way = index, 1 if ah > passed_ah[extreme] else -1
    return [*turns, extreme if way else len(passed_ah) - 1]


def _labels(log: Log, rows: list[int]) -> list[int]:
    if "cycle" not in log.store.columns():
        return [1] * len(rows)
    wanted, labels, start = np.array(rows), [], 0
    for block in blocks(log.store, ["cycle"]):
        stop = start + len(block["cycle"])
        labels += np.nan_to_num(block["cycle"][wanted[(start <= wanted) & (wanted < stop)] - start]).tolist()
        start = stop
    return [int(label) for label in labels]


def find_cycles(log: Log) -> list[Cycle]:
    """By the file's own cycle numbers if each holds one charge and one discharge at most; else in pairs."""
    swings = find_swings(log)
    groups = [list(group) for _, group in groupby(swings, lambda swing: swing.label)]
    if len(groups) > 1 and all(len({swing.sign for swing in group}) == len(group) for group in groups):
        numbers = [group[0].label for group in groups]
    else:
        groups = []
        for swing in swings:
            if groups and len(groups[-1]) == 1 and groups[-1][0].sign != swing.sign:
                groups[-1].append(swing)
            else:
                groups.append([swing])
        numbers = list(range(1, len(groups) + 1))
    by_sign = ({swing.sign: swing for swing in group} for group in groups)
    return [Cycle(number, pair.get(1), pair.get(-1)) for number, pair in zip(numbers, by_sign, strict=True)]
