"""The instruments of one station, working as one. This is where supply and load are kept apart."""

import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import nan
from typing import TypeVar

from labstation.core.clock import Clock
from labstation.core.errors import InstrumentError
from labstation.core.sample import OFF, Sample, Setpoint
from labstation.core.states import Actions, Failures, SafePart
from labstation.hardware.config.station import SafeState
from labstation.hardware.roles import Chamber, Instrument, Meter, Modulator, Output, PressureSensor, Reading, Valve

SHUTDOWN_LIMIT_S = 5.0
Key = TypeVar("Key")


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
    _modulating: bool = field(default=False, init=False)
    _active: Output | None = field(default=None, init=False)
    _chamber_was_set: bool = field(default=False, init=False)

    @property
    def instruments(self) -> dict[str, Instrument]:
        roles = ("supply", "load", "daq", "chamber", "pressure", "valve")
        return {role: instrument for role in roles if (instrument := getattr(self, role)) is not None}

    @property
    def other_channels(self) -> tuple[str, ...]:
        return self.daq.other_channels if self.daq else ()

    def health(self) -> dict[str, str]:
        """For each role, `ok` or what is wrong. It never waits for an instrument."""
        return dict.fromkeys(self.instruments, "ok")

    def read(self) -> Sample:
        current_a, voltage_v, temperature_c, others, age_s = self.daq.measure() if self.daq else self._ask_outputs()
        return Sample(
            self.clock.now(),
            current_a,
            voltage_v,
            temperature_c,
            self.pressure.pressure_pa() if self.pressure else nan,
            self.valve.is_open() if self.valve else nan,
            self.chamber.temperature_c() if self.chamber else nan,
            others,
            age_s,
        )

    def _ask_outputs(self) -> Reading:
        output = self._active or self.load or self.supply
        assert output is not None
        return output.measure()

    def apply(self, setpoint: Setpoint) -> None:
        """Break before make: if turning one output off fails, the other is never turned on."""
        wanted = self.supply if setpoint.current_a > 0 else self.load if setpoint.current_a < 0 else None
        self._stop_sine()
        if self._active is not None and self._active is not wanted:
            self._active.off()
        self._active = wanted
        if wanted is not None:
            wanted.drive(setpoint)
        elif setpoint.current_a != OFF.current_a:
            raise InstrumentError(f"the station has nothing that can drive {setpoint.current_a:g} A")
        if setpoint.sine_a:
            self._modulate(setpoint)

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
        self.chamber.set_temperature(temperature_c)

    def set_valve(self, is_open: bool) -> None:
        assert self.valve is not None
        self.valve.set_open(is_open)

    def outputs_off(self, limit_s: float = SHUTDOWN_LIMIT_S) -> Failures:
        """Turn off both outputs, whatever they are believed to be doing. Returns what went wrong."""
        self._active = None
        outputs = {"supply": self.supply, "load": self.load}
        actions: Actions = {SafePart(role): output.off for role, output in outputs.items() if output}
        if self.modulator:
            actions[SafePart("analog output")] = partial(self._modulate, OFF)
        return attempt_each(actions, limit_s)

    def make_safe(self, limit_s: float = SHUTDOWN_LIMIT_S) -> Failures:
        """Outputs off, then valve and chamber to their declared states. Returns what went wrong."""
        failures = self.outputs_off(limit_s)
        safe = self.safe_state
        actions: Actions = {}
        if self.valve:
            actions[safe.of_valve] = partial(self.valve.set_open, safe.valve == "open")
        if self.chamber and self._chamber_was_set:
            actions[safe.of_chamber] = partial(self.chamber.set_temperature, safe.chamber)
        return failures | attempt_each(actions, limit_s)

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
