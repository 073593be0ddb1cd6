"""Work out the direction of a current that has no sign, from what the voltage does."""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from labstation.core.errors import Location
from labstation.core.sample import Floats
from labstation.recordings.importers.options import NeedsOption

_REST = 0.005
"""Of the largest current."""
_AROUND = 3


def turning_lines(lines: Floats, current: Floats, voltage: Floats) -> tuple[Floats, Floats]:
    """The line at which each stretch under load begins, and its direction."""
    known = np.isfinite(current + voltage)
    lines, current, voltage = lines[known], np.abs(current[known]), voltage[known]
    if len(lines) < 3:
        raise _unclear(0)
    current = np.where(current > _REST * current.max(), current, 0.0)
    moves, change = np.diff(voltage), np.abs(np.diff(current))
    floor = max(5 * float(np.median(np.abs(np.diff(moves)))), 3e-4 * float(np.median(np.abs(voltage))))
    is_edge = (current[1:] == 0) != (current[:-1] == 0)
    # The end of a load shows the resistance with the least drift in it.
    ends = is_edge & (current[1:] == 0) if (is_edge & (current[1:] == 0)).any() else is_edge
    resistance = float(np.median(np.abs(moves[ends]) / change[ends])) if ends.any() else np.nan
    cuts = is_edge | (change > 0.3 * np.maximum(current[1:], current[:-1])) | _turns(moves, floor)
    starts, ways, way, span, began = [], [], 0.0, float(np.ptp(voltage)), -1
    for start, stop in pairwise([0, *(np.flatnonzero(cuts) + 1).tolist(), len(lines)]):
        if not current[start]:
            way = 0.0
            continue
        own, first = voltage[start:stop], max(start - 1, 0)
        drift = own[-1] - own[0]
        if not way:
            began = start if began < 0 else began
            moved = own[-1] - voltage[max(began - 1, 0)]
            if abs(moved) <= floor and stop < len(lines):
                if current[stop]:
                    continue  # The voltage may trail the current by some rows.
                moved = own[-1] - voltage[stop]
            way = float(np.sign(moved)) if abs(moved) > floor else 0.0
            start, began = began, -1
        elif way * moves[first] < -floor and _reverses(
            -way * moves[first] / span, -way * drift / span, current[first], current[start], resistance / span
        ):
            way = -way
        # The voltage may relax a little against the current, but not by much of its range.
        if not way or np.max(np.maximum.accumulate(way * own) - way * own) > max(0.2 * span, floor):
            raise _unclear(int(lines[start]))
        starts.append(lines[start])
        ways.append(way)
    return np.array(starts), np.array(ways)


def _turns(moves: Floats, floor: float) -> np.ndarray:
    """Where a load turns round with no rest between, the voltage steps against its course."""
    before = np.median(sliding_window_view(np.append(np.full(_AROUND, moves[0]), moves[:-1]), _AROUND), axis=1)
    last = np.append(moves[0], moves[:-1])
    is_against = (np.abs(moves) > floor) & (moves * before <= 0) & (moves * last <= 0)
    return np.asarray(is_against | (np.abs(moves) > 5 * np.maximum(np.abs(last), floor)))


def _reverses(jump: float, drift: float, before: float, after: float, resistance: float) -> bool:
    """Voltages are shares of their range, and `jump` and `drift` are positive against the direction so far."""
    if after >= 0.9 * before:
        # A hold of voltage wavers too, but by less and without going anywhere.
        return bool(drift > 0.1 or jump > (max(0.3 * resistance * before, 0.02) if np.isfinite(resistance) else 0.05))
    # A lesser current in the same direction steps the voltage back too, but by less.
    return bool(drift > 0.2 or (jump > resistance * before if np.isfinite(resistance) else drift > 0.02))


def _unclear(line: int) -> NeedsOption:
    return NeedsOption(
        "the voltage does not show which way the current flows here",
        "Add a column that says charge, discharge or rest on each row, and name it with --column state=HEADING.",
        Location("", line),
    )
