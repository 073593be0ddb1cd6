"""How often a step is sampled, and which samples are logged."""

from __future__ import annotations

import math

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
    def __init__(self, resolved: Resolved, tick_s: float, start_s: float) -> None:
        pace = resolved.pace
        self._period_s = pace.period_s
        self._keeps_all = pace.period_s < 1.5 * tick_s
        self._slack_s = tick_s / 2
        self._voltage_change_v, self._current_change_a = pace.voltage_change_v, pace.current_change_a
        self._due_s = start_s + pace.period_s
        self._voltage_v = self._current_a = math.nan

    def keeps(self, time_s: float, current_a: float, voltage_v: float, forced: bool) -> bool:
        if self._keeps_all:
            return True
        if time_s + self._slack_s >= self._due_s:
            self._due_s += self._period_s * (1 + (time_s + self._slack_s - self._due_s) // self._period_s)
        elif not (
            forced
            or abs(voltage_v - self._voltage_v) >= self._voltage_change_v
            or abs(current_a - self._current_a) >= self._current_change_a
        ):
            return False
        self._voltage_v, self._current_a = voltage_v, current_a
        return True
