"""One thermocouple: fast warming, and a reading that freezes or drops."""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from math import inf, isnan, nan

from labstation.core.channels import Channel
from labstation.core.sample import Sample
from labstation.engine.envelope import Envelope
from labstation.engine.protections.allowances import ROOM_C
from labstation.engine.protections.meters import LONGEST_JUMP_S
from labstation.engine.readings import Readings
from labstation.engine.trends import Rate

EVIDENCE = 8
"""How many readings are kept, to tell whether the sensor has noise."""
# Warming must run this far ahead of the allowed rate, so that neither noise nor a draught counts.
_LEAD_K, _PATIENCE_S = 5.0, 4.0
# No cell follows the air around it faster than with this time constant.
_QUICKEST_S = 60.0
_LEAST_REPEATS = 3
# A sensor that has lately repeated itself and then moved on is coarse, however odd its steps.
_COARSE_FOR_S = 3600.0
_ROUNDING_K, _ON_THE_GRID = 1e-6, 0.02


class Thermometer:
    def __init__(
        self, channel: Channel, envelope: Envelope, readings: Readings, own_warming_k_s: Callable[[Sample], float]
    ) -> None:
        """`own_warming_k_s` gives what the cell's current explains."""
        limits, self._channel, self._own_warming_k_s = envelope.limits, channel, own_warming_k_s
        self.read, self._stuck_c = readings.reader(channel), readings.progress.protection.stuck_c
        self._progress = readings.progress
        is_replaced = envelope.own_limits.max_temperature_rate is not None
        self._usual_k_s = inf if is_replaced else envelope.cell.tolerances.warming_k_min / 60
        self._stated_k_s = stated_k_s = limits.max_temperature_rate or inf
        self._rate = Rate(stated_k_s, lambda slope: slope - stated_k_s, "degC")
        self._jump_k, self._after_s = limits.max_temperature_jump or inf, limits.frozen_after or inf
        self._before, self._recent = Sample(nan, nan, nan), deque([nan], maxlen=EVIDENCE)
        self._lead_k, self._repeats, self._coarse_until_s = 0.0, 0, -inf
        self._ahead_s = self._dropped_s = self._same_s = inf
        self.fault = ""
        """Why the sensor can no longer be believed, if it cannot."""

    def check(self, sample: Sample) -> str:
        """Why the cell is warming too fast, if it is."""
        value, before = self.read(sample), self._before
        change_k, span_s = value - self._recent[-1], sample.time_s - before.time_s
        if change_k < -self._jump_k and min(sample.time_s, self._dropped_s) - before.time_s <= LONGEST_JUMP_S:
            self._see_drop(sample.time_s, value)
            return ""
        if change_k == 0.0:
            self._see_repeat(sample.time_s, value)
        elif self._repeats:
            self._repeats, self._same_s, self._coarse_until_s = 0, inf, sample.time_s + _COARSE_FOR_S
            self._stuck_c.pop(self._channel.name, None)
        self._before, self._dropped_s = sample, inf
        self._recent.append(value)
        if self._lead_k or change_k > self._usual_k_s * span_s:
            return self._check_warming(sample, before, value, change_k)
        return ""

    def check_stated(self, sample: Sample) -> str:
        """A rate that a file states is taken to the letter, whatever its cause."""
        if self._stated_k_s == inf or isnan(value := self.read(sample)) or not self._rate.is_met(sample.time_s, value):
            return ""
        limit = f"the limit of {self._stated_k_s * 60:g} K/min (max_temperature_rate)"
        return f"{self._channel.word} is {value:.1f} °C, and rises faster than {limit}"

    def _check_warming(self, sample: Sample, before: Sample, value: float, change_k: float) -> str:
        span_s, air_c = sample.time_s - before.time_s, sample.chamber_c
        if isnan(air_c):
            air_c = max(ROOM_C, self._progress.chamber_c or ROOM_C)
        by_air_k = max(0.0, (air_c - value + change_k) * span_s / _QUICKEST_S, sample.chamber_c - before.chamber_c)
        allowed_k = (self._usual_k_s + self._own_warming_k_s(sample)) * span_s + by_air_k
        self._lead_k = max(0.0, self._lead_k + change_k - allowed_k)
        self._ahead_s = min(self._ahead_s, sample.time_s) if self._lead_k > _LEAD_K else inf
        if sample.time_s - self._ahead_s < _PATIENCE_S:
            return ""
        return (
            f"{self._channel.word} is {value:.1f} °C, and has risen over {self._usual_k_s * 60:g} K/min faster than "
            "current and chamber explain (max_temperature_rate)"
        )

    def _see_drop(self, time_s: float, value: float) -> None:
        self._dropped_s = min(self._dropped_s, time_s)
        if time_s - self._dropped_s >= _PATIENCE_S:
            jump = f"jumped from {self._recent[-1]:.1f} °C to {value:.1f} °C"
            self.fault = f"the {self._channel.word} reading {jump} (max_temperature_jump): check its sensor"
            self._recent.append(value)

    def _see_repeat(self, time_s: float, value: float) -> None:
        name = self._channel.name
        if not self._repeats and time_s > self._coarse_until_s:
            if self._stuck_c.get(name) == value or _is_noisy(self._recent):
                self._stuck_c[name], self._same_s = value, self._before.time_s
        self._repeats += 1
        if self._repeats >= _LEAST_REPEATS and time_s - self._same_s >= self._after_s:
            self.fault = f"the {self._channel.word} reading is frozen at {value:.5g} °C (frozen_after)"


def _is_noisy(values: Sequence[float]) -> bool:
    """Whether they go up and down, in steps that fit no grid. Only such a sensor never repeats itself."""
    changes = [after - before for before, after in pairwise(values) if not isnan(after - before)]
    sizes = sorted(map(abs, changes))
    if (
        len(set(values)) < len(values)
        or len(sizes) < 3
        or sizes[0] < _ROUNDING_K
        or not min(changes) < 0 < max(changes)
    ):
        return False
    grid = min(gap for low, high in pairwise([0.0, *sizes]) if (gap := high - low) >= _ROUNDING_K)
    return any(abs(size / grid - round(size / grid)) > _ON_THE_GRID for size in sizes)
