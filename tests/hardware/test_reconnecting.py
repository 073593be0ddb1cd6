"""Real drivers on the wire, through outages, losses of power, timers and outputs that fail on."""

import math

import pytest
from pytest import approx

import labstation
from labstation.core.sample import OFF, Setpoint
from labstation.hardware.drivers import loads
from labstation.hardware.roles import BenchTrip, Unreachable
from tests.racks import CONTACTORS, DAQ, connected, device, on_the_wire, requests, served, tell
from tests.support import ROOT, wait_until, write

CHARGE, DISCHARGE = Setpoint(1.0, 4.2), Setpoint(-1.0, 3.0)
SUPPLY = {"model": "keysight-n5700", "timeout": "0.4 s"}
LOAD = {"model": "bk-8600", "timeout": "0.4 s", "remote_sense": True}


def lose(simulation, bench, role, fault="dead"):
    simulation.inject(role, fault)
    wait_until(lambda: bench.read() and role in bench.silent)
    bench.stand_down()


def test_an_output_is_off_on_its_return_without_the_loop_and_has_its_settings_again():
    with on_the_wire(supply=SUPPLY, load=LOAD) as (simulation, bench):
        bench.apply(DISCHARGE)
        lose(simulation, bench, "load")
        assert math.isnan(bench.read().current_a) and bench.read().voltage_v == approx(3.4, abs=0.02)
        device(simulation, "load").flags["sense"] = False
        simulation.repair("load")
        wait_until(lambda: not simulation.outputs()["load"])
        wait_until(bench.regain)
        assert device(simulation, "load").flags["sense"]


def test_another_instrument_at_the_same_address_is_told_nothing():
    with on_the_wire(supply=SUPPLY, load=LOAD) as (simulation, bench):
        lose(simulation, bench, "load")
        device(simulation, "load").identity = "B&K PRECISION, 8614, OTHER, 1.37"
        before = len(requests(simulation, "load"))
        simulation.repair("load")
        wait_until(lambda: not bench.regain() and "another instrument" in bench.silent["load"].cause)
        assert set(requests(simulation, "load")[before:]) == {"*IDN?"}


def test_a_daq_that_is_plugged_in_again_works_again_with_its_valve():
    valve = {"model": "ni-daq", "line": "port0/line2"}
    with on_the_wire(supply=SUPPLY, load=LOAD, daq=DAQ | {"contactors": CONTACTORS}, valve=valve) as (
        simulation,
        bench,
    ):
        bench.apply(CHARGE)
        lose(simulation, bench, "daq", "removed")
        bench.set_valve(True)
        assert not simulation.outputs()["supply"] and math.isnan(bench.read().voltage_v)
        simulation.repair("daq")
        wait_until(lambda: "daq" in bench.regain())
        bench.apply(DISCHARGE)
        wait_until(lambda: bench.read().current_a == approx(-1, abs=0.01) and simulation.state()["valve_open"])
        assert simulation.state()["abuses"] == []


def test_limits_see_the_cell_between_the_tries_at_an_output():
    with on_the_wire(supply=SUPPLY, load=LOAD) as (simulation, bench):
        seen = []
        bench.on_retry = seen.append
        simulation.inject("supply", "dead")
        with pytest.raises(Unreachable):
            bench.apply(CHARGE)
        assert seen[0].voltage_v == approx(3.5) and math.isnan(seen[0].current_a)


@pytest.mark.parametrize(("role", "model"), [("load", "bk-8600"), ("load", "rigol-dl3000")])
def test_settings_that_a_loss_of_power_undid_are_sent_before_the_next_turn_on(role, model):
    with on_the_wire(**{role: {"model": model, "remote_sense": True}}) as (simulation, bench):
        bench.apply(Setpoint(-5.0, 2.6))
        bench.apply(OFF)
        simulation.inject(role, "power-cycle")
        bench.apply(Setpoint(-5.0, 2.6))
        assert device(simulation, role).flags["sense"] and simulation.state()["current_a"] == approx(-5)


def test_a_supply_that_fails_on_shows_in_a_rest_though_the_load_does_the_measuring():
    with on_the_wire(supply=SUPPLY, load=LOAD) as (simulation, bench):
        bench.apply(CHARGE)
        simulation.inject("supply", "fails-on")
        bench.apply(OFF)
        assert bench.flowing_a(None) == approx(1) and bench.read().current_a == approx(1)
        with pytest.raises(BenchTrip, match="current still flows"):
            for _ in range(10**6):
                bench.read()


def test_an_output_found_on_is_unwatched_current():
    with served(load=LOAD) as simulation:
        for was_on in (True, False):
            tell(simulation, "load", f"INP {was_on:d}")
            with connected(simulation) as bench:
                assert ("unwatched" in dict(bench.notes)) == was_on


@pytest.mark.parametrize("model", ["bk-8600", "kikusui-plz4w"])
def test_a_loads_timer_covers_the_step_is_renewed_in_time_and_cuts_the_current(model, monkeypatch):
    with on_the_wire(load=model) as (simulation, bench):
        load = device(simulation, "load")
        for left_s, timer_s in ((math.inf, 0), (100.0, 400)):
            bench.apply(OFF)
            bench.step_left_s = left_s
            bench.apply(DISCHARGE)
            assert load.timer_s() == approx(timer_s, abs=30)
        monkeypatch.setattr(loads, "_RENEW_BEFORE_S", 400.0)
        bench.read()
        assert load.timer_s() > 1000 and simulation.state()["current_a"] == approx(-1)
        load.on_since_s -= load.timer_s()
        wait_until(lambda: not simulation.outputs()["load"])


def test_a_run_and_doctor_warn_unless_hardware_would_cut_the_current():
    def is_warned(simulation):
        with connected(simulation) as bench:
            notes = [text for kind, text in bench.notes if kind == "warning" and "PC died" in text]
        assert notes == [text for text in [labstation.doctor(simulation.station)[-1]["warning"]] if text]
        return bool(notes)

    with served(supply=SUPPLY, load=LOAD, daq=DAQ | {"contactors": CONTACTORS}) as simulation:
        assert not is_warned(simulation)
        simulation.inject("daq", "no-watchdog")
        assert is_warned(simulation)
    model = (ROOT / "instruments" / "keysight-n5700.yaml").read_text()
    with served(supply=SUPPLY) as simulation:
        assert is_warned(simulation)
        write("instruments/keysight-n5700.yaml", model + "watchdog: ['*CLS']\n")
        assert not is_warned(simulation)
        with connected(simulation) as bench:
            bench.apply(CHARGE)
        assert "*CLS" in requests(simulation, "supply")


def test_faults_of_the_station_file_and_timed_ones_act_on_the_wire():
    faults = [{"at": "0 s", "voltage_offset": "0.1 V"}, {"at": "0 s", "outage": "pressure"}]
    extra, pressure = {"simulation": {"noise": 0, "faults": faults}}, {"model": "omega-px409", "timeout": "0.1 s"}
    with served(extra=extra, daq=DAQ, pressure=pressure) as simulation:
        simulation.inject("daq", "removed", duration_s=0.1)
        daq, pressure, _ = wait_until(lambda: (rows := labstation.doctor(simulation.station))[0]["ok"] and rows)
    assert daq["reading"].startswith("3.6000 V") and "UNREACHABLE" in pressure["problem"]
