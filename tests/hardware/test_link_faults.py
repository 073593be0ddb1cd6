"""On every transport a bad link ends in recovery with no wrong reading, or in a loud trip with the rest off."""

import contextlib
import threading
import time

import pytest
from pytest import approx

import labstation
from labstation.core.sample import Setpoint
from labstation.hardware.assembly import Assembly
from labstation.hardware.config.station import load_station
from labstation.hardware.roles import Unreachable
from tests.racks import CONTACTORS, DAQ, ideal_cell, on_the_wire, served
from tests.support import wait_until, write

SERIAL, SOCKET = "COM9", "192.0.2.1:5025"
TRANSPORTS = {
    "visa-socket": ("supply", "keysight-n5700", SOCKET),
    "visa-serial": ("supply", "sorensen-sg", SERIAL),
    "visa-serial-checksum": ("supply", "tdk-genesys", SERIAL),
    "modbus-rtu": ("chamber", "watlow-f4", SERIAL),
    "modbus-tcp": ("chamber", "watlow-f4t", SOCKET),
    "text-tcp": ("chamber", "espec", SOCKET),
    "serial": ("pressure", "omega-px409", SERIAL),
    "serial-prompt": ("valve", "numato-relay", SERIAL),
}
WORLD = {"simulation": {"noise": 0, "ambient": "23.5 °C", "faults": [{"at": "0 s", "pressure": "12345 Pa"}]}}


@contextlib.contextmanager
def probe(transport):
    """A function that takes one reading, and what that must be."""
    role, model, address = TRANSPORTS[transport]
    write("instruments/espec.yaml", "driver: espec\nafter_query: 0 s\nafter_setting: 0 s")
    instruments = {"load": "bk-8600", role: {"model": model, "address": address, "timeout": "0.25 s"}}
    with (
        served(cell=ideal_cell("1000 Ah"), extra=WORLD, **instruments) as simulation,
        contextlib.closing(Assembly(load_station(simulation.station))) as assembly,
    ):
        assembly.connect()
        assembly.raise_problems()
        part = assembly.parts[role]
        if role == "supply":
            part.drive(Setpoint(1.234, 4.2))
            yield simulation, role, lambda: part.measure()[:2], (1.234, 3.6234), assembly.notes
        else:
            read = getattr(part, {"chamber": "temperature_c", "pressure": "pressure_pa", "valve": "is_open"}[role])
            yield simulation, role, read, {"chamber": 23.5, "pressure": 12345, "valve": 0.0}[role], assembly.notes


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_bad_reply_is_never_taken_for_a_reading(transport):
    with probe(transport) as (simulation, role, read, truth, notes):
        for fault in ("split", "late", "split-late", "garbled", "missing", "dropped"):
            notes.clear()
            simulation.inject(role, fault)
            # On a busy machine the retries can time out too, which is a trip and no wrong reading.
            assert wait_until(lambda: [read()]) == [approx(truth, rel=3e-4)], fault
            assert wait_until(lambda: [read()]) == [approx(truth, rel=3e-4)], fault
            assert fault == "split" or "retry" in dict(notes)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_retries_are_bounded_and_name_the_instrument(transport):
    with probe(transport) as (simulation, role, read, truth, notes):
        notes.clear()
        simulation.inject(role, "dead")
        with pytest.raises(Unreachable, match=f"the {role} .* is UNREACHABLE"):
            read()
        assert len(notes) == 3
        simulation.repair(role)
        assert wait_until(lambda: [read()]) == [approx(truth, rel=3e-4)]


def _run_and_break(simulation, role, fault, step):
    """Run in this thread, and inject from another once current flows."""

    def sabotage():
        wait_until(lambda: simulation.state()["current_a"])
        time.sleep(0.3)
        simulation.inject(role, fault)

    threading.Thread(target=sabotage, daemon=True).start()
    return labstation.run([step], simulation.station, ideal_cell())


IMPATIENT = {"reconnect_for": "1 s"}


def test_a_run_that_loses_its_supply_for_good_names_it_and_opens_its_contactor():
    supply = {"model": "keysight-n5700", "timeout": "0.4 s"}
    with served(extra=IMPATIENT, supply=supply, load="bk-8600", daq=DAQ | {"contactors": CONTACTORS}) as simulation:
        run = _run_and_break(simulation, "supply", "dead", "Charge at 1 A for 2 min")
        assert simulation.state()["current_a"] == 0
        assert simulation.outputs() == {"supply": True, "load": False}
    assert run.status == "failed"
    assert "the supply may still be ON" in run.attributes["reason"] and "UNREACHABLE" in run.attributes["reason"]


@pytest.mark.parametrize(
    ("role", "fault", "words"), [("daq", "removed", "removed"), ("pressure", "dead", "UNREACHABLE")]
)
def test_a_run_that_loses_a_needed_sensor_for_good_fails_with_its_outputs_off(role, fault, words):
    extra, pressure = IMPATIENT | {"limits": {"max_pressure": "1 bar"}}, {"model": "omega-px409", "timeout": "0.4 s"}
    with served(extra=extra, load="bk-8600", daq=DAQ, pressure=pressure) as simulation:
        run = _run_and_break(simulation, role, fault, "Discharge at 1 A for 2 min")
        assert simulation.outputs() == {"load": False}
    assert run.status == "failed"
    assert f"the {role}" in run.attributes["reason"] and words in run.attributes["reason"]


def test_a_silent_chamber_holds_up_no_reading_and_no_setpoint():
    with on_the_wire(load="bk-8600", chamber={"model": "watlow-f4t", "timeout": "2 s"}) as (simulation, bench):
        simulation.inject("chamber", "dead")
        bench.set_chamber(10.0)
        bench.apply(Setpoint(-1.0, 3.0))
        assert bench.read().current_a == approx(-1.0)
        # The chamber's first try is still waiting, or at least its last is.
        assert not bench.health()["chamber"].startswith("lost")
        wait_until(lambda: bench.health()["chamber"] != "ok")
        assert bench.health()["load"] == "ok"
        simulation.repair("chamber")
