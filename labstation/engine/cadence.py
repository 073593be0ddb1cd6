"""How often a step is sampled, and which samples are logged."""

import math

from labstation.core.sample import Sample
from labstation.engine.readings import Readings
from labstation.sequence.interpreter import Resolved

DEFAULT_TICK_S = 1.0
_PREVIEW_TICK_S, _PREVIEW_PROFILE_TICK_S, _PREVIEW_TICKS = 10.0, 2.0, 10


def tick_of(resolved: Resolved, fastest_s: float, coarse: bool = False) -> float:
    """A whole fraction of the period, and at most a second, so that sparse logging never slows the limits."""
    pace = resolved.pace
    longest_s = pace.tick_s or min(DEFAULT_TICK_S, resolved.profile.spacing_s if resolved.profile else math.inf)
    tick_s = max(pace.period_s / math.ceil(pace.period_s / longest_s - 1e-9), fastest_s)
    if not coarse:
        return tick_s
    coarsest_s = _PREVIEW_PROFILE_TICK_S if resolved.profile else _PREVIEW_TICK_S
    return max(tick_s, min(coarsest_s, resolved.step.duration_s / _PREVIEW_TICKS))


class LogRule:
    def __init__(self, resolved: Resolved, tick_s: float, start_s: float, readings: Readings) -> None:
        pace = resolved.pace
        self._period_s = pace.period_s
        self.keeps_all = pace.period_s < 1.5 * tick_s
        self._slack_s = tick_s / 2
        self._changes = [(readings.reader(channel), change) for channel, change in pace.changes]
        self._due_s = start_s + pace.period_s
        self._logged = [math.nan] * len(self._changes)

    def keeps(self, sample: Sample, forced: bool) -> bool:
        time_s, values = sample.time_s, [read(sample) for read, _ in self._changes]
        if time_s + self._slack_s >= self._due_s:
            self._due_s += self._period_s * (1 + (time_s + self._slack_s - self._due_s) // self._period_s)
        elif not forced and not any(
            abs(now - then) >= change
            for now, then, (_, change) in zip(values, self._logged, self._changes, strict=True)
        ):
            return False
        self._logged = values
        return True
