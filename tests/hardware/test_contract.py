"""What every driver of a role must do, through real pyvisa, pyserial and nidaqmx code."""

import math
from types import SimpleNamespace

import pytest
from pytest import approx

from labstation.core.errors import InputError, InstrumentError
from labstation.core.sample import OFF, Setpoint
from labstation.core.states import explained
from labstation.hardware.roles import BenchTrip
from tests.racks import (
    CHAMBERS,
    DAQ,
    LOADS,
    SUPPLIES,
    connected,
    device,
    ideal_cell,
    on_the_wire,
    requests,
    served,
    tell,
)
from tests.support import wait_until

SERIAL, SOCKET = "COM9", "192.0.2.1:5025"
OUTPUTS = [
    *(("supply", model, 1) for model in SUPPLIES),
    *(("load", model, -1) for model in LOADS),
    ("source", "keithley-2450", 1),
    ("source", "keithley-2450", -1),
]
every_output = pytest.mark.parametrize(("role", "model", "way"), OUTPUTS)


@every_output
@pytest.mark.parametrize("address", [SERIAL, SOCKET])
def test_an_output_drives_a_current_and_turns_off(role, model, way, address):
    with on_the_wire(**{role: {"model": model, "address": address}}) as (simulation, bench):
        output = bench.supply if way > 0 else bench.load
        assert "SIM" in output.identity.split(",")[2]
        assert bench.read()[1:3] == approx((0.0, 3.5), abs=2e-3)
        for amperes in (0.5, 1.0):
            bench.apply(Setpoint(way * amperes, 3.5 + way * 0.6))
            assert simulation.state()["current_a"] == approx(way * amperes)
            assert bench.read()[1:3] == approx((way * amperes, 3.5 + way * amperes * 0.1), abs=5e-3)
        bench.apply(OFF)
        assert simulation.state()["current_a"] == 0
        assert bench.make_safe() == {}
        assert simulation.outputs() == {role: False}
    assert simulation.state()["abuses"] == []
    assert not device(simulation, role).__dict__.get("errors")


@every_output
def test_an_output_holds_a_voltage_and_never_passes_its_current_limit(role, model, way):
    with on_the_wire(**{role: model}) as (simulation, bench):
        bench.apply(Setpoint(way * 1.0, 3.5 + way * 0.05, True))
        assert bench.read()[1:3] == approx((way * 0.5, 3.5 + way * 0.05), abs=0.03)
        # Holding this would take 5 A.
        bench.apply(Setpoint(way * 1.0, 3.5 + way * 0.5, True))
        assert bench.read().current_a == approx(way * 1.0, abs=1e-3)
        with simulation._world.lock:
            assert max(abs(amperes) for _, amperes, _ in simulation._world.history) <= 1.001


@every_output
def test_an_output_that_was_left_on_is_turned_off_on_connection(role, model, way):
    with served(**{role: model}) as simulation:
        device(simulation, role).is_on = True
        with connected(simulation) as bench:
            assert bench.outputs_off() == {}
            assert simulation.outputs() == {role: False}


@every_output
def test_an_output_that_stays_on_is_named(role, model, way):
    with on_the_wire(**{role: {"model": model, "timeout": "0.5 s"}}) as (simulation, bench):
        bench.apply(Setpoint(way * 0.5, 3.5 + way * 0.6))
        simulation.inject(role, "stuck-on")
        failure = explained(bench.make_safe())[0]
    assert "may still be ON" in failure and model in failure


@every_output
def test_an_outputs_own_trip_is_noticed(role, model, way):
    with on_the_wire(**{role: model}) as (simulation, bench):
        bench.apply(Setpoint(way * 0.5, 3.5 + way * 0.6))
        simulation.inject(role, "trip")
        with pytest.raises(BenchTrip, match="turned off by itself"):
            bench.read()


@every_output
def test_a_current_beyond_the_rating_is_never_sent(role, model, way):
    with on_the_wire(**{role: model}) as (simulation, bench), pytest.raises(InstrumentError, match="rating"):
        bench.apply(Setpoint(way * 999.0, 3.5))
    assert not any("999" in request for request in requests(simulation, role))


