"""Make a station safe from a process that was not running it, as the guardian does once a run has died."""

import threading
import time
from collections.abc import Callable, Mapping
from functools import partial

from labstation.core.states import Actions, Failures, SafePart
from labstation.hardware.assembly import OUTPUTS, Assembly, driver_for
from labstation.hardware.bench import attempt_each
from labstation.hardware.config.models import OutputModel
from labstation.hardware.config.station import Station, recorded_station
from labstation.hardware.cross_check import CURRENT, PERSISTS_S, still_flows
from labstation.hardware.drivers.outputs import UNKNOWN_ERROR_A, own_current_a
from labstation.hardware.relief_mark import is_relieving
from labstation.hardware.shared_chamber import SharedChamber
from labstation.hardware.transport.ports import visa_for

_LIMIT_S, _NAP_S = 10.0, 0.1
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
    """Open each instrument by itself, and heed no lock. Returns what reading back and measuring leave in doubt."""
    assembly = Assembly(station)
    declared = safe = station.safe_state
    outputs = {role: threading.Event() for role in assembly.endpoints if role in OUTPUTS}

    def turn_off(role: str) -> None:
        assembly.open(role).off()
        outputs[role].set()

    def set_valve() -> None:
        nonlocal safe
        # Read here, so that a disk which hangs holds up no output.
        safe = safe.relieving() if is_relieving(station) else safe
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
        failures = attempt_each(actions, _LIMIT_S) | on_daq
        if declared.of_valve in failures:
            failures[safe.of_valve] = failures.pop(declared.of_valve)
        return failures | _judge_current(assembly, [role for role in outputs if not assembly.endpoints[role].is_lost])
    finally:
        assembly.close()


def _judge_current(assembly: Assembly, outputs: list[str]) -> Failures:
    """An output can say that it is off and drive on, so every meter that answers is asked."""
    flowing: list[float] = []

    def ask(read: Callable[[], float]) -> None:
        deadline = time.monotonic() + PERSISTS_S
        while current_a := read():
            if time.monotonic() >= deadline:
                flowing.append(current_a)
                return
            time.sleep(_NAP_S)

    def ask_daq() -> None:
        daq, ni = assembly.parts.get("daq") or assembly.open("daq"), assembly.ni_daq
        if ni:
            ni.start_measuring_current()
        floor_a = ni.error_a if ni else UNKNOWN_ERROR_A
        ask(lambda: current_a if abs(current_a := daq.measure().current_a) > floor_a else 0.0)

    meters = {
        role: partial(ask, partial(own_current_a, assembly.parts[role])) for role in outputs if role in assembly.parts
    }
    # A meter that fails leaves the outputs' own word standing.
    attempt_each({**meters, "daq": ask_daq} if "daq" in assembly.endpoints else meters, _LIMIT_S)
    return {CURRENT: still_flows(max(flowing, key=abs))} if flowing else {}
