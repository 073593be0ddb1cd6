"""In-process instruments around a `Rig`, in the same roles as real drivers."""

import threading
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, count
from math import inf, nan

import numpy as np

from labstation.core.clock import Clock
from labstation.core.errors import InstrumentError
from labstation.core.sample import OFF, Sample, Setpoint, Waveform
from labstation.core.version import VERSION
from labstation.hardware.bench import Bench
from labstation.hardware.config.simulation import Fault
from labstation.hardware.config.station import Station
from labstation.hardware.roles import Reading, Unreachable
from labstation.simulator.declared import DeclaredSensors
from labstation.simulator.rig import Rig
from labstation.simulator.sine import Sine

_NO_FAULT = Fault(at=0.0)
_REST_FLOOR_C = 0.005
_SENSORS = ("current", "voltage", "temperature")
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
        self._acting: list[Fault] = []
        self._merged, self._from_s, self._until_s = _NO_FAULT, inf, -inf
        volts, amperes, scale = rig.cell.full_v / 4, rig.cell.capacity, settings.noise
        errors = ((5e-5 * amperes, 1e-4 * amperes), (3e-4 * volts, 1e-4 * volts), (0.1, 0.02), (-0.1, 0.02), (0.0, 5.0))
        self._current, self._voltage, self._temperature, self._air, self._pressure = (
            _gaussian(settings.seed, stream, offset * scale, deviation * scale)
            for stream, (offset, deviation) in enumerate(errors)
        )
        self._last = Reading(nan, nan)
        self._frozen: dict[str, float] = {}
        self.rest_floor_a = max(_REST_FLOOR_C, 1e-3 * scale) * amperes
        self.sine: Sine | None = None

    def catch_up(self) -> Rig:
        (self.sine or self.rig).advance_to(self.clock.now())
        return self.rig

    def fault(self) -> Fault:
        """Those that act now, as one. Where two set the same key, the first holds."""
        self.acting()
        return self._merged

    def acting(self) -> list[Fault]:
        time_s = self.clock.now()
        if not self._from_s <= time_s < self._until_s:
            edges = [edge for fault in self._faults for edge in (fault.at, fault.at + fault.duration)]
            self._from_s = max((edge for edge in edges if edge <= time_s), default=-inf)
            self._until_s = min((edge for edge in edges if edge > time_s), default=inf)
            self._acting = [fault for fault in self._faults if fault.at <= time_s < fault.at + fault.duration]
            keys = {key: value for fault in reversed(self._acting) for key, value in fault if value is not None}
            self._merged = _NO_FAULT.model_copy(update=keys)
        return self._acting

    def is_out(self, role: str) -> bool:
        return any(fault.outage == role for fault in self.acting())

    def fails_on(self, role: str) -> bool:
        return any(fault.fails_on == role for fault in self.acting())

    def is_frozen(self, sensor: str) -> bool:
        return any(fault.frozen == sensor for fault in self.acting())

    def reach(self, role: str) -> None:
        if self._faults and self.acting() and self.is_out(role):
            raise Unreachable(f"the simulated {role} is UNREACHABLE: no answer in time")

    def misread(self, sensor: str, value: float) -> float:
        """What the sensor of current, voltage or temperature makes of it, with its offsets, or frozen."""
        if not (acting := self.acting()):
            self._frozen[sensor] = value
            return value
        if self.is_frozen(sensor):
            return self._frozen.setdefault(sensor, value)
        self._frozen[sensor] = value = value + sum(getattr(fault, f"{sensor}_offset") or 0.0 for fault in acting)
        return value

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
        current_a, voltage_v, temperature_c = map(self.misread, _SENSORS, reading[:3])
        self._last = reading = Reading(current_a, voltage_v, temperature_c, reading.others)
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
        self._senses.reach(self._role)
        setattr(self._senses.catch_up(), self._role, setpoint)

    def off(self) -> None:
        with _SWITCHING:
            self._senses.reach(self._role)
            if not self._senses.fails_on(self._role):
                self.drive(OFF)

    def measure(self) -> Reading:
        self._senses.reach(self._role)
        current_a, voltage_v, _, _, age_s = self._senses.measure()
        return Reading(current_a, voltage_v, age_s=age_s)


class SimulatedDaq(_Simulated):
    def __init__(self, senses: Senses) -> None:
        super().__init__(senses, "daq")
        self.other_channels = (*senses.rig.channels, *senses.declared.names)
        self.waveform = senses.waveform

    def measure(self) -> Reading:
        self._senses.reach("daq")
        return self._senses.measure()

    def modulate(self, setpoint: Setpoint) -> None:
        with _SWITCHING:
            if setpoint.sine_a or self._senses.sine:
                self._senses.reach("daq")
            rig = self._senses.catch_up()
            if self._senses.sine:
                rig.supply = rig.load = OFF
            self._senses.sine = Sine(rig, setpoint) if setpoint.sine_a else None


class SimulatedChamber(_Simulated):
    def set_temperature(self, temperature_c: float) -> None:
        with _SWITCHING:
            self._senses.reach("chamber")
            self._senses.catch_up().chamber_setpoint_c = temperature_c

    def temperature_c(self) -> float:
        self._senses.reach("chamber")
        return self._senses.air_c()


class SimulatedPressureSensor(_Simulated):
    def pressure_pa(self) -> float:
        self._senses.reach("pressure")
        return self._senses.pressure_pa()


class SimulatedValve(_Simulated):
    _is_told_open: bool | None = None

    def set_open(self, is_open: bool) -> None:
        with _SWITCHING:
            self._senses.reach("valve")
            rig = self._senses.catch_up()
            self._is_told_open = is_open
            if not self._senses.fault().valve:
                rig.valve_open = is_open

    def is_open(self) -> float:
        """Like a relay, it knows only what it was told."""
        self._senses.reach("valve")
        return float(self._senses.rig.valve_open if self._is_told_open is None else self._is_told_open)


def _poll_and_read(senses: Senses, bench: Bench, read: Callable[[], Sample]) -> Sample:
    """A real rack asks its outputs all the while, and so notices one that falls silent in mid-step."""
    senses.catch_up()
    for role in bench.outputs if senses.acting() else ():
        try:
            senses.reach(role)
        except Unreachable as error:
            bench.lose(role, error)
    return read()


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
        patience_s=station.reconnect_for,
        rest_floor_a=senses.rest_floor_a,
    )
    if daq and has.chamber and has.pressure and has.valve and not station.simulation.faults:
        bench.read = partial(senses.sample, bench.read)  # type: ignore[method-assign]
    elif any(fault.outage for fault in station.simulation.faults):
        bench.read = partial(_poll_and_read, senses, bench, bench.read)  # type: ignore[method-assign]
    return bench
