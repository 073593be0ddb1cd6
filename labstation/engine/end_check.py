"""Decide when a step's ends are met, through noise and switching transients."""

from collections.abc import Callable
from math import inf, isnan

from labstation.core.channels import extreme
from labstation.core.errors import InputError
from labstation.core.sample import Sample
from labstation.core.units import HOUR_S
from labstation.engine.readings import Reader, Readings
from labstation.engine.trends import Fall, Rate
from labstation.sequence.steps import SUMS, End, Step, Trend, Watched

EPSILON_S = 1e-6
Test = Callable[[Sample], bool]

_MISSING_FOR_S = 10.0


class EndCheck:
    def __init__(self, step: Step, debounce_s: float, readings: Readings) -> None:
        self.ends = [end for end in step.ends if end.watched is not Watched.TIME]
        self._debounce_s, self._readings, self._progress = debounce_s, readings, readings.progress
        self._passed = [end for end in step.ends if end.watched in (Watched.CHARGE, Watched.ENERGY)]
        self.lands_on_a_count = bool(self._passed)
        watched = {channel for end in self.ends for part in end.conditions for channel in part.channels}
        # The limits already watch over current and voltage.
        self._needed = [(each, readings.reader(each)) for each in watched if each.word not in ("current", "voltage")]
        self._missing_since_s = inf
        self._is_regulating = False

    def restart(self) -> None:
        """The output was switched, so what was seen before says nothing about now."""
        self._met_since_s = [inf] * len(self.ends)
        self._tests = [
            (index, self._all_of(end), all(part.watched in SUMS for part in end.conditions))
            for index, end in enumerate(self.ends)
        ]

    def met(self, sample: Sample, settled: bool, regulating: bool) -> End | None:
        """The first end, time aside, that is met. `regulating` is false while a hold is off its voltage."""
        self._is_regulating, since = regulating, self._met_since_s
        if self._needed:
            self._require_readings(sample)
        for index, test, is_steady in self._tests:
            if not ((settled or is_steady) and test(sample)):
                since[index] = inf
                continue
            since[index] = min(since[index], sample.time_s)
            if is_steady or sample.time_s - since[index] >= self._debounce_s - EPSILON_S:
                return self.ends[index]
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

    def _require_readings(self, sample: Sample) -> None:
        readings = self._readings
        missing = next((each for each, read in self._needed if isnan(read(sample)) and readings.is_due(each)), None)
        self._missing_since_s = min(self._missing_since_s, sample.time_s) if missing else inf
        if missing and missing.name in readings.lost:
            raise InputError(
                f"the step ends on {missing.name}, but its estimator has failed", "See the earlier events."
            )
        if missing and sample.time_s - self._missing_since_s >= _MISSING_FOR_S:
            raise InputError(f"the step ends on {missing.word}, but that reading is missing (NaN)", "Check its sensor.")

    def _all_of(self, end: End) -> Test:
        return _joined(all, [self._test(part) for part in end.conditions])

    def _test(self, end: End) -> Test:
        progress, threshold = self._progress, end.threshold
        if end.watched in SUMS:
            passed = {Watched.TIME: "step_s", Watched.CHARGE: "step_ah", Watched.ENERGY: "step_wh"}[end.watched]
            return lambda _: abs(getattr(progress, passed)) >= threshold
        readers = [self._readings.reader(channel) for channel in end.channels]
        if end.pick:
            return self._reading_test(end, lambda sample: extreme([read(sample) for read in readers], end.pick), "")
        return _joined(
            any, [self._reading_test(end, read, c.name) for read, c in zip(readers, end.channels, strict=True)]
        )

    def _reading_test(self, end: End, read: Reader, name: str) -> Test:
        threshold, sign = end.threshold, 1.0 if end.rising else -1.0
        if end.watched in (Watched.CURRENT, Watched.SIGNED_CURRENT):
            size = abs if end.watched is Watched.CURRENT else float
            if end.rising:
                return lambda sample: size(read(sample)) >= threshold
            return lambda sample: self._is_regulating and size(read(sample)) <= threshold
        if end.trend is Trend.LEVEL:
            if end.rising:
                return lambda sample: read(sample) >= threshold
            return lambda sample: read(sample) <= threshold
        if end.trend is Trend.CHANGE:
            return self._change_test(end, lambda sample: -sign * read(sample), f"{end.text}|{name}")
        measure = abs if end.trend is Trend.SPEED else float
        rate = Rate(threshold, lambda slope: (measure(slope) - threshold) * sign, end.channels[0].unit)
        return lambda sample: not isnan(value := read(sample)) and rate.is_met(sample.time_s, value)

    def _change_test(self, end: End, read: Reader, key: str) -> Test:
        peaks = self._progress.step.peaks
        # A pause moves voltage and current by itself, so their peaks start again. Others last through it.
        fall = Fall(end.threshold, -inf if end.channels[0].unit in ("V", "A") else peaks.get(key, -inf))

        def test(sample: Sample) -> bool:
            is_met = not isnan(value := read(sample)) and fall.is_met(value)
            peaks[key] = fall.peak
            return is_met

        return test


def _joined(join: Callable[[list[bool]], bool], tests: list[Test]) -> Test:
    """Each is asked every time, as a trend must see every sample."""
    return tests[0] if len(tests) == 1 else lambda sample: join([test(sample) for test in tests])
