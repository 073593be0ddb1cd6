import math

from hypothesis import given
from hypothesis import strategies as st

import labstation
from labstation.core.sample import Sample
from labstation.core.states import Outputs, SafePart, State
from labstation.engine.commands import Command
from labstation.engine.machine import Engine
from labstation.runtime.plan import make_plan
from tests.support import IDEAL_CELL, run_steps, sim_station, write


def test_only_a_run_that_did_not_complete_can_go_on_and_a_trip_stays_a_trip():
    assert [state for state in State if not state.is_going and not state.can_become(State.RUNNING)] == ["completed"]
    assert not any(State.TRIPPED.can_become(state) for state in State if not state.is_going)


def test_a_valve_that_is_stuck_says_nothing_of_the_outputs():
    valve = {SafePart("valve", "closed", carries_current=False): "no reply"}
    assert (Outputs.after(valve), Outputs.after(valve | {SafePart("load"): "no reply"})) == ("off", "unconfirmed")


def test_the_status_of_a_finished_run_is_plain_data():
    status = labstation.status(run_steps(["Rest for 2 s"], out="run.h5").path)
    assert (status["state"], status["outputs"], status["step"], status["speed"]) == ("completed", "off", 1, math.inf)
    assert {type(status[key]) for key in ("state", "status", "outputs", "text")} == {str}


@given(st.lists(st.sampled_from(["pause", "continue", "skip", "stop", "note", None]), max_size=25))
def test_whatever_it_is_told_current_flows_only_while_it_is_running(names):
    steps = ["Charge at 1 A for 3 s", "Wait for the operator", "Discharge at 1 A for 3 s"]
    plan = make_plan(steps, sim_station(), write("ideal.yaml", IDEAL_CELL))
    engine = Engine(plan.program, plan.envelope)
    engine.start(Sample(0.0, 0.0, 3.5))
    for name in names:
        before = engine.state
        engine.tick(Sample(engine.deadline_s, engine.setpoint.current_a, 3.5), name and Command(name))
        assert engine.state is before or before.can_become(engine.state)
        assert bool(engine.setpoint.current_a) == (engine.state is State.RUNNING)
