"""Silent instruments, outputs that fail on and what follows a trip, on the bench in this process."""

from collections import deque
from pathlib import Path
from typing import NamedTuple

import pytest
from pytest import approx

from labstation.core.clock import RealClock, SimulatedClock
from labstation.core.states import Outputs, explained
from labstation.engine.commands import Command
from labstation.engine.machine import Engine
from labstation.estimators.bank import Bank
from labstation.runtime import lapses
from labstation.runtime.connection import connect
from labstation.runtime.loop import Loop
from labstation.runtime.plan import make_plan
from tests.racks import ideal_cell
from tests.support import run_steps, sim_station

CHARGE = ["Charge at 1 A for 100 s"]


def station(*faults, extra="", without=()):
    return sim_station(f"noise: 0, faults: [{', '.join('{' + each + '}' for each in faults)}]", extra, without)


def events(run, kind):
    return run.events[run.events.kind == kind]


class Hurried(SimulatedClock):
    def idle(self, is_idle):
        pass


class Notebook:
    def __init__(self):
        self.rows, self.events = [], []
        self.append, self.add_event = self.rows.append, self.events.append

    def add_step(self, _):
        pass

    def sync(self, **_):
        pass


class Ended(NamedTuple):
    loop: Loop
    rig: object
    alarms: list


def drive(steps, the_station, commands=(), clock=None, on_read=lambda: None):
    """The loop alone, so that the rig can be seen. `commands` are pairs of a time and a command."""
    plan, due, alarms = make_plan(steps, the_station, ideal_cell(), estimators=["coulomb"]), deque(commands), []
    with connect(plan, clock or Hurried()) as connection:
        bench, engine = connection.bench, Engine(plan.program, plan.envelope)
        bank = Bank(["coulomb"], plan.cell, (*plan.envelope.abilities.standard_channels, *bench.other_channels), 0.5)
        loop, read = Loop(engine, bench, bank, Notebook(), Path("none"), lambda _: {}), bench.read

        def read_and_command():
            on_read()
            while due and due[0][0] <= bench.clock.now():
                loop.commands.append(due.popleft()[1])
            return read()

        loop.on_alarm, loop.sample, bench.read = alarms.append, read(), read_and_command
        engine.start(loop.sample)
        loop.run()
    return Ended(loop, connection.rig, alarms)


@pytest.mark.parametrize("role", ["load", "chamber", "pressure", "valve"])
def test_an_instrument_that_is_not_needed_is_no_reason_to_pause(role):
    run = run_steps(CHARGE, station(f"at: 20.5 s, duration: 30 s, outage: {role}"))
    assert (run.status, run.samples.time_s.iloc[-1]) == ("completed", approx(100))
    assert events(run, "pause").empty and events(run, "unwatched").empty
    assert events(run, "warning").message.str.contains(role).sum() == 1


@pytest.mark.parametrize(
    ("role", "extra"),
    [
        ("pressure", "limits: {max_pressure: 20 kPa}"),
        ("pressure", "limits: {relief_pressure: 20 kPa}"),
        ("valve", "limits: {relief_pressure: 20 kPa}"),
        ("chamber", "limits: {channels: {chamber_c: {max: 50 °C}}}"),
        ("daq", "limits: {max_temperature: 50 °C}"),
    ],
)
def test_one_that_is_needed_pauses_the_step_with_the_outputs_off(role, extra):
    run = run_steps(CHARGE, station(f"at: 20.5 s, duration: 300 s, outage: {role}", extra=extra))
    assert run.status == "completed", run.attributes["reason"]
    assert run.samples.time_s.iloc[-1] == approx(401, abs=2)
    assert 3600 * (run.samples.true_soc.iloc[-1] - 0.5) == approx(100, abs=1.1)
    assert 3600 * run.samples.ah.iloc[-1] == approx(100, abs=0.1)
    assert list(events(run, "unwatched").time_s) == ([20] if role == "daq" else [])
    assert events(run, "estimator").empty


