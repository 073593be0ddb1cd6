"""An impedance sweep: which sine to drive, for how long, and what each gave."""

import math

from labstation.core.channels import IMPEDANCE
from labstation.core.errors import InputError
from labstation.core.sample import Setpoint, Waveform
from labstation.engine.envelope import Envelope
from labstation.engine.lock_in import LockIn
from labstation.engine.progress import Progress
from labstation.sequence.steps import Step

NO_POINT = (math.nan,) * len(IMPEDANCE)
# A one-way output distorts near zero current, so the sine's trough is kept clear of it.
_BIAS_OVER_AMPLITUDE = 1.1
_SETTLING_PERIODS, _MEASURED_PERIODS = 1, 2
# A whole number of mains periods, at 50 Hz and at 60 Hz.
_SHORTEST_WINDOW_S = 0.2
_PATIENCE_S = 10.0
_LEAST_SHARE_OF_AMPLITUDE = 0.1


def _way(step: Step, envelope: Envelope) -> int:
    ways = envelope.abilities.sine_ways
    return step.direction or next(way for way in (0, -1, 1) if way in ways)


def check_sweep(step: Step, envelope: Envelope) -> None:
    way, highest_hz = _way(step, envelope), envelope.abilities.highest_sine_hz
    if way not in envelope.abilities.sine_ways:
        raise InputError("the station's analog output cannot drive that bias", "Leave out 'biased to'.")
    if max(step.sweep_hz) > highest_hz * (1 + 1e-9):
        raise InputError(f"the station can measure up to {highest_hz:g} Hz", "Start lower.")
    peak_a = step.level * (1 + _BIAS_OVER_AMPLITUDE * abs(way))
    ratings = [envelope.rating(direction) for direction in ((way,) if way else (1, -1))]
    limit_a = min(min(rating.current_a, rating.power_w / envelope.cell.full_v) for rating in ratings)
    if peak_a > limit_a:
        raise InputError(f"it peaks at {peak_a:.4g} A, over the limit of {limit_a:.4g} A", "Lower the amplitude.")


class Sweep:
    """Only the number of points done is saved: after a pause or a gap, the present point starts again."""

    def __init__(self, step: Step, envelope: Envelope, progress: Progress, is_forecast: bool) -> None:
        self._step, self._progress, self._is_forecast = step, progress, is_forecast
        self._settle_s = 2 * envelope.abilities.settle_s
        self.way = _way(step, envelope)

    @property
    def is_done(self) -> bool:
        return self._progress.step.points >= len(self._step.sweep_hz)

    def begin_point(self, bound_v: float) -> Setpoint:
        step = self._step
        self.frequency_hz = step.sweep_hz[min(self._progress.step.points, len(step.sweep_hz) - 1)]
        settle_s = max(_SETTLING_PERIODS / self.frequency_hz, self._settle_s)
        window_s = max(_MEASURED_PERIODS / self.frequency_hz, _SHORTEST_WINDOW_S)
        self._lock_in = LockIn(self.frequency_hz, settle_s, window_s)
        self._due_s = self._progress.time_s + settle_s + window_s
        bias_a = self.way * _BIAS_OVER_AMPLITUDE * step.level
        return Setpoint(bias_a, bound_v, sine_a=step.level, sine_hz=self.frequency_hz)

    def hear(self, waveform: Waveform) -> None:
        self._lock_in.add(waveform)

    @property
    def left_s(self) -> float:
        """Of the present point."""
        return self._due_s - self._progress.time_s - 1e-6 if self._is_forecast else self._lock_in.left_s

    @property
    def is_overdue(self) -> bool:
        return self._progress.time_s > self._due_s + _PATIENCE_S

    def end_point(self) -> tuple[float, ...] | None:
        """The values for `IMPEDANCE`, or None if hardly any sine flowed."""
        self._progress.step.points += 1
        current, voltage = self._lock_in.phasors()
        if abs(current) < _LEAST_SHARE_OF_AMPLITUDE * self._step.level:
            return None
        impedance = voltage / current
        return self.frequency_hz, impedance.real, impedance.imag
