"""The instruments of one station, working as one. This is where supply and load are kept apart."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from math import inf, nan
from typing import NamedTuple, TypeVar

from labstation.core.clock import Clock
from labstation.core.errors import InstrumentError
from labstation.core.sample import OFF, Sample, Setpoint
from labstation.core.states import Actions, Failures, SafePart
from labstation.hardware.config.station import RECONNECT_FOR_S, SafeState
from labstation.hardware.cross_check import RestCheck
from labstation.hardware.roles import (
    Chamber,
    Instrument,
    Meter,
    Modulator,
    Output,
    PressureSensor,
    Reading,
    Unreachable,
    Valve,
)

SHUTDOWN_LIMIT_S = 5.0
Key = TypeVar("Key")
_NO_READING = Reading(nan, nan)


class Silence(NamedTuple):
    cause: str
    remedy: str
    since_s: float


@dataclass
class Bench:
    clock: Clock
    supply: Output | None = None
    load: Output | None = None
    daq: Meter | None = None
    chamber: Chamber | None = None
    pressure: PressureSensor | None = None
    valve: Valve | None = None
    safe_state: SafeState = field(default_factory=SafeState)
    modulator: Modulator | None = None
    notes: deque[tuple[str, str]] = field(default_factory=deque)
    """Kind and message of what belongs in the run's events, such as a retry. Any thread may append."""
    patience_s: float = RECONNECT_FOR_S
    rest_floor_a: float = inf
    """The most that the meter reads when no current flows."""
    on_wait: Callable[[], None] = lambda: None
    """Called between two waits for instruments, which together could pass for a hang."""
    on_retry: Callable[[Sample], None] = lambda sample: None
    """Given what can still be read while the control thread retries an exchange. It may raise `BenchTrip`."""
    step_left_s: float = inf
    """The longest that the present step can still last, for an output's own timer."""
    silent: dict[str, Silence] = field(default_factory=dict, init=False)
    """By role, the instruments that do not answer. Any thread may add one, and only `regain` takes one away."""
    live: set[str] = field(default_factory=set, init=False)
    """The outputs that were told to drive, and have not been read back off since."""
    owed: dict[str, Callable[[], None]] = field(default_factory=dict, init=False)
    """By role, a setting that the chamber or valve has not taken yet."""
    found: deque[tuple[str, float]] = field(default_factory=deque, init=False)
    """The role and voltage of each output that came back still on, where nothing else could see the cell."""
    is_relieving: bool = field(default=False, init=False)
    _settings: dict[str, Callable[[], None]] = field(default_factory=dict, init=False)
    _rest_check: RestCheck = field(default_factory=RestCheck, init=False)
    _is_shut_down: bool = field(default=False, init=False)
    _modulating: bool = field(default=False, init=False)
    _active: Output | None = field(default=None, init=False)
    _chamber_was_set: bool = field(default=False, init=False)

    @property
    def instruments(self) -> dict[str, Instrument]:
        roles = ("supply", "load", "daq", "chamber", "pressure", "valve")
        return {role: instrument for role in roles if (instrument := getattr(self, role)) is not None}

    @property
    def outputs(self) -> dict[str, Output]:
        """One instrument that is both supply and load is the `source`."""
        if self.supply and self.supply is self.load:
            return {"source": self.supply}
        return {role: output for role, output in (("load", self.load), ("supply", self.supply)) if output}

    def role_for(self, current_a: float) -> str:
        """The output that drives it, or nothing for a rest."""
        if not current_a:
            return ""
        return "source" if self.supply is self.load else "supply" if current_a > 0 else "load"

    @property
    def other_channels(self) -> tuple[str, ...]:
        return self.daq.other_channels if self.daq else ()

    def health(self) -> dict[str, str]:
        """For each role, `ok` or what is wrong. It never waits for an instrument."""
        silent = self.silent.copy()
        return {role: f"lost: {silent[role].cause}" if role in silent else "ok" for role in self.instruments}

    def read(self) -> Sample:
        """What a silent instrument would have read is NaN."""
        sample = self._sample_of(self._measure())
        is_resting = not (self.live or self._modulating or self._is_shut_down)
        self._rest_check.check(sample.current_a if is_resting else 0.0, sample.time_s, self.rest_floor_a)
        return sample

    def _sample_of(self, reading: Reading) -> Sample:
        current_a, voltage_v, temperature_c, others, age_s = reading
        return Sample(
            self.clock.now(),
            current_a,
            voltage_v,
            temperature_c,
            self._ask("pressure", self.pressure.pressure_pa) if self.pressure else nan,
            self._ask("valve", self.valve.is_open) if self.valve else nan,
            self._ask("chamber", self.chamber.temperature_c) if self.chamber else nan,
            others,
            age_s,
        )

    def _ask(self, role: str, read: Callable[[], float]) -> float:
        if role not in self.silent:
            try:
                return read()
            except Unreachable as error:
                self.lose(role, error)
        return nan

    def _measure(self) -> Reading:
        if self.daq is None:
            return self._ask_outputs()
        if "daq" not in self.silent:
            try:
                return self.daq.measure()
            except Unreachable as error:
                self.lose("daq", error)
        return Reading(nan, self._ask_outputs().voltage_v, others=(nan,) * len(self.daq.other_channels))

    def _voltmeters(self) -> dict[str, Output]:
        """The outputs that see the cell."""
        return self.outputs

    def _ask_outputs(self) -> Reading:
        for role, output in sorted(self._voltmeters().items(), key=lambda each: each[1] is not self._active):
            if role not in self.silent:
                try:
                    reading = output.measure()
                except Unreachable as error:
                    self.lose(role, error)
                    self.on_wait()
                else:
                    # An output measures only its own current.
                    return reading._replace(current_a=nan) if self.live - {role} else reading
        return _NO_READING

    def lose(self, role: str, error: Unreachable) -> None:
        self.silent.setdefault(error.role or role, Silence(error.cause.rstrip("."), error.remedy, self.clock.now()))

    @contextmanager
    def _speaking_to(self, role: str) -> Iterator[None]:
        if silence := self.silent.get(role):
            raise Unreachable(silence.cause, silence.remedy)
        try:
            yield
        except Unreachable as error:
            self.lose(role, error)
            raise

    def lacking(self) -> dict[str, Silence]:
        """`silent`, with the roles that are terminals of a silent instrument."""
        return self.silent.copy()

    def driving_unheard(self) -> list[str]:
        """The silent outputs whose current nothing has cut."""
        return sorted(self.live & self.silent.keys())

    def regain(self) -> list[str]:
        """The silent instruments that are back: outputs off, and all of them with their settings."""
        back = [role for role in tuple(self.silent) if self._is_back(role)]
        for role in back:
            del self.silent[role]
        return back

    def _is_back(self, role: str) -> bool:
        with suppress(Unreachable):
            self._reconnect(role)
            return True
        return False

    def _reconnect(self, role: str) -> None:
        if output := self.outputs.get(role):
            if role in self.live and (self.daq is None or "daq" in self.silent):
                self.found.append((role, output.measure().voltage_v))
            self._turn_off(role)
        elif role == "daq" and self.daq:
            self.daq.measure()
            self._stop_sine()
        elif role == "pressure" and self.pressure:
            self.pressure.pressure_pa()
        elif role == "valve" and self.valve:
            self.valve.is_open()
        elif self.chamber:
            self.chamber.temperature_c()
        self._send_setting(role)

    def apply(self, setpoint: Setpoint) -> None:
        """Break before make: if turning one output off fails, the other is never turned on."""
        wanted = self.supply if setpoint.current_a > 0 else self.load if setpoint.current_a < 0 else None
        role, self._is_shut_down = self.role_for(setpoint.current_a), False
        if self._modulating:
            with self._speaking_to("daq"):
                self._stop_sine()
        for other in self.live - {role}:
            with self._speaking_to(other):
                self._turn_off(other)
        self._active = wanted
        if wanted is not None:
            with self._speaking_to(role):
                self.live.add(role)
                wanted.drive(setpoint)
        elif setpoint.current_a != OFF.current_a:
            raise InstrumentError(f"the station has nothing that can drive {setpoint.current_a:g} A")
        if setpoint.sine_a:
            with self._speaking_to("daq"):
                self._modulate(setpoint)

    def _turn_off(self, role: str) -> None:
        try:
            self.outputs[role].off()
        except Unreachable as error:
            if error.role == "daq":
                # The output is off, and only its contactor could not be told.
                self.live.discard(role)
            raise
        self.live.discard(role)

    def stand_down(self) -> None:
        """Turn off whatever is on and answers, without waiting for what does not."""
        self._active = None
        for role in tuple(self.live):
            with suppress(Unreachable), self._speaking_to(role):
                self._turn_off(role)
            self.on_wait()
        with suppress(Unreachable), self._speaking_to("daq"):
            self._stop_sine()

    def _stop_sine(self) -> None:
        if self._modulating:
            self._modulate(OFF)

    def _modulate(self, setpoint: Setpoint) -> None:
        assert self.modulator is not None
        self._modulating = True
        self.modulator.modulate(setpoint)
        self._modulating = bool(setpoint.sine_a)

    def set_chamber(self, temperature_c: float) -> None:
        assert self.chamber is not None
        self._chamber_was_set = True
        self._set("chamber", partial(self.chamber.set_temperature, temperature_c))

    def set_valve(self, is_open: bool) -> None:
        assert self.valve is not None
        self._set("valve", partial(self.valve.set_open, is_open))

    def mark_relief(self, is_relieving: bool) -> None:
        """While pressure is being let off, the valve's safe state is open, whatever the station declares."""
        self.is_relieving = is_relieving

    def _set(self, role: str, setting: Callable[[], None]) -> None:
        """A silent instrument is given it on its return."""
        self._settings[role] = self.owed[role] = setting
        with suppress(Unreachable), self._speaking_to(role):
            self._send_setting(role)

    def _send_setting(self, role: str) -> None:
        while setting := self._settings.get(role):
            setting()
            if self._settings.get(role, setting) is setting:
                self.owed.pop(role, None)
                return

    def outputs_off(self, limit_s: float = SHUTDOWN_LIMIT_S) -> Failures:
        """Turn off both outputs, whatever they are believed to be doing. Returns what went wrong."""
        self._active = None
        ways = {"supply": 1.0, "load": -1.0}
        actions: Actions = {
            SafePart(name): partial(self._noting_silence, role, partial(self._turn_off, role))
            for name, way in ways.items()
            if getattr(self, name) and (role := self.role_for(way))
        }
        if self.modulator:
            actions[SafePart("analog output")] = partial(self._noting_silence, "daq", partial(self._modulate, OFF))
        return attempt_each(actions, limit_s)

    def _noting_silence(self, role: str, action: Callable[[], None]) -> None:
        try:
            action()
        except Unreachable as error:
            self.lose(role, error)
            raise

    def make_safe(self, limit_s: float = SHUTDOWN_LIMIT_S) -> Failures:
        """Outputs off, then valve and chamber to their safe states. Returns what went wrong."""
        self._is_shut_down = True
        self._settings.clear()
        failures = self.outputs_off(limit_s)
        self.on_wait()
        safe = self.safe_state.relieving() if self.is_relieving else self.safe_state
        actions: Actions = {}
        if self.valve:
            setting = partial(self.valve.set_open, safe.valve == "open")
            actions[safe.of_valve] = partial(self._noting_silence, "valve", setting)
        if self.chamber and self._chamber_was_set:
            setting = partial(self.chamber.set_temperature, safe.chamber)
            actions[safe.of_chamber] = partial(self._noting_silence, "chamber", setting)
        return failures | attempt_each(actions, limit_s)

    def flowing_a(self, sample: Sample | None) -> float:
        """The current that is measured though the outputs were told off, or 0. `sample` is a fresh one."""
        return sample.current_a if sample and abs(sample.current_a) > self.rest_floor_a else 0.0

    def close(self) -> None:
        attempt_each({role: instrument.close for role, instrument in self.instruments.items()}, SHUTDOWN_LIMIT_S)


def attempt_each(actions: Mapping[Key, Callable[[], object]], limit_s: float) -> dict[Key, str]:
    """Run each on its own thread, so that one that fails or hangs holds up no other. Returns the failures."""
    outcomes = dict.fromkeys(actions, f"no answer within {limit_s:g} s")

    def attempt(name: Key) -> None:
        try:
            actions[name]()
            outcomes[name] = ""
        except BaseException as error:
            outcomes[name] = str(error) or type(error).__name__

    threads = []
    for name in actions:
        thread = threading.Thread(target=attempt, args=(name,), daemon=True)
        try:
            thread.start()
            threads.append(thread)
        except RuntimeError:
            # No thread can start while the interpreter exits or memory is short.
            attempt(name)
    deadline = time.monotonic() + limit_s
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0.0))
    return {name: outcome for name, outcome in outcomes.items() if outcome}