@pytest.mark.parametrize(
    ("role", "model", "way", "limit", "enable"),
    [
        # 4.3 V x 1.06; a GEN8 needs 5 % of 8 V above; a load is allowed 5 A x 1.1, or stops at 2.5 V x 0.98.
        ("supply", "keysight-n5700", 1, "VOLT:PROT 4.558", "OUTP ON"),
        ("supply", "tdk-genesys", 1, "OVP 4.708", "OUT ON"),
        ("supply", "sorensen-sg", 1, "SOUR:CURR:LIM 5.5", "OUTP:STAT ON"),
        ("load", "bk-8600", -1, "CURR:PROT 5.5", "INP ON"),
        ("load", "rigol-dl3000", -1, ":SOUR:CURR:ILIM 5.5", ":SOUR:INP:STAT ON"),
        ("load", "kikusui-plz4w", -1, "VOLT:PROT:UND 2.45", "INP 1"),
        ("source", "keithley-2450", 1, ":OUTP:CURR:SMOD HIMP", ":OUTP ON"),
    ],
)
def test_an_outputs_own_limits_are_set_before_it_is_enabled(role, model, way, limit, enable):
    with on_the_wire(**{role: {"model": model, "remote_sense": True}}) as (simulation, bench):
        bench.apply(Setpoint(way * 0.5, 3.5 + way * 0.6))
        sent = [request.partition("$")[0] for request in requests(simulation, role)]
    assert sent.index(limit) < sent.index(enable)


@pytest.mark.parametrize(
    ("role", "model", "left_set"),
    [
        ("supply", "keysight-n5700", ["VOLT 11", "VOLT:LIM:LOW 9", "CURR:PROT:STAT ON", "NONSENSE"]),
        ("supply", "tdk-genesys", ["ADR 6", "PV 7", "UVL 6", "FLD ON"]),
        ("supply", "sorensen-sg", ["SOUR:VOLT:LIM 2", "SOUR:CURR:LIM 0.1", "OUTP:PROT:FOLD 2"]),
        ("load", "bk-8600", ["FUNC VOLT", "VOLT 0.5", "VOLT:ON 9", "VOLT:LATC OFF"]),
        ("source", "keithley-2450", [":SOUR:FUNC VOLT", ":SOUR:VOLT 1", ":SOUR:CURR:READ:BACK OFF"]),
    ],
)
def test_settings_left_by_another_user_do_no_harm(role, model, left_set):
    way = -1 if role == "load" else 1
    with served(**{role: model}) as simulation:
        tell(simulation, role, *left_set)
        with connected(simulation) as bench:
            bench.apply(Setpoint(way * 1.0, 3.5 + way * 0.6))
            assert bench.read().current_a == bench.read().current_a == approx(way * 1.0, abs=1e-3)


@pytest.mark.parametrize("model", LOADS)
def test_a_load_goes_from_constant_current_to_its_hold_as_the_cell_empties(model):
    cell = ideal_cell("2 mAh")
    with served(cell=cell, load=model) as simulation, connected(simulation, cell=cell) as bench:
        bench.apply(Setpoint(-1.0, 3.3, True))
        wait_until(lambda: bench.read().current_a > -0.5)
        assert simulation.state()["voltage_v"] <= 3.3001
        assert device(simulation, "load").words["mode"] == "CV"


def test_a_load_keeps_its_floor_between_ticks():
    cell = ideal_cell("2 mAh")
    with served(cell=cell, load="bk-8600") as simulation, connected(simulation, cell=cell) as bench:
        bench.apply(Setpoint(-1.0, 3.2))
        # The watch between ticks begins once two ticks have seen the voltage fall.
        first_v = bench.read().voltage_v
        wait_until(lambda: bench.read().voltage_v < max(first_v, 3.21))
        # The input is off for an instant while the mode changes, so the current alone says too little.
        wait_until(lambda: device(simulation, "load").words["mode"] == "CV" and simulation.outputs()["load"])
        wait_until(lambda: -0.5 < simulation.state()["current_a"] < 0)
        assert simulation.state()["voltage_v"] <= 3.2001
        assert device(simulation, "load").words["mode"] == "CV"


def test_clearing_an_old_trip_does_not_restart_the_load():
    with served(load="bk-8600") as simulation:
        tell(simulation, "load", "CURR 3", "INP ON")
        simulation.inject("load", "trip")
        simulation.repair("load")
        with connected(simulation):
            assert simulation.state()["abuses"] == []


def test_the_source_rests_at_zero_current_with_its_relay_closed():
    with on_the_wire(source="keithley-2450") as (simulation, bench):
        for amperes in (0.1, 0.0, -0.1, 0.0):
            bench.apply(Setpoint(amperes, 3.5 + 6 * amperes) if amperes else OFF)
            assert bench.read().current_a == approx(amperes)
        assert device(simulation, "source").relay_closings == 1
        bench.make_safe()
        with pytest.raises(InstrumentError, match="cannot measure"):
            bench.read()
        assert simulation.outputs() == {"source": False}


def test_a_source_in_another_language_is_refused():
    with served(source={"model": "keithley-2450", "timeout": "0.5 s"}) as simulation:
        simulation.inject("source", "tsp")
        with pytest.raises(InstrumentError, match="SCPI command set"), connected(simulation):
            pass


