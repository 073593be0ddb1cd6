"""A bench of real instruments: contactors, watchers for what is slow, and checks of one reading against another."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING

from labstation.core.clock import Clock
from labstation.core.errors import InstrumentError, LabstationError
from labstation.core.sample import Sample, Setpoint
from labstation.core.states import Failures
from labstation.hardware.assembly import Assembly
from labstation.hardware.bench import SHUTDOWN_LIMIT_S, Bench
from labstation.hardware.cross_check import CurrentCheck, VoltageCheck
from labstation.hardware.drivers.loads import CommandedLoad
from labstation.hardware.drivers.outputs import CommandedOutput, CommandedSource
from labstation.hardware.polling import WatchedChamber, WatchedPressure, WatchedValve, Watcher
from labstation.hardware.roles import Output
from labstation.hardware.shared_chamber import SharedChamber
from labstation.hardware.transport.link import TRIES

if TYPE_CHECKING:
    from labstation.hardware.drivers.ni.daq import NiDaq

_OUTPUT_PAUSE_S, _DAQ_PAUSE_S = 0.5, 0.05
# At the end of a discharge the voltage can fall from a step's end to the limit within one tick.
_NEAR_FLOOR_S, _SHORTEST_PAUSE_S = 5.0, 0.01
# Errors that do not shrink with the reading, as shares of full scale.
_OUTPUT_CURRENT_ERROR, _OUTPUT_VOLTAGE_ERROR, _SHUNT_ERROR = 0.003, 0.001, 0.001
_UNKNOWN_ERROR_A = 0.05


def _seconds_to_floor(output: CommandedOutput) -> float:
    return output.seconds_to_floor if isinstance(output, CommandedLoad) else math.inf


class Switched:
    """An output behind a contactor, which moves only while no current flows, unless the output will not turn off."""

    def __init__(self, output: Output, role: str, daq: NiDaq) -> None:
        self._output, self._role, self._daq = output, role, daq
        self.identity, self.measure, self.close = output.identity, output.measure, output.close

    def drive(self, setpoint: Setpoint) -> None:
        connect = partial(self._daq.close_contactor, self._role)
        if isinstance(self._output, CommandedOutput):
            # The voltage is set before the cell is connected.
            self._output.drive(setpoint, connect)
        else:
            connect()
            self._output.drive(setpoint)

    def off(self) -> None:
        try:
            self._output.off()
        except Exception as error:
            self._daq.open_contactor(self._role, is_urgent=True)
            raise InstrumentError(f"its contactor is open, but {error}") from error
        self._daq.open_contactor(self._role)


class Rack(Bench):
    def __init__(self, assembly: Assembly, clock: Clock) -> None:
        station, parts = assembly.station, assembly.parts
        super().__init__(clock, daq=parts.get("daq"), safe_state=station.safe_state, notes=assembly.notes)
        self._assembly, self._ni = assembly, assembly.ni_daq
        self._fault: Exception | None = None
        self._is_shut_down = False
        self._settle_s = station.abilities().settle_s
        self._source = parts.get("source")
        self._current_check = CurrentCheck(self._settle_s, is_bidirectional=self._source is not None)
        self._outputs: dict[str, Output] = {role: parts[role] for role in ("supply", "load", "source") if role in parts}
        self._leads_ohm: Mapping[str, float] = {
            role: getattr(station.instruments, role).leads_ohm for role in self._outputs
        }
        self._driven = ""
        self._watchers: list[Watcher] = []
        self._wiring = station.instruments.daq.analog_output if station.instruments.daq else None
        self.modulator = parts["daq"] if self._wiring else None
        for role in ("supply", "load"):
            output = parts.get(role) or self._source
            setattr(
                self,
                role,
                Switched(output, role, self._ni) if output and self._ni and role in self._ni.contactors else output,
            )
        if isinstance(self._source, CommandedSource):
            self._source.may_rest = self.daq is None
        if isinstance(load := parts.get("load"), CommandedLoad):
            load.may_hold = not (self._wiring and self._wiring.way == -1 and self._wiring.mode == "replaces")
            load.unseen_ohm = self._leads_ohm["load"] if self.daq else 0.0

    def start_watching(self) -> None:
        parts, watchers = self._assembly.parts, self._watchers
        if self._ni:
            watchers.append(Watcher(self._ni.tend, _DAQ_PAUSE_S, self._cut_off))
        for role, output in self._outputs.items():
            if isinstance(output, CommandedOutput):
                poll = partial(self._look_at, role, output, VoltageCheck(role, self._leads_ohm[role]))
                watchers.append(Watcher(poll, _OUTPUT_PAUSE_S, self._latch, TRIES - 1))
        kinds: dict[str, Callable[..., object]] = {
            "chamber": WatchedChamber,
            "valve": WatchedValve,
            "pressure": WatchedPressure,
        }
        for role, watched in kinds.items():
            if role == "pressure" and self._assembly.station.is_on_daq(role):
                self.pressure = parts[role]
            elif role in parts:
                setattr(self, role, watched(parts[role], self._latch))
                watchers.append(getattr(self, role).watcher)

    def _latch(self, error: Exception) -> None:
        """Keep a watcher's first fault for the control loop."""
        self._fault = self._fault or (error if isinstance(error, LabstationError) else InstrumentError(repr(error)))

    def _cut_off(self, error: Exception) -> None:
        """An open interlock or a blind DAQ does not wait for the next tick, which may be seconds away."""
        is_first = self._fault is None
        self._latch(error)
        if is_first and not self._is_shut_down:
            self.outputs_off()

    def _raise_fault(self) -> None:
        if self._fault and not self._is_shut_down:
            raise self._fault

    def _look_at(self, role: str, output: CommandedOutput, voltage_check: VoltageCheck) -> float | None:
        """One try at a time, so that turning it off never waits long behind this. Returns when to look again."""
        if self._is_shut_down:
            return None
        if role == self._driven and (self.daq or _seconds_to_floor(output) < _NEAR_FLOOR_S):
            own = output.measure(tries=1)
            if self._ni and self._ni.input and role == self._driven:
                floor_v = _OUTPUT_VOLTAGE_ERROR * output.rating.voltage_v
                voltage_check.check(own, self._ni.input.recent_voltages(), floor_v)
            return min(max(_seconds_to_floor(output) / 3, _SHORTEST_PAUSE_S), _OUTPUT_PAUSE_S)
        if self.daq or output is not (self._active or self.load or self.supply):
            output.check(tries=1)
        return None

    def health(self) -> dict[str, str]:
        endpoints, station = self._assembly.endpoints, self._assembly.station
        return {
            role: endpoints["daq" if station.is_on_daq(role) else role if role in endpoints else "source"].health
            for role in self.instruments
        }

    def read(self) -> Sample:
        self._raise_fault()
        sample = super().read()
        if not self._is_shut_down:
            leads_ohm = self._leads_ohm.get(self._driven, 0.0) if self.daq else 0.0
            self._current_check.check(sample.current_a, sample.voltage_v, time.monotonic(), self._floor_a(), leads_ohm)
        return sample

    def _floor_a(self) -> float:
        output, shunt = self._outputs.get(self._driven), self._ni.entry.current if self._ni else None
        floor_a = _SHUNT_ERROR * shunt.full_scale_a if shunt else _UNKNOWN_ERROR_A * bool(self.daq)
        if isinstance(output, CommandedOutput):
            return floor_a + _OUTPUT_CURRENT_ERROR * output.full_scale_a
        return floor_a or (math.inf if output is None else _UNKNOWN_ERROR_A)

    def apply(self, setpoint: Setpoint) -> None:
        way = (setpoint.current_a > 0) - (setpoint.current_a < 0)
        if way or setpoint.sine_a:
            self._raise_fault()
        is_programmed = self._wiring is not None and self._wiring.mode == "replaces" and bool(self._wiring.way)
        if is_programmed and self._wiring and self._wiring.way == way == -1 and setpoint.holds_voltage:
            raise InstrumentError("a load whose current the analog output sets cannot hold a voltage")
        self._driven, self._is_shut_down = "", False
        if not way and not setpoint.sine_a and self._active and isinstance(self._source, CommandedSource):
            self._stop_sine()
            self._source.rest()
        else:
            super().apply(setpoint)
        if is_programmed and self.modulator and not setpoint.sine_a:
            self.modulator.modulate(setpoint)
        self._driven = "" if not way else "source" if self._source else "supply" if way > 0 else "load"
        self._current_check.command(setpoint, time.monotonic())
        if self._ni and self._ni.input:
            self._ni.input.restart_average(self._settle_s / 2)

    def set_chamber(self, temperature_c: float) -> None:
        assert isinstance(self.chamber, WatchedChamber)
        self._chamber_was_set = True
        self.chamber.watcher.later(partial(self.chamber.chamber.set_temperature, temperature_c))

    def set_valve(self, is_open: bool) -> None:
        assert isinstance(self.valve, WatchedValve)
        self.valve.watcher.later(partial(self.valve.switch, is_open))

    def outputs_off(self, limit_s: float = SHUTDOWN_LIMIT_S) -> Failures:
        self._driven = ""
        failures = super().outputs_off(limit_s)
        if failures and self._ni:
            # An output that hangs has not got as far as its contactor.
            failures |= self._assembly.rest_daq()
        self._current_check.command(Setpoint(0.0, 0.0), time.monotonic())
        if self._ni and self._ni.input and not failures:
            try:
                self._ni.input.restart_average(self._settle_s / 2)
            except LabstationError as error:
                self._latch(error)
        return failures

    def make_safe(self, limit_s: float = SHUTDOWN_LIMIT_S) -> Failures:
        self._is_shut_down = True
        if isinstance(self._source, CommandedSource):
            self._source.may_rest = False
        if isinstance(chamber := self._assembly.parts.get("chamber"), SharedChamber):
            chamber.is_leaving = True
        return super().make_safe(limit_s)

    def close(self) -> None:
        for watcher in self._watchers:
            watcher.stop()
        self._assembly.close()
