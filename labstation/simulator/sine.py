"""A sine on top of the rig's current, sampled as a multiplexing DAQ would."""

import math

import numpy as np

from labstation.core.sample import OFF, Setpoint, Waveform
from labstation.simulator.rig import Rig

SKEW_S = 20e-6
_LONGEST_STEP_S = 0.5


class Sine:
    def __init__(self, rig: Rig, setpoint: Setpoint) -> None:
        self._rig, self._setpoint = rig, setpoint
        self._start_s = rig.time_s
        # Slow sines get finer steps, as they have to outrun the cell's own time constants.
        per_period = 32 if setpoint.sine_hz > 30 else 256
        self._step_s = min(1 / (per_period * setpoint.sine_hz), _LONGEST_STEP_S)
        self._taken = 0
        self._samples: list[tuple[float, float, float]] = []
        self.means = rig.current_a, rig.voltage_v
        """Current and voltage over the last advance, as a DAQ averages them to the tick."""

    def _current_a(self, time_s: float) -> float:
        setpoint = self._setpoint
        return setpoint.current_a + setpoint.sine_a * math.sin(
            2 * math.pi * setpoint.sine_hz * (time_s - self._start_s)
        )

    def _flow_until(self, time_s: float) -> None:
        rig = self._rig
        drive = self._setpoint._replace(current_a=self._current_a((rig.time_s + time_s) / 2))
        rig.supply, rig.load = (drive, OFF) if self._setpoint.current_a > 0 else (OFF, drive)
        rig.advance_to(time_s)

    def advance_to(self, time_s: float) -> None:
        rig, first = self._rig, len(self._samples)
        while (due_s := self._start_s + (self._taken + 1) * self._step_s) <= time_s:
            self._flow_until(due_s)
            self._taken += 1
            if rig.current_a == rig.supply.current_a + rig.load.current_a:
                voltage_v = rig.plant.try_current(self._current_a(due_s), 0.0, rig.temperature_c)
                self._samples.append((due_s - SKEW_S, self._current_a(due_s - SKEW_S), voltage_v))
            else:
                self._samples.append((due_s - SKEW_S, rig.current_a, rig.voltage_v))
        self._flow_until(time_s)
        if fresh := self._samples[first:]:
            self.means = sum(s[1] for s in fresh) / len(fresh), sum(s[2] for s in fresh) / len(fresh)

    def take(self) -> Waveform:
        time_s, current_a, voltage_v = np.array(self._samples).reshape(-1, 3).T
        self._samples = []
        return Waveform(time_s, current_a, voltage_v, SKEW_S)
