"""Make a station safe from a process that was not running it, as the guardian does once a run has died."""

import threading
from collections.abc import Callable, Mapping
from functools import partial

from labstation.core.states import Actions, Failures, SafePart
from labstation.hardware.assembly import OUTPUTS, Assembly, driver_for
from labstation.hardware.bench import attempt_each
from labstation.hardware.config.models import OutputModel
from labstation.hardware.config.station import Station, recorded_station
from labstation.hardware.shared_chamber import SharedChamber
from labstation.hardware.transport.ports import visa_for

_LIMIT_S = 10.0
# An output that has not turned off by now has its contactor opened under load.
_CONTACTOR_PATIENCE_S = 0.6


def prepare_safing(setup: Mapping[str, str]) -> Callable[[bool], Failures]:
    """`make_station_safe` for the station in a run's setup, with every import done and nothing opened."""
    station = recorded_station(setup)
    for endpoint in Assembly(station).endpoints.values():
        driver_for(endpoint)
        if isinstance(endpoint.model, OutputModel):
            visa_for(endpoint.address)
    return partial(make_station_safe, station)


def make_station_safe(station: Station, chamber_was_set: bool = True) -> Failures:
    """Open each instrument by itself, and heed no lock. Returns what could not be confirmed by reading back."""
    assembly, safe = Assembly(station), station.safe_state
    outputs = {role: threading.Event() for role in assembly.endpoints if role in OUTPUTS}

    def turn_off(role: str) -> None:
        assembly.open(role).off()
        outputs[role].set()

    def set_valve() -> None:
        assembly.open("valve").set_open(safe.valve == "open")

    def set_chamber() -> None:
        if isinstance(chamber := assembly.open("chamber"), SharedChamber):
            chamber.is_leaving = True
        chamber.set_temperature(safe.chamber)

    def rest_daq() -> None:
        assembly.open("daq")
        for is_off in outputs.values():
            is_off.wait(_CONTACTOR_PATIENCE_S / len(outputs))
        on_daq.update(assembly.rest_daq())
        if station.is_on_daq("valve"):
            on_daq.update(attempt_each({safe.of_valve: set_valve}, _LIMIT_S))

    on_daq: Failures = {}
    actions: Actions = {SafePart(role): partial(turn_off, role) for role in outputs}
    daq = station.instruments.daq
    if daq and (daq.analog_output or daq.contactors.model_fields_set or station.is_on_daq("valve")):
        actions[SafePart("DAQ's outputs")] = rest_daq
    if station.instruments.valve and not station.is_on_daq("valve"):
        actions[safe.of_valve] = set_valve
    if station.instruments.chamber and chamber_was_set:
        actions[safe.of_chamber] = set_chamber
    try:
        return attempt_each(actions, _LIMIT_S) | on_daq
    finally:
        assembly.close()
