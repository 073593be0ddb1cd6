"""A bench of real instruments: contactors, watchers for what is slow, and checks of one reading against another."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial

from labstation.core.clock import Clock
from labstation.core.errors import InstrumentError, LabstationError
from labstation.core.sample import Sample, Setpoint
from labstation.core.states import Failures
from labstation.hardware.assembly import Assembly
from labstation.hardware.bench import SHUTDOWN_LIMIT_S, Bench, Silence
from labstation.hardware.cross_check import CurrentCheck, RestCheck, VoltageCheck
from labstation.hardware.drivers.loads import CommandedLoad
from labstation.hardware.drivers.outputs import (
    CURRENT_ERROR,
    UNKNOWN_ERROR_A,
    CommandedOutput,
    CommandedSource,
    Overtaken,
    own_current_a,
)
from labstation.hardware.polling import Retrier, Watched, WatchedChamber, WatchedPressure, WatchedValve, Watcher
from labstation.hardware.relief_mark import mark_relief
from labstation.hardware.roles import Output, Reading, Unreachable
from labstation.hardware.shared_chamber import SharedChamber
from labstation.hardware.switched import Switched
from labstation.hardware.transport.link import TRIES

_OUTPUT_PAUSE_S, _DAQ_PAUSE_S = 0.5, 0.05
# At the end of a discharge the voltage can fall from a step's end to the limit within one tick.
_NEAR_FLOOR_S, _SHORTEST_PAUSE_S = 5.0, 0.01
# An error that does not shrink with the reading, as a share of full scale.
_OUTPUT_VOLTAGE_ERROR = 0.001


def _seconds_to_floor(output: CommandedOutput) -> float:
    return output.seconds_to_floor if isinstance(output, CommandedLoad) else math.inf


class Rack(Bench):
    def __init__(self, assembly: Assembly, clock: Clock) -> None:
        station, parts = assembly.station, assembly.parts
        super().__init__(clock, daq=parts.get("daq"), safe_state=station.safe_state, notes=assembly.notes)
        self._assembly, self._ni = assembly, assembly.ni_daq
        self._fault: Exception | None = None
        self.patience_s = station.reconnect_for
        self.rest_floor_a = self._ni.error_a if self._ni else UNKNOWN_ERROR_A
        self._retriers: dict[str, Retrier] = {}
        self._losing, self._closing = threading.Lock(), threading.Event()
        self._isolated: set[str] = set()
        """The silent outputs whose contactor has been opened."""
        self._stray_a: dict[str, float] = {}
        """What each output that is off reads by its own meter, where there is no DAQ."""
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
        for role in self._outputs:
            self._assembly.endpoints[role].before_retry = partial(self._look_meanwhile, role, threading.get_ident())
        if self._ni:
            watchers.append(Watcher(self._tend_daq, _DAQ_PAUSE_S, self._cut_off))
        for role, output in self._outputs.items():
            if isinstance(output, CommandedOutput):
                poll = partial(self._look_at, role, output, VoltageCheck(role, self._leads_ohm[role]), RestCheck())
                watchers.append(Watcher(poll, _OUTPUT_PAUSE_S, partial(self._on_fault, role), TRIES - 1))
        kinds: dict[str, Callable[..., object]] = {
            "chamber": WatchedChamber,
            "valve": WatchedValve,
            "pressure": WatchedPressure,
        }
        for role, watched in kinds.items():
            if role == "pressure" and self._assembly.station.is_on_daq(role):
                self.pressure = parts[role]
            elif role in parts:
                setattr(self, role, watched(parts[role], partial(self._on_fault, role)))
                watchers.append(getattr(self, role).watcher)
        if self.valve:
            mark_relief(self._assembly.station, False)

    def _look_meanwhile(self, role: str, control_thread: int) -> None:
        if threading.get_ident() != control_thread or self._is_shut_down:
            return
        self.on_wait()
        reading = Reading(math.nan, math.nan)
        with suppress(Unreachable):
            if self.daq and "daq" not in self.silent:
                reading = self.daq.measure()
            for other, output in self.outputs.items() if self.daq is None else ():
                if other != role and other not in self.silent and isinstance(output, CommandedOutput):
                    reading = Reading(math.nan, output.peek(1).voltage_v)
        if not math.isnan(reading.voltage_v):
            self.on_retry(self._sample_of(reading))

    def _tend_daq(self) -> None:
        # Once it is reconnected its watchdog runs again, and cannot wait for the next tick.
        retrier = self._retriers.get("daq")
        if self._ni and ("daq" not in self.silent or (retrier and retrier.has_succeeded)):
            self._ni.tend()

    def _on_fault(self, role: str, error: Exception) -> None:
        if isinstance(error, Unreachable):
            self.lose(role, error)
        else:
            self._latch(error)

    def lose(self, role: str, error: Unreachable) -> None:
        """From now on a thread tries to reach it, and to turn it off if it is an output."""
        station = self._assembly.station
        role = "daq" if station.is_on_daq(role) else error.role or role
        with self._losing:
            if role in self.silent:
                return
            self._retriers.pop(role, None)
            super().lose(role, error)
            for each in self._roles_on(role):
                if isinstance(watched := getattr(self, each, None), Watched):
                    watched.is_silent = True
            self._retriers[role] = Retrier(partial(self._reconnect, role), self._latch, self._closing)

    def _roles_on(self, role: str) -> list[str]:
        """An instrument's own role, and those that are its terminals."""
        return [
            role,
            *(each for each in ("pressure", "valve") if role == "daq" and self._assembly.station.is_on_daq(each)),
        ]

    def lacking(self) -> dict[str, Silence]:
        return {each: silence for role, silence in self.silent.copy().items() for each in self._roles_on(role)}

    def _ask(self, role: str, read: Callable[[], float]) -> float:
        return math.nan if self.silent and role in self.lacking() else super()._ask(role, read)

    def driving_unheard(self) -> list[str]:
        return [role for role in super().driving_unheard() if role not in self._isolated]

    def regain(self) -> list[str]:
        with self._losing:
            back = super().regain()
        for role in tuple(self.owed) if back else ():
            self._send_later(role)
        return back

    def _is_back(self, role: str) -> bool:
        retrier = self._retriers[role]
        if not retrier.has_succeeded:
            if retrier.failure:
                self.silent[role] = self.silent[role]._replace(cause=retrier.failure.cause.rstrip("."))
            return False
        for each in self._roles_on(role):
            if isinstance(watched := getattr(self, each, None), Watched):
                watched.is_silent = False
        return True

    def _reconnect(self, role: str) -> None:
        parts = self._assembly.parts
        if role in self._outputs:
            self._take_back(role, self._outputs[role])
        for each in self._roles_on(role):
            getattr(parts.get(each), "reconnect", lambda: None)()
            if isinstance(watched := getattr(self, each, None), Watched):
                watched.refresh()
            self._send_setting(each)
        if role == "daq" and self.daq:
            self.daq.measure()
            self._stop_sine()

    def _take_back(self, role: str, output: Output) -> None:
        if role in self.live and self._ni and role in self._ni.contactors and "daq" not in self.silent:
            with suppress(Unreachable):
                self._ni.open_contactor(role, is_urgent=True)
                self._isolated.add(role)
        if role in self.driving_unheard() and (self.daq is None or "daq" in self.silent):
            try:
                reading = output.peek(1) if isinstance(output, CommandedOutput) else output.measure()
                self.found.append((role, reading.voltage_v))
            except Unreachable:
                # It may hear and not answer. Turning it off is what matters.
                pass
        self._turn_off(role)
        self._isolated.discard(role)

    def _voltmeters(self) -> dict[str, Output]:
        if self.daq is None:
            return self.outputs
        cut_off = ("source", *(self._ni.contactors if self._ni else ()))
        return {role: output for role, output in self.outputs.items() if role not in cut_off}

    def _ask_outputs(self) -> Reading:
        reading = super()._ask_outputs()
        if reading.current_a == 0 and not self.live:
            return reading._replace(current_a=sum(self._stray_a.copy().values()))
        return reading

    def flowing_a(self, sample: Sample | None) -> float:
        if self.daq and sample and not math.isnan(sample.current_a):
            return super().flowing_a(sample)
        for role, output in self._outputs.items():
            if role not in self.silent:
                with suppress(InstrumentError):
                    self._stray_a[role] = current_a = own_current_a(output)
                    if current_a:
                        return current_a
        return 0.0

    def _latch(self, error: Exception) -> None:
        """Keep a watcher's first fault for the control loop."""
        self._fault = self._fault or (error if isinstance(error, LabstationError) else InstrumentError(repr(error)))

    def _cut_off(self, error: Exception) -> None:
        """An open interlock or a blind DAQ does not wait for the next tick, which may be seconds away."""
        if isinstance(error, Unreachable):
            is_first = "daq" not in self.silent
            self.lose("daq", error)
            for role in tuple(self.live) if is_first else ():
                # It stays in `live`, so that the control loop knows what was flowing.
                with suppress(LabstationError):
                    self._outputs[role].off()
            return
        is_first = self._fault is None
        self._latch(error)
        if is_first and not self._is_shut_down:
            self.outputs_off()

    def _raise_fault(self) -> None:
        if self._fault and not self._is_shut_down:
            raise self._fault

    def _look_at(
        self, role: str, output: CommandedOutput, voltage_check: VoltageCheck, rest_check: RestCheck
    ) -> float | None:
        """One try at a time, so that turning it off never waits long behind this. Returns when to look again."""
        if self._is_shut_down or role in self.silent or "daq" in self.silent:
            return None
        if role == self._driven and (self.daq or _seconds_to_floor(output) < _NEAR_FLOOR_S):
            own = output.measure(tries=1)
            if self._ni and self._ni.input and role == self._driven:
                floor_v = _OUTPUT_VOLTAGE_ERROR * output.rating.voltage_v
                voltage_check.check(own, self._ni.input.recent_voltages(), floor_v)
            return min(max(_seconds_to_floor(output) / 3, _SHORTEST_PAUSE_S), _OUTPUT_PAUSE_S)
        if self.daq or output is not (self._active or self.load or self.supply):
            output.check(tries=1)
            if self.daq is None and role not in self.live:
                # Only its own meter can show that an output which says it is off still drives.
                current_a = output.peek(1).current_a
                self._stray_a[role] = 0.0 if role in self.live else current_a
                rest_check.check(self._stray_a[role], time.monotonic(), 0.0)
                return None
        self._stray_a[role] = 0.0
        rest_check.check(0.0, time.monotonic(), 0.0)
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
        # While an output is being waited for, the current is not the commanded one, and that is known.
        if not self._is_shut_down and not self.live & self.silent.keys():
            leads_ohm = self._leads_ohm.get(self._driven, 0.0) if self.daq else 0.0
            self._current_check.check(sample.current_a, sample.voltage_v, time.monotonic(), self._floor_a(), leads_ohm)
        return sample

    def _floor_a(self) -> float:
        output = self._outputs.get(self._driven)
        floor_a = self._ni.error_a if self._ni else UNKNOWN_ERROR_A * bool(self.daq)
        if isinstance(output, CommandedOutput):
            return floor_a + CURRENT_ERROR * output.full_scale_a
        return floor_a or (math.inf if output is None else UNKNOWN_ERROR_A)

    def apply(self, setpoint: Setpoint) -> None:
        way = (setpoint.current_a > 0) - (setpoint.current_a < 0)
        if way or setpoint.sine_a:
            self._raise_fault()
        is_programmed = self._wiring is not None and self._wiring.mode == "replaces" and bool(self._wiring.way)
        if is_programmed and self._wiring and self._wiring.way == way == -1 and setpoint.holds_voltage:
            raise InstrumentError("a load whose current the analog output sets cannot hold a voltage")
        self._driven, self._is_shut_down = "", False
        if isinstance(load := self._outputs.get("load"), CommandedLoad):
            load.needed_until_s = time.monotonic() + self.step_left_s
        if (way or setpoint.sine_a) and (silence := self.silent.get("daq")):
            raise Unreachable(silence.cause, silence.remedy)
        try:
            self._switch(setpoint)
        except Overtaken as error:
            if not self.silent:
                raise
            raise Unreachable(error.cause) from error
        if is_programmed and self.modulator and not setpoint.sine_a:
            with self._speaking_to("daq"):
                self.modulator.modulate(setpoint)
        self._driven = "" if not way else "source" if self._source else "supply" if way > 0 else "load"
        self._current_check.command(setpoint, time.monotonic())
        if self._ni and self._ni.input:
            with self._speaking_to("daq"):
                self._ni.input.restart_average(self._settle_s / 2)

    def _switch(self, setpoint: Setpoint) -> None:
        is_rest = not (setpoint.current_a or setpoint.sine_a)
        if is_rest and self._active and isinstance(self._source, CommandedSource):
            with self._speaking_to("source"):
                self._stop_sine()
                self._source.rest()
            self.live.discard("source")
        else:
            if not setpoint.current_a and self._active is self._source is not None:
                self.live.add("source")
            super().apply(setpoint)

    def stand_down(self) -> None:
        self._driven = ""
        super().stand_down()
        self._current_check.command(Setpoint(0.0, 0.0), time.monotonic())

    def set_chamber(self, temperature_c: float) -> None:
        assert isinstance(self.chamber, WatchedChamber)
        self._chamber_was_set = True
        self._set("chamber", partial(self.chamber.chamber.set_temperature, temperature_c))

    def set_valve(self, is_open: bool) -> None:
        assert isinstance(self.valve, WatchedValve)
        self._set("valve", partial(self.valve.switch, is_open))

    def _set(self, role: str, setting: Callable[[], None]) -> None:
        self._settings[role] = self.owed[role] = setting
        self._send_later(role)

    def _send_later(self, role: str) -> None:
        getattr(self, role).watcher.later(lambda: None if role in self.lacking() else self._send_setting(role))

    def mark_relief(self, is_relieving: bool) -> None:
        super().mark_relief(is_relieving)
        # Not on the control thread, because a disk can hang.
        threading.Thread(target=lambda: mark_relief(self._assembly.station, self.is_relieving)).start()

    def outputs_off(self, limit_s: float = SHUTDOWN_LIMIT_S) -> Failures:
        self._driven = ""
        failures = super().outputs_off(limit_s)
        if failures and self._ni:
            # An output that hangs has not got as far as its contactor.
            failures |= self._assembly.rest_daq()
        self._current_check.command(Setpoint(0.0, 0.0), time.monotonic())
        if self._ni and self._ni.input and "daq" not in self.silent:
            try:
                self._ni.input.restart_average(self._settle_s / 2)
            except LabstationError as error:
                self._on_fault("daq", error)
        return failures

    def make_safe(self, limit_s: float = SHUTDOWN_LIMIT_S) -> Failures:
        self._is_shut_down = True
        if isinstance(self._source, CommandedSource):
            self._source.may_rest = False
        if isinstance(chamber := self._assembly.parts.get("chamber"), SharedChamber):
            chamber.is_leaving = True
        return super().make_safe(limit_s)

    def close(self) -> None:
        self._closing.set()
        for watcher in self._watchers:
            watcher.stop()
        self._assembly.close()
