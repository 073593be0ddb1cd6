"""Check each sample against the limits. This knows nothing of steps."""

import math
from collections.abc import Iterator

import numpy as np

from labstation.cells.chemistry import CHEMISTRIES
from labstation.cells.plausibility import LEAST_OF_EMPTY
from labstation.core.channels import Channel
from labstation.core.errors import InputError
from labstation.core.sample import Sample, Waveform
from labstation.engine.envelope import Bound, Envelope
from labstation.engine.readings import Readings

HEADROOM = 1.02
"""A step may run at the current or power limit itself, so its noise must not trip it."""
# Offset reads as a small current in the direction that a one-way station cannot drive.
_LEAST_CURRENT_LIMIT_C = 0.01


class LimitCheck:
    def __init__(self, envelope: Envelope, readings: Readings) -> None:
        limits = envelope.limits
        least_a = _LEAST_CURRENT_LIMIT_C * envelope.cell.capacity
        self._min_v, self._max_v = envelope.min_v, envelope.max_v
        self._charge_a, self._discharge_a = (
            envelope.charge.current_a or least_a,
            envelope.discharge.current_a or least_a,
        )
        self._charge_w, self._discharge_w = envelope.charge.power_w, envelope.discharge.power_w
        self._low_a, self._high_a = -self._discharge_a * HEADROOM, self._charge_a * HEADROOM
        self._low_w, self._high_w = -self._discharge_w * HEADROOM, self._charge_w * HEADROOM
        self._cell, self._bounds, self._readings = envelope.cell, envelope.bounds, readings
        self._ranges = [(readings.reader(bound.channel), bound.low, bound.high) for bound in envelope.bounds]
        self._stale_s = limits.stale_after or 0.0
        self._delay_s = limits.delay or 0.0
        self._passed_since_s = math.inf

    def check(self, sample: Sample) -> str:
        """Why the run must trip, or nothing. A NaN fails every comparison here."""
        time_s, current_a, voltage_v, _, _, _, _, _, age_s = sample
        if (
            self._min_v <= voltage_v <= self._max_v
            and self._low_a <= current_a <= self._high_a
            and self._low_w <= current_a * voltage_v <= self._high_w
            and age_s <= self._stale_s
        ):
            for read, low, high in self._ranges:
                if not low <= read(sample) <= high:
                    break
            else:
                self._passed_since_s = math.inf
                return ""
        cause, is_blind = self._explain(sample)
        self._passed_since_s = min(self._passed_since_s, time_s) if cause else math.inf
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
        readings = list(self._all(sample))
        for bound, value, _ in readings:
            if not math.isfinite(value) and self._readings.is_due(bound.channel):
                return f"the {bound.channel.word} reading is missing (NaN)", True
        for (channel, low, high, key), value, slack in readings:
            if value > high * slack or value < low:
                side, limit, end = ("below", low, "min") if value < low else ("above", high, "max")
                passed = f"{side} the limit of {channel.shown(limit)} ({key.replace('{}', end)})"
                return f"{channel.word} {channel.shown(value, '.5g')} is {passed}", False
        return "", False

    def _all(self, sample: Sample) -> Iterator[tuple[Bound, float, float]]:
        """Each bound with its reading, and the headroom that it is given."""
        way, max_a, max_w = (
            ("charge", self._charge_a, self._charge_w)
            if sample.current_a > 0
            else ("discharge", self._discharge_a, self._discharge_w)
        )
        yield Bound(Channel("voltage_v", "V"), self._min_v, self._max_v, "{}_voltage"), sample.voltage_v, 1.0
        yield Bound(Channel("current_a", "A"), 0.0, max_a, f"max_{way}_current"), abs(sample.current_a), HEADROOM
        yield Bound(Channel("power", "W"), 0.0, max_w, "max_power"), abs(sample.current_a * sample.voltage_v), HEADROOM
        for bound, (read, _, _) in zip(self._bounds, self._ranges, strict=True):
            yield bound, read(sample), 1.0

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
        cell, typical = self._cell, CHEMISTRIES[self._cell.chemistry]
        # Only lead-acid comes back from so deep a discharge.
        if cell.series > 1 and not typical.float_v and volts < LEAST_OF_EMPTY * typical.empty_v * cell.series:
            raise InputError(
                f"{reads}, so it is no pack of {cell.series} cells",
                "Check that the cell file is this cell's. Nothing was switched on.",
            )
        if cause := self._explain(sample)[0]:
            raise InputError(f"before the start, {cause}", "Check the cell and its sensors. Nothing was switched on.")
