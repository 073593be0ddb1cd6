"""In-process instruments around a `Rig`, in the same roles as real drivers."""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, count
from math import nan

import numpy as np

from labstation.core.clock import Clock
from labstation.core.errors import InstrumentError
from labstation.core.sample import OFF, Sample, Setpoint, Waveform
from labstation.core.version import VERSION
from labstation.hardware.bench import Bench
from labstation.hardware.config.simulation import Fault
from labstation.hardware.config.station import Station
from labstation.hardware.roles import Reading
from labstation.simulator.declared import DeclaredSensors
from labstation.simulator.rig import Rig
from labstation.simulator.sine import Sine

_NO_FAULT = Fault(at=0.0)
# A bench is shut down from several threads at once, and each brings the rig up to date.
_SWITCHING = threading.Lock()


def _gaussian(seed: int, stream: int, offset: float, deviation: float) -> Iterator[float]:
    """Each channel has its own stream, so adding an instrument changes no other's noise."""
    generator = np.random.default_rng([seed, stream])
    return chain.from_iterable(generator.normal(offset, deviation, 1024).tolist() for _ in count())


class Senses:
    """The rig as sensors see it. Their ranges, and so their errors, are scaled to the cell."""

    def __init__(self, rig: Rig, clock: Clock, station: Station) -> None:
        self.rig, self.clock, settings = rig, clock, station.simulation
        self.declared = declared = DeclaredSensors(station, rig, settings.noise)
        self._others: Callable[[], tuple[float, ...]] = (
            (lambda: (*rig.truths(), *map(declared.read, declared.names))) if declared.names else rig.truths
        )
        self._faults = settings.faults
        volts, amperes, scale = rig.cell.full_v / 4, rig.cell.capacity, settings.noise
        errors = ((5e-5 * amperes, 1e-4 * amperes), (3e-4 * volts, 1e-4 * volts), (0.1, 0.02), (-0.1, 0.02), (0.0, 5.0))
        self._current, self._voltage, self._temperature, self._air, self._pressure = (
            _gaussian(settings.seed, stream, offset * scale, deviation * scale)
            for stream, (offset, deviation) in enumerate(errors)
        )
        self._last = Reading(nan, nan)
        self.sine: Sine | None = None

    def catch_up(self) -> Rig:
        (self.sine or self.rig).advance_to(self.clock.now())
        return self.rig

    def fault(self) -> Fault:
        return next((f for f in self._faults if f.at <= self.rig.time_s < f.at + f.duration), _NO_FAULT)

    def measure(self) -> Reading:
        rig = self.catch_up()
        current_a, voltage_v = self.sine.means if self.sine else (rig.current_a, rig.voltage_v)
        reading = Reading(
            current_a + next(self._current),
            voltage_v + next(self._voltage),
            rig.temperature_c + next(self._temperature),
            self._others(),
        )
        return self._corrupt(reading) if self._faults else reading

    def sample(self, ask_each: Callable[[], Sample]) -> Sample:
        """What a whole, sound bench reads, at half the cost of asking each instrument."""
        if self.sine:
            return ask_each()
        rig, time_s = self.rig, self.clock.now()
        rig.advance_to(time_s)
        readings = (
            time_s,
            rig.current_a + next(self._current),
            rig.voltage_v + next(self._voltage),
            rig.temperature_c + next(self._temperature),
            rig.pressure_pa + next(self._pressure),
            1.0 if rig.valve_open else 0.0,
            rig.air_c + next(self._air),
            self._others(),
            0.0,
        )
        return tuple.__new__(Sample, readings)

    def _corrupt(self, reading: Reading) -> Reading:
        fault = self.fault()
        if fault.daq == "error":
            raise InstrumentError("the simulated DAQ has stopped answering")
        if fault.daq == "stale":
            return self._last._replace(others=reading.others, age_s=self.rig.time_s - fault.at)
        self._last = reading
        if fault.daq == "nan":
            return Reading(nan, nan, nan, reading.others)
        replaced = {"voltage_v": fault.voltage, "temperature_c": fault.temperature}
        return reading._replace(**{name: value for name, value in replaced.items() if value is not None})  # type: ignore[arg-type]

    def waveform(self) -> Waveform:
        assert self.sine is not None
        true = self.sine.take()
        current_noise, voltage_noise = (np.fromiter(n, float, len(true.time_s)) for n in (self._current, self._voltage))
        return true._replace(current_a=true.current_a + current_noise, voltage_v=true.voltage_v + voltage_noise)

    def air_c(self) -> float:
        return self.rig.air_c + next(self._air)

    def pressure_pa(self) -> float:
        fault = self.fault() if self._faults else _NO_FAULT
        injected = nan if fault.pressure_sensor else fault.pressure
        return self.rig.pressure_pa + next(self._pressure) if injected is None else injected