def test_a_silent_output_is_off_soon_after_its_return_and_the_gap_is_not_counted():
    run = run_steps(CHARGE, station("at: 20.5 s, duration: 60 s, outage: supply", without=["daq"]))
    gap = run.samples.query("21 <= time_s <= 80")
    assert run.status == "completed" and list(events(run, "unwatched").time_s) == [20]
    assert gap.current_a.isna().all() and gap.voltage_v.notna().all() and gap.ah.nunique() == 1
    assert run.samples.query("81 < time_s < 85.5").current_a.min() == 0
    assert 3600 * run.samples.ah.iloc[-1] == approx(100, abs=0.1)
    assert "supply may still be ON" in events(run, "alarm").message.iloc[0]


def test_the_other_output_waits_for_one_that_cannot_be_turned_off():
    ended = drive(
        ["Charge at 1 A for 10 s", "Discharge at 1 A for 10 s"], station("at: 5 s, duration: 30 s, outage: supply")
    )
    assert ended.loop.engine.state == "completed"
    assert ended.loop.engine.progress.discharge_ah * 3600 == approx(10, abs=0.1)
    assert all(row[1] >= 0 for row in ended.loop.journal.rows if row[0] < 35)


@pytest.mark.parametrize(("step", "role"), [("Set chamber to 30 °C", "chamber"), ("Open valve", "valve")])
def test_a_setting_waits_for_its_instrument(step, role):
    run = run_steps(["Rest for 5 s", step, *CHARGE], station(f"at: 1 s, duration: 60 s, outage: {role}"))
    assert run.status == "completed" and run.samples.query("time_s < 61").current_a.max() == 0
    assert run.samples.chamber_c.iloc[-1] > 26 or run.samples.valve_open.iloc[-1] == 1


@pytest.mark.parametrize(("extra", "wait_s"), [("", 600), ("reconnect_for: 30 s", 30)])
def test_a_link_that_stays_lost_is_a_failure_and_no_trip(extra, wait_s):
    run = run_steps(CHARGE, station("at: 20 s, outage: daq", extra=extra))
    assert (run.status, run.attributes["outputs"]) == ("failed", "off")
    assert events(run, "fault").time_s.iloc[0] == approx(20 + wait_s, abs=1)


def test_limits_are_checked_during_an_outage():
    faults = "at: 20 s, outage: pressure", "at: 50 s, duration: 5 s, temperature: 80 °C"
    run = run_steps(CHARGE, station(*faults, extra="limits: {max_pressure: 1 bar, max_temperature: 50 °C}"))
    assert run.status == "tripped" and events(run, "trip").time_s.iloc[0] <= 51


def test_a_cell_that_was_driven_past_a_limit_unseen_trips_on_the_return():
    faults = "at: 20 s, duration: 30 s, outage: load", "at: 30 s, duration: 20.5 s, voltage: 1.4 V"
    run = run_steps(["Discharge at 1 A for 100 s"], station(*faults, without=["daq", "supply"]))
    assert run.status == "tripped" and "1.4 V" in run.attributes["reason"]


def test_a_cell_that_is_not_as_it_was_left_is_not_carried_on():
    faults = (
        "at: 20 s, duration: 30 s, outage: daq",
        "at: 20.005 s, duration: 30 s, outage: supply",
        "at: 21 s, voltage: 4.1 V",
    )
    run = run_steps(CHARGE, station(*faults, without=["load"]))
    assert run.status == "tripped" and "not as it was left" in run.attributes["reason"]


@pytest.mark.parametrize("role", ["load", "daq"])
@pytest.mark.parametrize("at_s", [4.5, 7])
def test_a_sweep_is_carried_through_an_outage(role, at_s):
    steps = ["Rest for 5 s", "Measure impedance at 0.5 Hz at 0.1 A"]
    ended = drive(steps, station(f"at: {at_s} s, duration: 30 s, outage: {role}"))
    assert (ended.loop.engine.state, ended.loop.engine.readings.impedance[1]) == ("completed", approx(0.1, rel=0.02))


