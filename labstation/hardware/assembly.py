"""Open the instruments of a station, each on its own thread, so that one that fails holds up no other."""

from __future__ import annotations

import importlib
from collections import deque
from collections.abc import Callable
from functools import partial
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any

from labstation.core.errors import InputError, InstrumentError, LabstationError, located, quoted
from labstation.core.states import Failures, explained
from labstation.hardware.bench import SHUTDOWN_LIMIT_S, attempt_each
from labstation.hardware.config.addresses import is_placeholder
from labstation.hardware.config.models import ENTRY_POINT, PluginModel
from labstation.hardware.config.station import Station
from labstation.hardware.drivers.outputs import CommandedOutput
from labstation.hardware.locks import Token, take_instrument
from labstation.hardware.shared_chamber import SharedChamber
from labstation.hardware.transport.endpoint import Endpoint, Transcript

if TYPE_CHECKING:
    from labstation.hardware.drivers.ni.daq import NiDaq

OUTPUTS = ("supply", "load", "source")
_CONNECTING_LIMIT_S = 30.0
_DRIVERS = {
    "supply": "outputs.CommandedOutput",
    "load": "loads.CommandedLoad",
    "source": "outputs.CommandedSource",
    "modbus-chamber": "chambers.ModbusChamber",
    "espec": "chambers.EspecChamber",
    "px409": "accessories.Px409",
    "numato": "accessories.NumatoValve",
    "ni-daq": "ni.daq.NiDaq",
}


def driver_for(endpoint: Endpoint) -> Callable[[Endpoint], Any]:
    """Imports it, and opens nothing."""
    name = endpoint.model.driver
    if isinstance(endpoint.model, PluginModel):
        try:
            return entry_points(group=ENTRY_POINT)[name].load()  # type: ignore[no-any-return]
        except Exception as error:
            raise InputError(
                f"the driver {quoted(name)} failed to load ({error!r})", "Reinstall its package."
            ) from error
    module, _, attribute = _DRIVERS[name].rpartition(".")
    return getattr(importlib.import_module(f"labstation.hardware.drivers.{module}"), attribute)  # type: ignore[no-any-return]


class Assembly:
    """The instruments that are open, and why the others are not."""

    def __init__(self, station: Station, transcript: Transcript | None = None) -> None:
        self.station = station
        self.notes = deque[tuple[str, str]]()
        self.endpoints = {
            role: Endpoint(role, entry, station.model_of(role), station.place_of(role), self.notes, transcript)
            for role, entry in station.entries().items()
        }
        self.parts: dict[str, Any] = {}
        self.problems: dict[str, LabstationError] = {}
        self._locks: list[Token] = []

    @property
    def ni_daq(self) -> NiDaq | None:
        is_ni = "daq" in self.parts and self.endpoints["daq"].model.driver == "ni-daq"
        return self.parts["daq"] if is_ni else None

    def reserve(self) -> None:
        """Take the locks. Nothing is touched."""
        keys = self.station.resources()
        for role, endpoint in self.endpoints.items():
            try:
                with located(endpoint.where):
                    if is_placeholder(endpoint.entry.address):
                        raise InputError(
                            f"the address of the {role} is still a placeholder",
                            "Fill it in, in your own copy of the station file, or try it with `labstation simulate`.",
                        )
                    if role in keys:
                        self._locks.append(take_instrument(keys[role], endpoint.label, endpoint.is_shared))
            except LabstationError as error:
                self.problems[role] = error

    def open(self, role: str) -> Any:
        """Identify the instrument, and change nothing."""
        endpoint, station = self.endpoints[role], self.station
        if station.is_on_daq(role):
            from labstation.hardware.drivers.ni.daq import DaqPressure, DaqValve

            if (daq := self.ni_daq) is None:
                raise InstrumentError(f"the {role} is on the DAQ, which could not be opened")
            valve = station.instruments.valve
            part: Any = DaqValve(daq, valve) if role == "valve" and valve else DaqPressure(daq)
        else:
            part = driver_for(endpoint)(endpoint)
        self.parts[role] = SharedChamber(part, station.resources()[role]) if endpoint.is_shared else part
        return self.parts[role]

    def connect(self) -> None:
        """Open all that was reserved, with outputs off and contactors open. Failures go to `problems`."""
        on_daq = [role for role in self.endpoints if self.station.is_on_daq(role)]
        self._for_each([role for role in self.endpoints if role not in on_daq], self._open_and_turn_off)
        if self.ni_daq:
            self._for_each(["daq"], self._start_daq)
        self._for_each(on_daq, self.open)

    def _open_and_turn_off(self, role: str) -> None:
        part = self.open(role)
        if isinstance(part, CommandedOutput) and part.is_found_on():
            self.notes.append(("unwatched", f"the {role} was found on, so current may have flowed unwatched"))
        if role in OUTPUTS:
            part.off()
        if isinstance(part, CommandedOutput):
            part.prepare()

    def _start_daq(self, _: str) -> None:
        daq, instruments, is_on_daq = self.parts["daq"], self.station.instruments, self.station.is_on_daq
        if failures := self.rest_daq():
            raise InstrumentError("; ".join(explained(failures)))
        pressure, valve = (getattr(instruments, role) if is_on_daq(role) else None for role in ("pressure", "valve"))
        daq.start(pressure, valve, self.station.channels)
        try:
            daq.check_interlock()
        except InstrumentError as error:
            raise InputError(error.cause, error.remedy) from None

    def rest_daq(self) -> Failures:
        return attempt_each(self.ni_daq.rest_actions(), SHUTDOWN_LIMIT_S) if self.ni_daq else {}

    def _for_each(self, roles: list[str], action: Callable[[str], object]) -> None:
        pending = {role for role in roles if role not in self.problems}

        def attempt(role: str) -> None:
            try:
                action(role)
            except LabstationError as error:
                self.problems[role] = error
            except Exception as error:
                self.problems[role] = InstrumentError(f"the driver of {self.endpoints[role].label} failed: {error!r}")
            pending.discard(role)

        attempt_each({role: partial(attempt, role) for role in tuple(pending)}, _CONNECTING_LIMIT_S)
        for role in tuple(pending):
            self.problems[role] = InstrumentError(f"{self.endpoints[role].label} hangs", "Switch it off and on.")

    def raise_problems(self) -> None:
        """All of them at once, so that a rack is not mended one run at a time."""
        problems = [self.problems[role] for role in self.endpoints if role in self.problems]
        if len(problems) == 1:
            raise problems[0]
        if problems:
            kind = InputError if all(isinstance(each, InputError) for each in problems) else InstrumentError
            causes = "; ".join(each.cause.rstrip(".") for each in problems)
            raise kind(causes, " ".join(dict.fromkeys(each.remedy for each in problems)), problems[0].where)

    def close(self) -> None:
        parts, self.parts = self.parts, {}
        # The DAQ is last, so that its contactors open after the outputs are off.
        for roles in (parts.keys() - {"daq"}, parts.keys() & {"daq"}):
            attempt_each({role: parts[role].close for role in roles}, SHUTDOWN_LIMIT_S)
        while self._locks:
            self._locks.pop().release()
