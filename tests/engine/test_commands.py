"""The state machine alone, driven by hand."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labstation.core.models import as_line, from_json
from labstation.core.sample import OFF, Sample
from labstation.engine.commands import Command
from labstation.engine.machine import Engine, SavedEngine
from labstation.recordings.records import Event
from labstation.runtime.plan import make_plan
from tests.support import IDEAL_CELL, protocol_of, sim_station, write


def plan_of(steps):
    return make_plan(protocol_of(steps), sim_station(), write("ideal.yaml", IDEAL_CELL))


def started(plan):
    engine = Engine(plan.program, plan.envelope)
    engine.start(Sample(0.0, 0.0, 3.5))
    return engine


def tick(engine, times=1, command=None, text=""):
    for _ in range(times):
        if not engine.is_over:
            sample = Sample(engine.deadline_s, engine.setpoint.current_a, 3.5, 25.0, 0.0, 0.0, 25.0)
            engine.tick(sample, Command(command, text) if command else None)


def test_a_pause_turns_the_current_off_and_costs_the_step_nothing():
    engine = started(plan_of(["Charge at 1 A for 36 s"]))
    tick(engine, 10)
    tick(engine, command="pause")
    assert engine.setpoint == OFF
    tick(engine, 100)
    tick(engine, command="continue")
    tick(engine, 100)
    assert (engine.state, engine.progress.charge_ah) == ("completed", pytest.approx(0.01, rel=1e-3))


def test_skip_and_stop():
    engine = started(plan_of(["Charge at 1 A for 1 h", "Discharge at 2 A for 1 h"]))
    tick(engine, command="skip")
    assert engine.setpoint.current_a == -2
    tick(engine, command="stop")
    assert (engine.state, engine.setpoint) == ("stopped", OFF)


def test_the_operators_entry_becomes_a_variable_and_a_bad_one_is_refused():
    text = "steps:\n- {step: Wait for the operator, enter: {amps: A}}\n- Charge at $amps for 1 min"
    engine = started(plan_of(text))
    tick(engine, command="continue", text="3 V")
    assert engine.is_idle
    assert [r.kind for r in engine.records if isinstance(r, Event)][-1] == "refused"
    tick(engine, command="continue", text="250 mA")
    assert engine.setpoint.current_a == 0.25


@given(st.integers(1, 40))
def test_saved_progress_carries_on_to_the_same_end(ticks_before):
    plan = plan_of("steps: [{repeat: 3, steps: [Charge at 1 A for 9 s, Discharge at 2 A for 0.002 Ah]}]")
    first = started(plan)
    tick(first, ticks_before)
    second = Engine(plan.program, plan.envelope)
    second.restore(from_json(as_line(first.save()), SavedEngine), Sample(first.progress.time_s + 500, 0.0, 3.5))
    tick(second, 200)
    assert (second.state, second.progress.step.number) == ("completed", 6)
    assert (second.progress.charge_ah, second.progress.discharge_ah) == pytest.approx((27 / 3600, 0.006), rel=0.01)