def test_commands_are_heeded_during_an_outage():
    lost = station("at: 20 s, duration: 100 s, outage: daq")
    engine = drive(CHARGE, lost, [(30, Command("continue")), (31, Command("skip")), (40, Command("stop"))]).loop.engine
    assert (engine.state, engine.progress.step.number) == ("stopped", 1)
    assert engine.progress.charge_ah * 3600 == approx(19, abs=0.1)
    engine = drive(CHARGE, lost, [(30, Command("pause")), (300, Command("continue"))]).loop.engine
    assert (engine.state, engine.progress.time_s) == ("completed", approx(381, abs=2))


def test_a_blip_at_the_very_end_does_not_fail_the_test():
    ended = drive(CHARGE, station("at: 99.5 s, duration: 20 s, outage: supply"))
    assert (ended.loop.engine.state, ended.loop.unsafe, ended.rig.supply.current_a) == ("completed", {}, 0)
    assert "unwatched" in [event.kind for event in ended.loop.journal.events]


@pytest.mark.parametrize("without", [(), ("daq",)])
@pytest.mark.parametrize(("after", "state"), [([], "failed"), (["Rest for 1 h"], "tripped")])
def test_current_that_flows_after_off_is_measured_and_named(after, state, without):
    ended = drive(CHARGE + after, station("at: 50 s, fails_on: supply", without=without))
    assert (ended.loop.engine.state, Outputs.after(ended.loop.unsafe)) == (state, "unconfirmed")
    assert "current still flows; disconnect the cell" in explained(ended.loop.unsafe)[0]
    assert "disconnect the cell" in ended.alarms[0]
    assert ended.loop.journal.rows[-1][1] == approx(1) and ended.rig.time_s < 130


HOT = "limits: {max_temperature: 40 °C}"


def test_after_a_trip_the_record_and_the_alarm_go_on_until_the_cell_cools():
    ended = drive(["Charge at 0.1 A for 1 h"], station("at: 10 s, duration: 700 s, heating: 3 W", extra=HOT))
    temperatures = [row[3] for row in ended.loop.journal.rows]
    assert ended.loop.engine.state == "tripped" and 710 < ended.rig.time_s < 800
    assert temperatures[-1] < max(temperatures) - 0.4 and max(temperatures) > 55
    assert len(ended.alarms) >= 2 and "warming" in ended.alarms[0]
    assert ended.loop.engine.progress.step_s < 400, "the step's clock stood still"


def test_a_stop_ends_the_watch_and_so_does_a_simulated_hour():
    heated = station("at: 10 s, heating: 0.05 W", "at: 20 s, voltage: 9 V")
    assert drive(CHARGE, heated, [(50, Command("stop"))]).rig.time_s < 52
    assert drive(CHARGE, station("at: 10 s, heating: 5 W", extra=HOT)).rig.time_s < 3800


def test_the_valve_is_left_open_after_over_pressure_and_only_then():
    limits = "limits: {max_pressure: 30 kPa}"
    assert drive(CHARGE, station("at: 10 s, pressure: 35 kPa", extra=limits)).rig.valve_open
    assert not drive(CHARGE, station("at: 10 s, voltage: 9 V", extra=limits)).rig.valve_open


def test_a_suspend_is_an_event_and_the_clock_takes_it_in(monkeypatch):
    clock, slept = RealClock(), []
    real = lapses._seconds_with_sleep
    monkeypatch.setattr(lapses, "_seconds_with_sleep", lambda: real() + 500 * (len(slept) > 2))
    ended = drive(
        ["Charge at 1 A for 400 s (50 ms period)"], sim_station(), clock=clock, on_read=lambda: slept.append(1)
    )
    event = next(event for event in ended.loop.journal.events if event.kind == "unwatched" and "8 min" in event.message)
    assert event.time_s < 100 and ended.rig.time_s > 500
