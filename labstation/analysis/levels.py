"""Cut a log into levels of current, by its own steps and by jumps, and find the pulses among them."""

from bisect import bisect_left
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from labstation.analysis.result import listed
from labstation.recordings.segments import Log, Segment, Trace, segment_of

_JUMP, _SAME_LEVEL, _LEAST_ROWS, _MOST_ROWS = 0.05, 0.02, 3, 500_000
_LEAST_REST_S, _LEAST_LOAD_S = 20.0, 9.0
_LONGEST_PULSE_S, _LONGEST_ON_A_LOAD_S = 3 * 3600.0, 600.0


class Step(NamedTuple):
    """A level of current and its neighbours. The one before is a rest or a steady load."""

    before: Segment
    drive: Segment
    after: Segment | None

    @property
    def base_a(self) -> float:
        return self.before.mean_a if self.before.sign else 0.0

    @property
    def sign(self) -> int:
        return 1 if self.drive.mean_a > self.base_a else -1


def levels(log: Log) -> list[Segment]:
    return [level for segment in log.segments for level in _split(log, segment)]


def _split(log: Log, segment: Segment) -> list[Segment]:
    if not segment.sign or not 1 < segment.stop - segment.start < _MOST_ROWS:
        return [segment]
    trace = log.excerpt(segment.start, segment.stop)
    amperes, rows = np.abs(trace.current_a), len(trace.row)
    own = log.own_steps[bisect_left(log.own_steps, segment.start + 1) : bisect_left(log.own_steps, segment.stop)]
    edges = {0, rows, *np.searchsorted(trace.row, own).tolist()}
    least_a = np.maximum(_JUMP * np.maximum(amperes[1:], amperes[:-1]), 2 * log.rest_a)
    jumps = (np.flatnonzero(np.abs(np.diff(amperes)) > least_a) + 1).tolist()
    # Jumps in quick succession are one slew, which belongs to the level that it leads to.
    slews = [row for last, row in pairwise([0, *jumps]) if row - last >= _LEAST_ROWS and rows - row >= _LEAST_ROWS - 1]
    edges |= {row for row in slews if not edges & {row - 1, row + 1}}
    if len(edges) == 2:
        return [segment]
    found: list[Segment] = []
    firsts: list[int] = []
    for first, stop in pairwise(sorted(edges)):
        level = _level(trace, first, stop, segment)
        # Cyclers cut one pulse into steps, to log a row at each moment that a standard names.
        if found and level.is_steady and abs(level.mean_a - found[-1].mean_a) <= _SAME_LEVEL * abs(level.mean_a):
            found[-1] = _level(trace, firsts[-1], stop, segment)
        else:
            found.append(level)
            firsts.append(first)
    # A profile that moves all the time has no levels, unless the file says so.
    return found if own or all(level.is_steady for level in found) else [segment]


def _level(trace: Trace, first: int, stop: int, whole: Segment) -> Segment:
    return segment_of(trace.cut(slice(first, stop)), whole.sign, whole.before_ah + float(trace.passed_ah[:first].sum()))


def find_pulses(log: Log) -> tuple[list[Step], dict[str, list[float]]]:
    """The steps that show a resistance, and for each reason the start times of the short ones that cannot."""
    found, pulses, left_out = levels(log), [], dict[str, list[float]]()
    for before, drive, after in zip([None, *found], found, [*found[1:], None], strict=False):
        if not drive.sign or drive.duration_s > (_LONGEST_ON_A_LOAD_S if before and before.sign else _LONGEST_PULSE_S):
            continue
        if before is None:
            left_out.setdefault("the log begins under current", []).append(drive.start_s)
        elif reason := _fault(step := Step(before, drive, after), log):
            left_out.setdefault(reason, []).append(drive.start_s)
        else:
            pulses.append(step)
    return pulses, left_out


def left_out_flags(left_out: dict[str, list[float]]) -> list[str]:
    return [
        f"No resistance for the step at {listed([f'{time_s:.7g} s' for time_s in times_s])}: {reason}."
        for reason, times_s in left_out.items()
    ]


def _fault(step: Step, log: Log) -> str:
    before, drive, size_a = step.before, step.drive, abs(step.drive.mean_a - step.base_a)
    if not (drive.is_steady and drive.duration_s > 0):
        return "the current is not steady"
    if size_a <= min(10 * log.rest_a, 0.1 * log.peak_a):
        return "the step of current is too small"
    if not before.sign:
        return "" if before.duration_s >= _LEAST_REST_S or before is log.segments[0] else "the rest before is too short"
    # What the level before has set going must be small beside the answer to the step.
    is_rise = step.sign == before.sign and size_a >= abs(before.mean_a)
    needed_s = max(_LEAST_LOAD_S, drive.duration_s * (0.95 if is_rise else 5))
    return "" if before.is_steady and before.duration_s >= needed_s else "the current before has not settled"


def resistance_ohm(log: Log, step: Step, base_v: float, at_s: float) -> float:
    """So long after the step. A pulse that was cut short, or whose log begins too late, says nothing of that moment."""
    since_s, ohm = response(log, step, base_v)
    is_seen = len(since_s) and since_s[0] <= 1.05 * at_s and since_s[-1] >= 0.95 * at_s
    return float(np.interp(at_s, since_s, ohm)) if is_seen else np.nan


def response(log: Log, step: Step, base_v: float) -> tuple[np.ndarray, np.ndarray]:
    """The time since the step and the voltage's change per ampere, for the rows at the full current."""
    trace = log.excerpt(step.drive.start, step.drive.stop)
    change_a = trace.current_a - step.base_a
    settled = np.abs(change_a) >= 0.9 * abs(step.drive.mean_a - step.base_a)
    return (trace.time_s - step.drive.start_s)[settled], ((trace.voltage_v - base_v) / change_a)[settled]
