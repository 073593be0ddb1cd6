"""Check each sample against the limits. This knows nothing of steps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from labstation.core.errors import InputError
from labstation.core.sample import Sample, Waveform
from labstation.engine.envelope import Envelope

HEADROOM = 1.02
"""A step may run at the current or power limit itself, so its noise must not trip it."""
_STALE_AFTER_S = 3.0
# Offset reads as a small current in the direction that a one-way station cannot drive.
_LEAST_CURRENT_LIMIT_C = 0.01


class LimitCheck:
    def __init__(self, envelope: Envelope, other_channels: Sequence[str] = ()) -> None:
        limits = envelope.limits
        least_a = _LEAST_CURRENT_LIMIT_C * envelope.cell.capacity
        self._min_v, self._max_v = envelope.min_v, envelope.max_v
        self._charge_a, self._discharge_a = (
            envelope.charge.current_a or least_a,
            envelope.discharge.current_a or least_a,
        )
        self._charge_w, self._discharge_w = envelope.charge.power_w, envelope.discharge.power_w
        self._min_c = -math.inf if limits.min_temperature is None else limits.min_temperature
        self._max_c = math.inf if limits.max_temperature is None else limits.max_temperature
        self._max_pa = limits.max_pressure
        self._watches_temperature = limits.min_temperature is not None or limits.max_temperature is not None
        self._thermocouples = [
            (index, name)
            for index, name in enumerate(other_channels)
            if self._watches_temperature and name.startswith("temperature_")
        ]
        self._stale_s = limits.stale_after or _STALE_AFTER_S
        self._delay_s = limits.delay or 0.0
        self._passed_since_s = math.inf

    def check(self, sample: Sample) -> str:
        """Why the run must trip, or nothing. A NaN fails every comparison here."""
        time_s, current_a, voltage_v, temperature_c, pressure_pa, _, _, others, age_s = sample
        if (
            self._min_v <= voltage_v <= self._max_v
            and -self._discharge_a <= current_a / HEADROOM <= self._charge_a
            and -self._discharge_w <= current_a * voltage_v / HEADROOM <= self._charge_w
            and age_s <= self._stale_s
            and (not self._watches_temperature or self._min_c <= temperature_c <= self._max_c)
            and (self._max_pa is None or pressure_pa <= self._max_pa)
            and (
                not self._thermocouples or all(self._min_c <= others[i] <= self._max_c for i, _ in self._thermocouples)
            )
        ):
            self._passed_since_s = math.inf
            return ""
        cause, is_blind = self._explain(sample)
        self._passed_since_s = min(self._passed_since_s, time_s)
        return cause if is_blind or time_s - self._passed_since_s >= self._delay_s else ""

    def check_peaks(self, sample: Sample, waveform: Waveform, frequency_hz: float) -> str:
        """Why the crests of a sine must trip the run, where they pass between ticks."""
        if not len(waveform.time_s) or (waveform.time_s[-1] - waveform.time_s[0]) * frequency_hz < 0.25:
            return ""
        # Not the very extremes, as raw samples are noisier than those of a tick.
        crests = np.percentile([waveform.current_a, waveform.voltage_v], [1, 99], axis=1).tolist()
        causes = (self._explain(sample._replace(current_a=amperes, voltage_v=volts))[0] for amperes, volts in crests)
        return next((f"at the sine's crest, {cause}" for cause in causes if cause), "")

    def _explain(self, sample: Sample) -> tuple[str, bool]:
        """The cause, and whether it is a lost reading, which no delay applies to."""
        if not sample.age_s <= self._stale_s:
            return f"the reading of current and voltage is stale: {sample.age_s:.1f} s old", True
        readings = list(self._readings(sample))
        for name, value, *_ in readings:
            if not math.isfinite(value):
                return f"the {name} reading is missing (NaN)", True
        for name, value, unit, low, high, key in readings:
            slack = HEADROOM if unit in ("A", "W") else 1.0
            if value > high * slack:
                return f"{name} {value:.5g} {unit} is above the limit of {high:g} {unit} (max_{key})", False
            if value < low:
                return f"{name} {value:.5g} {unit} is below the limit of {low:g} {unit} (min_{key})", False
        return "", False

    def _readings(self, sample: Sample) -> Iterator[tuple[str, float, str, float, float, str]]:
        yield "voltage", sample.voltage_v, "V", self._min_v, self._max_v, "voltage"
        way, max_a, max_w = (
            ("charge", self._charge_a, self._charge_w)
            if sample.current_a > 0
            else ("discharge", self._discharge_a, self._discharge_w)
        )
        yield "current", abs(sample.current_a), "A", 0.0, max_a, f"{way}_current"
        yield "power", abs(sample.current_a * sample.voltage_v), "W", 0.0, max_w, "power"
        if self._watches_temperature:
            yield "temperature", sample.temperature_c, "°C", self._min_c, self._max_c, "temperature"
        for index, name in self._thermocouples:
            yield name, sample.others[index], "°C", self._min_c, self._max_c, "temperature"
        if self._max_pa is not None:
            yield "pressure", sample.pressure_pa / 1e3, "kPa", -math.inf, self._max_pa / 1e3, "pressure"

    def check_before_start(self, sample: Sample) -> None:
        """Refuse a cell that is reversed, missing, of another kind or already beyond a limit."""
        volts, near_zero_v = sample.voltage_v, 0.05 * self._max_v
        reads = f"the cell reads {volts:.4g} V"
        if volts < min(-near_zero_v, self._min_v):
            raise InputError(f"{reads}, so it is connected in reverse", "Swap its leads. Nothing was switched on.")
        if abs(volts) <= near_zero_v < self._min_v:
            raise InputError(f"{reads}, so none is connected", "Check the sense leads. Nothing was switched on.")
        if volts < self._min_v or volts > self._max_v:
            raise InputError(
                f"{reads}, outside its limits of {self._min_v:g} to {self._max_v:g} V",
                "Check that the cell file is this cell's. Nothing was switched on.",
            )
        if cause := self._explain(sample)[0]:
            raise InputError(f"before the start, {cause}", "Check the cell and its sensors. Nothing was switched on.")
