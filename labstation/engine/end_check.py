"""Decide when a step's ends are met, through noise and switching transients."""

from __future__ import annotations

from math import inf, nan

from labstation.core.sample import Sample
from labstation.core.units import HOUR_S
from labstation.engine.progress import Progress
from labstation.sequence.steps import End, Step, Watched

EPSILON_S = 1e-6
_ORDER = tuple(Watched)
# These are sums, or already averaged, so noise cannot make them flicker.
_STEADY = (Watched.TIME, Watched.CHARGE, Watched.ENERGY)
_CURRENTS = (Watched.CURRENT, Watched.SIGNED_CURRENT)
# A window of (k sqrt(tick) / slope)^(2/3) puts 0.3 mV of noise at a tenth of the slope sought.
_SLOPE_WINDOW_FACTOR_V = 14 * 0.3e-3
_WINDOW_START, _SUM_V, _SUM_S, _COUNT, _LAST_MEAN_V, _LAST_MEAN_S, _SLOPE = range(7)


class EndCheck:
    def __init__(self, step: Step, debounce_s: float, tick_s: float, progress: Progress) -> None:
        self._progress = progress
        self._state = state = progress.step
        self._debounce_s = debounce_s
        self._checks = [
            (
                index,
                end,
                _ORDER.index(end.watched),
                1.0 if end.rising else -1.0,
                end.watched in _STEADY,
                end.watched in _CURRENTS,
            )
            for index, end in enumerate(step.ends)
            if end.watched is not Watched.TIME
        ]
        self._passed = [end for end in step.ends if end.watched in (Watched.CHARGE, Watched.ENERGY)]
        self.lands_on_a_count = bool(self._passed)
        slopes = [end.threshold for end in step.ends if end.watched is Watched.SLOPE]
        self._window_s = (
            max((_SLOPE_WINDOW_FACTOR_V * tick_s**0.5 / min(slopes)) ** (2 / 3), 3 * tick_s) if slopes else 0.0
        )
        self.interrupt()
        state.met_since_s = state.met_since_s or [inf] * len(step.ends)

    def interrupt(self) -> None:
        """The output was switched, so what was seen before says nothing about now."""
        self._state.met_since_s = [inf] * len(self._state.met_since_s)
        self._state.slope = [nan, 0.0, 0.0, 0.0, nan, nan, nan] if self._window_s else []

    def met(self, sample: Sample, soc: float, settled: bool, regulating: bool) -> End | None:
        """The first end, time aside, that is met. `regulating` is false while a hold is off its voltage."""
        if not self._checks:
            return None
        time_s, current_a, voltage_v, temperature_c, pressure_pa = sample[:5]
        passed_ah = passed_wh = 0.0
        if self._passed:
            passed_ah, passed_wh = abs(self._progress.step_ah), abs(self._progress.step_wh)
        slope = self._slope(time_s, voltage_v) if self._window_s and settled else nan
        values = (
            0.0,
            voltage_v,
            abs(current_a),
            current_a,
            passed_ah,
            passed_wh,
            temperature_c,
            pressure_pa,
            slope,
            soc,
        )
        since = self._state.met_since_s
        for index, end, which, sign, steady, is_current in self._checks:
            if not (values[which] - end.threshold) * sign >= 0 or (is_current and not regulating and not end.rising):
                since[index] = inf
            elif steady:
                return end
            elif settled:
                since[index] = min(since[index], time_s)
                if time_s - since[index] >= self._debounce_s - EPSILON_S:
                    return end
        return None

    def seconds_to_count(self) -> float:
        """How soon an end on charge or energy falls due, so that the last tick can land on it."""
        progress, soonest_s = self._progress, inf
        for end in self._passed:
            is_charge = end.watched is Watched.CHARGE
            left = end.threshold - abs(progress.step_ah if is_charge else progress.step_wh)
            rate = abs(progress.current_a * (1.0 if is_charge else progress.voltage_v))
            soonest_s = min(soonest_s, left * HOUR_S / rate if rate else inf)
        return soonest_s

    def _slope(self, time_s: float, voltage_v: float) -> float:
        """Magnitude of dV/dt between the mean voltages of the last two windows."""
        s = self._state.slope
        if not s[_COUNT]:
            s[_WINDOW_START] = time_s
        s[_SUM_V] += voltage_v
        s[_SUM_S] += time_s
        s[_COUNT] += 1
        if time_s - s[_WINDOW_START] >= self._window_s:
            mean_v, mean_s = s[_SUM_V] / s[_COUNT], s[_SUM_S] / s[_COUNT]
            slope = abs((mean_v - s[_LAST_MEAN_V]) / (mean_s - s[_LAST_MEAN_S]))
            s[:] = nan, 0.0, 0.0, 0.0, mean_v, mean_s, slope
        return s[_SLOPE]
