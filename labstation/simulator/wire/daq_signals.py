"""The voltages at the simulated DAQ's inputs, and what its analog output does to the cell."""

import math
from collections.abc import Callable
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from labstation.core.sample import Floats, Setpoint
from labstation.hardware.config.entries import DaqEntry, PressureEntry, VoltageInput
from labstation.simulator.rig import Rig
from labstation.simulator.sine import Sine
from labstation.simulator.wire.world import World

_OPEN_THERMOCOUPLE_C = 2500.0


class _Ripple(NamedTuple):
    start_s: float
    frequency_hz: float
    current_a: complex
    impedance_ohm: complex


class Signals:
    """The wiring is the station file's. A sine is too fast to step in real time, so it rides on the cell's
    mean current as a small signal, through the impedance that a copy of the cell shows at its frequency.
    """

    def __init__(self, world: World, daq: DaqEntry, pressure: PressureEntry | None, faults: set[str]) -> None:
        assert daq.current and daq.voltage
        self._world, self._faults, self._wiring = world, faults, daq.analog_output
        self._ripple: _Ripple | None = None
        self.output_v = 0.0
        """The most that the analog output now puts out."""
        shunt, self._cells = daq.current, len(daq.cells)

        def sensing(wired: VoltageInput, name: str = "") -> Callable[[Floats], Floats]:
            return lambda time_s: (self._share(name) * self._voltage_v(time_s) - wired.offset) / wired.gain

        self.inputs: dict[str, Callable[[Floats], Floats]] = {
            shunt.channel: lambda time_s: (self._current_a(time_s) - shunt.offset) * shunt.shunt / shunt.gain,
            daq.voltage.channel: sensing(daq.voltage),
            **{cell.channel: sensing(cell, f"cell_{number}_v") for number, cell in enumerate(daq.cells, 1)},
            **{probe.channel: self._temperature_c for probe in daq.thermocouples},
        }
        for name, wired in world.station.channels.items():
            self.inputs[wired.input or ""] = partial(self._declared_v, name, *wired.calibration(name))
        if pressure and pressure.channel and pressure.span:
            (low_v, high_v), (low_pa, high_pa) = pressure.signal, pressure.span
            above_pa = (pressure.atmosphere or 0.0) - low_pa
            self.inputs[pressure.channel] = lambda time_s: np.full_like(
                time_s, low_v + (world.senses.pressure_pa() + above_pa) * (high_v - low_v) / (high_pa - low_pa)
            )
        self.inputs = {daq.terminal(name).lower(): signal for name, signal in self.inputs.items()}

    def _share(self, cell: str) -> float:
        """Of the whole voltage. Where the battery is wired cell by cell, a weak one shows."""
        rig = self._world.rig
        if cell and len(rig.plant.cell_channels) == self._cells:
            return rig.truths()[rig.channels.index(cell)] / rig.voltage_v
        return 1 / self._cells if cell else 1.0

    def _declared_v(self, name: str, scale: float, offset: float, time_s: Floats) -> Floats:
        declared = self._world.senses.declared
        return np.full_like(time_s, (declared.read(name) - offset) / scale if name in declared.names else 0.0)

    def _recorded(self, time_s: Floats, column: int) -> Floats:
        history = self._world.history
        count = sum(1 for _ in takewhile(lambda point: point[0] > time_s[0], reversed(history)))
        points = np.array([history[index] for index in range(-min(count + 1, len(history)), 0)])
        return np.asarray(np.interp(time_s, points[:, 0], points[:, column]))

    def _rippled(self, time_s: Floats, is_voltage: bool) -> Floats | float:
        ripple, world = self._ripple, self._world
        if ripple is None or self._wiring is None or self._wiring.drives in world.open_contactors:
            return 0.0
        if self._wiring.way and not world.outputs[self._wiring.drives].is_on:
            return 0.0
        phasor = ripple.current_a * (ripple.impedance_ohm if is_voltage else 1)
        turned = phasor * np.exp(2j * np.pi * ripple.frequency_hz * (time_s - ripple.start_s))
        return np.where(time_s >= ripple.start_s, turned.real, 0.0)

    def _current_a(self, time_s: Floats) -> Floats:
        sign = -1 if "reversed-shunt" in self._faults else 1
        return self._misread("current", sign * (self._recorded(time_s, 1) + self._rippled(time_s, is_voltage=False)))

    def _voltage_v(self, time_s: Floats) -> Floats:
        if (injected_v := self._world.senses.fault().voltage) is not None:
            return np.full_like(time_s, injected_v)
        # A loose lead reads low, but not so low as to pass a limit.
        share = 0.9 if "loose-sense" in self._faults else 1.0
        return self._misread("voltage", share * (self._recorded(time_s, 2) + self._rippled(time_s, is_voltage=True)))

    def _temperature_c(self, time_s: Floats) -> Floats:
        injected_c = (
            _OPEN_THERMOCOUPLE_C if "open-thermocouple" in self._faults else self._world.senses.fault().temperature
        )
        read_c = self._world.senses.misread("temperature", self._world.rig.temperature_c)
        return np.full_like(time_s, read_c if injected_c is None else injected_c)

    def _misread(self, sensor: str, values: Floats) -> Floats:
        senses = self._world.senses
        last = senses.misread(sensor, float(values[-1]))
        return np.full_like(values, last) if senses.is_frozen(sensor) else values + (last - values[-1])

    def play(self, volts: Floats, rate_hz: float = 0.0) -> None:
        """Repeat these points for ever."""
        self.output_v, self._ripple = float(np.abs(volts).max()), None
        if (wiring := self._wiring) is None:
            return
        if wiring.way:
            self._world.programmed[wiring.drives] = float(volts.mean()) * wiring.gain, wiring.mode == "replaces"
        spectrum = np.fft.rfft(volts - volts.mean()) * 2 / len(volts)
        if abs(spectrum[line := int(np.abs(spectrum).argmax())]) > 1e-9:
            frequency_hz, current_a = line * rate_hz / len(volts), (wiring.way or 1) * wiring.gain * spectrum[line]
            impedance_ohm = self._impedance_ohm(frequency_hz, abs(current_a))
            self._ripple = _Ripple(self._world.rig.time_s, frequency_hz, current_a, impedance_ohm)

    def _impedance_ohm(self, frequency_hz: float, amplitude_a: float) -> complex:
        world = self._world
        copy = Rig(world.rig.cell, world.settings)
        copy.restore(world.rig.save())
        sine = Sine(copy, Setpoint(-1.1 * amplitude_a, -math.inf, sine_a=amplitude_a, sine_hz=frequency_hz))
        sine.advance_to(copy.time_s + 1 / frequency_hz)
        sine.take()
        sine.advance_to(copy.time_s + 2 / frequency_hz)
        time_s, current_a, voltage_v, skew_s = sine.take()
        turns = (time_s - time_s[0]) * frequency_hz
        basis = np.column_stack([np.cos(2 * np.pi * turns), -np.sin(2 * np.pi * turns), turns**0, turns, turns**2])
        current, voltage = (
            complex(*np.linalg.lstsq(basis, each, rcond=None)[0][:2]) for each in (current_a, voltage_v)
        )
        return complex(voltage / current * np.exp(-2j * np.pi * frequency_hz * skew_s))