class _Simulated:
    def __init__(self, senses: Senses, role: str) -> None:
        self._senses = senses
        self._role = role
        self.identity = f"labstation,simulated {role},0,{VERSION}"

    def close(self) -> None:
        pass


class SimulatedOutput(_Simulated):
    def drive(self, setpoint: Setpoint) -> None:
        setattr(self._senses.catch_up(), self._role, setpoint)

    def off(self) -> None:
        with _SWITCHING:
            self.drive(OFF)

    def measure(self) -> Reading:
        current_a, voltage_v, _, _, age_s = self._senses.measure()
        return Reading(current_a, voltage_v, age_s=age_s)


class SimulatedDaq(_Simulated):
    def __init__(self, senses: Senses) -> None:
        super().__init__(senses, "daq")
        self.other_channels = (*senses.rig.channels, *senses.declared.names)
        self.measure = senses.measure
        self.waveform = senses.waveform

    def modulate(self, setpoint: Setpoint) -> None:
        with _SWITCHING:
            rig = self._senses.catch_up()
            if self._senses.sine:
                rig.supply = rig.load = OFF
            self._senses.sine = Sine(rig, setpoint) if setpoint.sine_a else None


class SimulatedChamber(_Simulated):
    def set_temperature(self, temperature_c: float) -> None:
        with _SWITCHING:
            self._senses.catch_up().chamber_setpoint_c = temperature_c

    def temperature_c(self) -> float:
        return self._senses.air_c()


class SimulatedPressureSensor(_Simulated):
    def pressure_pa(self) -> float:
        return self._senses.pressure_pa()


class SimulatedValve(_Simulated):
    _is_told_open: bool | None = None

    def set_open(self, is_open: bool) -> None:
        with _SWITCHING:
            rig = self._senses.catch_up()
            self._is_told_open = is_open
            if not self._senses.fault().valve:
                rig.valve_open = is_open

    def is_open(self) -> float:
        """Like a relay, it knows only what it was told."""
        return float(self._senses.rig.valve_open if self._is_told_open is None else self._is_told_open)


def simulated_bench(station: Station, rig: Rig, clock: Clock) -> Bench:
    senses, has = Senses(rig, clock, station), station.instruments
    daq = SimulatedDaq(senses) if has.daq else None
    bench = Bench(
        clock,
        supply=SimulatedOutput(senses, "supply") if has.supply else None,
        load=SimulatedOutput(senses, "load") if has.load else None,
        daq=daq,
        modulator=daq,
        chamber=SimulatedChamber(senses, "chamber") if has.chamber else None,
        pressure=SimulatedPressureSensor(senses, "pressure") if has.pressure else None,
        valve=SimulatedValve(senses, "valve") if has.valve else None,
        safe_state=station.safe_state,
    )
    if daq and has.chamber and has.pressure and has.valve and not station.simulation.faults:
        bench.read = partial(senses.sample, bench.read)  # type: ignore[method-assign]
    return bench
