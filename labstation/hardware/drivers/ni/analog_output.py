"""The analog output that programs a current."""

from __future__ import annotations

import math
import threading

import nidaqmx
import numpy as np
from nidaqmx.constants import AcquisitionType

from labstation.core.errors import InstrumentError
from labstation.core.sample import Setpoint
from labstation.hardware.config.entries import AnalogOutput
from labstation.hardware.drivers.ni.board import Board

_POINTS_PER_PERIOD = 100
_RATES_HZ = (10.0, 1e5)
# With this many points, whole periods fit the buffer to within 25 ppm of any frequency.
_LEAST_POINTS = 20_000


class Programmer:
    """Making one changes nothing. An output keeps its last voltage when its task ends, so 0 V is always written."""

    def __init__(self, board: Board, wiring: AnalogOutput) -> None:
        self._board, self._wiring = board, wiring
        self._name = board.entry.terminal(wiring.channel)
        self._lock = threading.Lock()
        self._task: nidaqmx.Task = None
        self._is_playing = False

    def _volts(self, setpoint: Setpoint) -> tuple[float, float]:
        """The steady part and the amplitude. A load's input asks for more discharge as it rises."""
        wiring = self._wiring
        per_ampere = (wiring.way or 1) / wiring.gain
        carries_all = wiring.mode == "replaces" and setpoint.current_a * wiring.way > 0
        steady_v, amplitude_v = carries_all * setpoint.current_a * per_ampere, setpoint.sine_a * per_ampere
        if (peak_v := abs(steady_v) + abs(amplitude_v)) > wiring.range:
            raise InstrumentError(
                f"that current needs {peak_v:.3g} V from the analog output, whose range is {wiring.range:g} V",
                "Lower it, or check the gain in the station file.",
            )
        return steady_v + 0.0, amplitude_v

    def play(self, setpoint: Setpoint) -> None:
        steady_v, amplitude_v = self._volts(setpoint)
        self._board.endpoint.transcribe(
            ">", f"{self._name} {steady_v:g} V + {amplitude_v:g} V at {setpoint.sine_hz:g} Hz"
        )
        with self._lock, self._board.errors():
            if self._task is None or self._is_playing or amplitude_v:
                self._renew_task()
            if not amplitude_v:
                self._task.write(steady_v)
                return
            # A power of ten divides every board's timebase, so the rate is not coerced.
            rate_hz = float(np.clip(10.0 ** math.ceil(math.log10(_POINTS_PER_PERIOD * setpoint.sine_hz)), *_RATES_HZ))
            periods = math.ceil(_LEAST_POINTS * setpoint.sine_hz / rate_hz)
            points = round(periods * rate_hz / setpoint.sine_hz)
            self._is_playing = True
            self._task.timing.cfg_samp_clk_timing(
                rate_hz, sample_mode=AcquisitionType.CONTINUOUS, samps_per_chan=points
            )
            self._task.write(steady_v + amplitude_v * np.sin(2 * np.pi * periods / points * np.arange(points)))
            self._task.start()

    def _renew_task(self) -> None:
        if self._task is not None:
            self._board.discard(self._task)
        self._task, self._is_playing = None, False
        task = self._board.task()
        task.ao_channels.add_ao_voltage_chan(self._name, min_val=-self._wiring.range, max_val=self._wiring.range)
        self._task = task
