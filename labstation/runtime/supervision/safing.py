"""Make a station safe from a process that was not running it, as the guardian does once a run has died."""

from __future__ import annotations

import json
import threading
from collections.abc import Callable, Mapping
from functools import partial

from labstation.core.errors import InstrumentError
from labstation.core.library import Source, Sources
from labstation.hardware.assembly import OUTPUTS, Assembly, driver_for
from labstation.hardware.bench import attempt_each
from labstation.hardware.config.models import OutputModel
from labstation.hardware.config.station import Station, load_station
from labstation.hardware.shared_chamber import SharedChamber
from labstation.hardware.transport.ports import visa_for

_LIMIT_S = 10.0
# An output that has not turned off by now has its contactor opened under load.
_CONTACTOR_PATIENCE_S = 0.6


def prepare_safing(setup: Mapping[str, str]) -> Callable[[bool], list[str]]:
    """`make_station_safe` for the station in a run's setup, with every import done and nothing opened."""
    sources = Sources({key: Source(*source) for key, source in json.loads(setup["sources"]).items()})
    station = load_station(json.loads(setup["request"])["station"], sources)
    for endpoint in Assembly(station).endpoints.values():
        driver_for(endpoint)
        if isinstance(endpoint.model, OutputModel):
            visa_for(endpoint.address)
    return partial(make_station_safe, station)


def make_station_safe(station: Station, chamber_was_set: bool = True) -> list[str]:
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
        failures = assembly.rest_daq()
        if station.is_on_daq("valve"):
            failures += attempt_each({valve_failure: set_valve}, _LIMIT_S)
        if failures:
            raise InstrumentError("; ".join(failures))

    valve_failure = f"the valve may not be {safe.valve}"
    actions: dict[str, Callable[[], object]] = {
        f"the {role} may still be ON": partial(turn_off, role) for role in outputs
    }
    daq = station.instruments.daq
    if daq and (daq.analog_output or daq.contactors.model_fields_set or station.is_on_daq("valve")):
        actions["the DAQ's outputs may still be ON"] = rest_daq
    if station.instruments.valve and not station.is_on_daq("valve"):
        actions[valve_failure] = set_valve
    if station.instruments.chamber and chamber_was_set:
        actions[f"the chamber may not be set to {safe.chamber:g} °C"] = set_chamber
    try:
        return attempt_each(actions, _LIMIT_S)
    finally:
        assembly.close()
