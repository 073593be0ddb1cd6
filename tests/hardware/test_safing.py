"""Making a station safe from outside, judged by the simulated rack's own state."""

import pytest

from labstation.core.sample import Setpoint
from labstation.core.states import Outputs, explained
from labstation.hardware.config.station import load_station
from labstation.hardware.relief_mark import is_relieving, mark_relief
from labstation.runtime.supervision import safing
from labstation.runtime.supervision.safing import make_station_safe
from tests.racks import CONTACTORS, DAQ, connected, device, served, tell
from tests.support import wait_until

SUPPLY = {"model": "keysight-n5700", "timeout": "0.5 s"}
VALVES = [{"valve": "numato-relay"}, {"daq": DAQ, "valve": {"model": "ni-daq", "line": "port0/line2"}}]


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(safing, "PERSISTS_S", 0.3)


def make_safe(simulation, *arguments):
    return make_station_safe(load_station(simulation.station), *arguments)


def turn_on(simulation, role="supply"):
    tell(simulation, role, *(("VOLT 4.2", "CURR 2", "OUTP ON") if role == "supply" else ("CURR 2", "INP ON")))


@pytest.mark.parametrize("role", ["supply", "load"])
@pytest.mark.parametrize("meter", [{}, {"daq": DAQ}])
def test_an_output_is_turned_off_and_one_that_drives_on_is_named(role, meter):
    with served(supply=SUPPLY, load="bk-8600", **meter) as simulation:
        turn_on(simulation, role)
        assert make_safe(simulation) == {} and simulation.state()["current_a"] == 0
        turn_on(simulation, role)
        simulation.inject(role, "fails-on")
        failures = make_safe(simulation)
        assert not any(simulation.outputs().values())
    (failure,) = explained(failures)
    assert (
        "current still flows; disconnect the cell" in failure and f"{'+2' if role == 'supply' else '-2'} A" in failure
    )
    assert Outputs.after(failures) is Outputs.UNCONFIRMED


def test_the_shunt_sees_a_current_that_is_within_an_outputs_own_error():
    with served(supply=SUPPLY, daq=DAQ) as simulation:
        tell(simulation, "supply", "VOLT 4.2", "CURR 0.1", "OUTP ON")
        simulation.inject("supply", "fails-on")
        assert "+0.1 A" in explained(make_safe(simulation))[0]
        simulation.inject("daq", "removed")
        assert make_safe(simulation) == {}


def test_a_current_that_dies_away_is_no_failure(monkeypatch):
    readings = [0.0, 1.0, 2.0]
    monkeypatch.setattr(safing, "PERSISTS_S", 60.0)
    monkeypatch.setattr(safing, "own_current_a", lambda _: readings.pop())
    with served(supply=SUPPLY) as simulation:
        assert make_safe(simulation) == {} and not readings


@pytest.mark.parametrize("fault", ["", "dead", "stuck-on"])
def test_a_contactor_opens_under_load_only_if_its_output_will_not_turn_off(fault, monkeypatch):
    monkeypatch.setattr(safing, "_CONTACTOR_PATIENCE_S", 0.1 if fault else 60.0)
    with served(supply=SUPPLY, daq=DAQ | {"contactors": {"supply": CONTACTORS["supply"]}}) as simulation:
        with simulation._world.lock:
            device(simulation, "daq")._drive("dev1/port0/line0", True)
        turn_on(simulation)
        if fault:
            simulation.inject("supply", fault)
        failures, state = make_safe(simulation), simulation.state()
    assert [part.name for part in failures] == ["supply"] * bool(fault)
    assert (state["current_a"], state["open_contactors"], bool(state["abuses"])) == (0, ["supply"], bool(fault))


@pytest.mark.parametrize("valve", VALVES)
def test_the_valve_stays_open_after_over_pressure_until_the_next_run(valve):
    with served(supply=SUPPLY, **valve) as simulation:
        station = load_station(simulation.station)
        with connected(simulation) as bench:
            bench.mark_relief(True)
            wait_until(lambda: is_relieving(station))
        assert make_safe(simulation) == {} and simulation.state()["valve_open"]
        with connected(simulation):
            pass
        assert make_safe(simulation) == {} and not simulation.state()["valve_open"]


@pytest.mark.parametrize(("declared", "is_marked"), [("open", False), ("closed", True)])
def test_a_valve_that_will_not_open_is_named_and_carries_no_current(declared, is_marked):
    with served(extra={"safe_state": {"valve": declared}}, supply=SUPPLY, valve="numato-relay") as simulation:
        mark_relief(load_station(simulation.station), is_marked)
        simulation.inject("valve", "stuck")
        failures = make_safe(simulation)
    assert explained(failures)[0].startswith("the valve may not be open") and Outputs.after(failures) is Outputs.OFF


def test_the_chamber_is_touched_only_if_the_run_set_it_and_no_other_run_holds_it():
    chamber, extra = {"model": "watlow-f4t", "shared": True}, {"safe_state": {"chamber": "18 °C"}}
    with served(extra=extra, supply=SUPPLY, chamber=chamber) as simulation:
        assert make_safe(simulation, False) == {} and simulation.state()["chamber_setpoint_c"] == 25
        with connected(simulation) as bench:
            bench.chamber.set_temperature(40.0)
            assert make_safe(simulation) == {} and simulation.state()["chamber_setpoint_c"] == 40
        assert make_safe(simulation) == {} and simulation.state()["chamber_setpoint_c"] == 18


def test_the_analog_output_is_put_to_rest_and_a_daq_that_is_gone_is_named():
    daq = DAQ | {"analog_output": {"channel": "ao0", "drives": "load", "gain": "1 A/V"}}
    with served(load="bk-8600", daq=daq) as simulation, connected(simulation) as bench:
        for watcher in bench._watchers:
            watcher.stop()
        bench.apply(Setpoint(-1.1, 3.0, sine_a=1.0, sine_hz=100))
        assert make_safe(simulation) == {} and simulation.state()["analog_output_v"] == 0
        simulation.inject("daq", "removed")
        assert [part.name for part in make_safe(simulation)] == ["DAQ's outputs"]