def test_serial_instruments_work_through_a_serial_server_as_on_windows(monkeypatch):
    monkeypatch.setattr("labstation.simulator.wire.simulation.sys", SimpleNamespace(platform="win32"))
    with on_the_wire(supply="tdk-genesys", valve="numato-relay") as (simulation, bench):
        assert all(address.startswith("socket://") for address in simulation.addresses.values())
        bench.apply(Setpoint(1.0, 4.2))
        sample = bench.read()
    assert (sample.current_a, sample.valve_open) == (1.0, 0.0)


def test_a_service_request_is_no_reply():
    with on_the_wire(supply="tdk-genesys") as (simulation, bench):
        simulation.inject("supply", "service-request")
        assert bench.read().voltage_v == approx(3.5)
        assert "retry" not in dict(bench.notes)


@pytest.mark.parametrize(
    ("model", "quirks"),
    [
        *((model, ()) for model in CHAMBERS),
        ("watlow-f4", ("fahrenheit",)),
        ("watlow-f4t", ("fahrenheit", "swapped-words")),
    ],
)
def test_a_chamber_reads_and_sets_celsius(model, quirks):
    with served(
        supply="keysight-n5700", chamber=model, extra={"simulation": {"noise": 0, "ambient": "23.5 °C"}}
    ) as simulation:
        for quirk in quirks:
            simulation.inject("chamber", quirk)
        with connected(simulation) as bench:
            assert bench.read().chamber_c == approx(23.5, abs=0.06)
            bench.set_chamber(-13.7)
            wait_until(lambda: simulation.state()["chamber_setpoint_c"] == approx(-13.7, abs=0.03))
            with pytest.raises(BenchTrip, match="allows"):
                bench.chamber.set_temperature(400.0)
            assert bench.make_safe() == {}
            assert simulation.state()["chamber_setpoint_c"] == approx(25.0, abs=0.03)


@pytest.mark.parametrize(
    ("model", "quirk", "words"), [("watlow-f4", "profile", "running a profile"), ("espec", "protected", "PROTECT ON")]
)
def test_a_chamber_that_would_ignore_its_setpoint_trips_the_run(model, quirk, words):
    with on_the_wire(supply="keysight-n5700", chamber=model) as (simulation, bench):
        simulation.inject("chamber", quirk)
        bench.set_chamber(10.0)
        wait_until(lambda: bench._fault)
        with pytest.raises(BenchTrip, match=words):
            bench.read()


ANALOG_PRESSURE = {"model": "ni-daq", "channel": "ai7", "signal": ["1 V", "5 V"], "span": ["0 psi", "15 psi"]}


@pytest.mark.parametrize(
    ("entry", "quirk"),
    [
        ("omega-px409", None),
        ("omega-px409", "millibar"),
        ("omega-px409", "streaming"),
        ({"model": "omega-px409", "atmosphere": "101.325 kPa"}, "absolute"),
        (ANALOG_PRESSURE, None),
    ],
)
def test_a_pressure_sensor_gives_gauge_pascals(entry, quirk):
    held = {"simulation": {"noise": 0, "faults": [{"at": "0 s", "pressure": "2 psi"}]}}
    with served(daq=DAQ, pressure=entry, extra=held) as simulation:
        if quirk:
            simulation.inject("pressure", quirk)
        with connected(simulation) as bench:
            assert bench.read().pressure_pa == approx(13_789.5, abs=1)


def test_an_absolute_sensor_is_not_taken_for_a_gauge():
    with served(daq=DAQ, pressure="omega-px409") as simulation:
        simulation.inject("pressure", "absolute")
        with pytest.raises(InputError, match="absolute"), connected(simulation):
            pass


@pytest.mark.parametrize("energised", ["open", "closed"])
@pytest.mark.parametrize("entry", [{"model": "numato-relay", "relay": 11}, {"model": "ni-daq", "line": "port0/line2"}])
def test_a_valve_moves_and_is_read_back(entry, energised):
    with on_the_wire(daq=DAQ, valve=entry | {"energised": energised}) as (simulation, bench):
        for is_open in (True, False, True):
            bench.set_valve(is_open)
            wait_until(lambda: bench.read().valve_open == is_open == simulation.state()["valve_open"])  # noqa: B023
        assert bench.make_safe() == {}
        assert not simulation.state()["valve_open"]


def test_a_relay_that_does_not_move_is_noticed():
    with on_the_wire(daq=DAQ, valve="numato-relay") as (simulation, bench):
        simulation.inject("valve", "stuck")
        with pytest.raises(BenchTrip, match="did not open"):
            bench.valve.set_open(True)
        assert not math.isnan(bench.read().valve_open)
