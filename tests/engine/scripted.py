"""An engine whose readings a test dictates."""

from labstation.core.library import Sources
from labstation.core.models import as_line, from_json
from labstation.core.sample import Sample
from labstation.engine.machine import Engine, SavedEngine
from labstation.runtime.plan import make_plan
from tests.support import IDEAL_CELL, sim_station

LEAD_ACID = """
name: lead
chemistry: lead-acid
capacity: 1 Ah
limits: {min_voltage: 1.7 V, max_voltage: 2.6 V, max_charge_current: 5 A, max_discharge_current: 5 A}
"""
TYPICAL = IDEAL_CELL.split("charge_voltage")[0] + IDEAL_CELL.splitlines()[6]
"""The ideal cell's size and limits, with no model."""


def plan_of(steps, limits="", asked=None, cell=IDEAL_CELL, without=(), tick="1 s"):
    """`limits` are the station's, as flow YAML, and `asked` the protocol's."""
    sources = Sources()
    sources.provide("cell", "cell", cell)
    protocol = {"period": tick, "tick": tick, "steps": [steps] if isinstance(steps, str) else steps}
    station = sim_station(extra=f"limits: {{{limits}}}", without=without)
    return make_plan(protocol | ({"limits": asked} if asked else {}), station, "cell", estimators=[], sources=sources)


def after(at_s, then, before):
    return lambda time_s: then if time_s >= at_s else before


def ramp(start, per_s, from_s=0.0, until_s=1e9):
    return lambda time_s: start + per_s * (min(max(time_s, from_s), until_s) - from_s)


def play(plan, resume_s=None, **readings):
    """Each reading is a number or a function of time. By default the current obeys, and the voltage creeps up."""
    engine = Engine(plan.program, plan.envelope)
    usual = {"voltage_v": ramp(3.5, 1e-9), "temperature_c": 25.0, "pressure_pa": 0.0, "chamber_c": 25.0}

    def read(time_s):
        values = {name: each(time_s) if callable(each) else each for name, each in (usual | readings).items()}
        if not time_s or "current_a" not in values:
            values["current_a"] = engine.setpoint.current_a
        return Sample(time_s, **values)

    engine.start(read(0.0))
    while not engine.is_over:
        engine.tick(sample := read(engine.deadline_s))
        if resume_s is not None and sample.time_s >= resume_s:
            saved, records, resume_s = from_json(as_line(engine.save()), SavedEngine), engine.records, None
            engine = Engine(plan.program, plan.envelope)
            engine.records = records
            engine.restore(saved, sample)
    return engine


def assert_outcome(engine, cause, earliest_s=0.0, latest_s=1e9):
    """With no cause, it must have completed."""
    assert engine.state == ("tripped" if cause else "completed"), engine.reason
    if cause:
        assert cause in engine.reason
        assert earliest_s <= engine.progress.time_s <= latest_s
        assert engine.setpoint.current_a == 0


def events(engine, kind):
    return [record for record in engine.records if getattr(record, "kind", "") == kind]
