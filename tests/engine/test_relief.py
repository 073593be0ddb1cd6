import math

import pytest

from labstation import InputError
from labstation.core.sample import Sample
from labstation.engine.commands import Command
from tests.engine.test_commands import plan_of, started
from tests.support import run_steps, sim_station

RELIEF = "Relieve pressure at 2 kPa down to 0.5 kPa"


def feed(engine, pressures_pa, valve_open=None, command=None):
    """Tick through these pressures with a valve that obeys, unless its reading is given."""
    states = []
    for pressure_pa in pressures_pa:
        reads = float(bool(engine.valve_open)) if valve_open is None else valve_open
        sample = Sample(engine.deadline_s, engine.setpoint.current_a, 3.5, 25.0, pressure_pa, reads)
        engine.tick(sample, command)
        states.append(engine.valve_open)
    return states


@pytest.fixture
def charging():
    engine = started(plan_of([RELIEF, "Charge at 0.1 A for 2 h"]))
    feed(engine, [0.0])
    return engine


def test_relief_has_hysteresis_and_works_through_a_pause(charging):
    feed(charging, [1.0], command=Command("pause"))
    assert feed(charging, [1900, 2000, 1000, 501, 500, 1900]) == [False, True, True, True, False, False]


@pytest.mark.parametrize(
    ("pressures_pa", "valve_open", "cause"),
    [
        ([2000 + n for n in range(40)], math.nan, "stuck or blocked"),
        (list(range(20)), 1.0, "stuck open"),
        ([math.nan], None, "sensor is dead"),
        ([700.0] * 610, None, "has not moved"),
    ],
)
def test_a_stuck_valve_or_dead_sensor_stops_the_charge(charging, pressures_pa, valve_open, cause):
    feed(charging, pressures_pa, valve_open)
    assert (charging.state, charging.setpoint.current_a) == ("tripped", 0)
    assert cause in charging.reason


def test_a_standing_limit_vents_and_both_sides_of_each_change_are_logged():
    # Warming a sealed space by 30 K would raise its pressure by 10 kPa.
    station = sim_station(extra="limits: {relief_pressure: 2 kPa, reseat_pressure: 0.5 kPa}")
    samples = run_steps(["Set chamber to 55 °C", "Rest for 1 h (10 min period)"], station).samples
    assert samples.pressure_pa.max() == pytest.approx(2000, abs=15)
    changes = samples.valve_open.diff().abs() == 1
    assert changes.sum() >= 8
    assert samples.time_s.diff()[changes].max() == pytest.approx(1)


def test_relief_without_a_valve_is_refused():
    with pytest.raises(InputError, match="no valve"):
        run_steps([RELIEF], sim_station(without=("valve",)))


@pytest.mark.parametrize(("fault", "cause"), [("valve: stuck", "stuck or blocked"), ("pressure_sensor: dead", "dead")])
def test_injected_faults_trip_a_run(fault, cause):
    station = sim_station(f"faults: [{{at: 10 s, {fault}}}]")
    run = run_steps([RELIEF, "Set chamber to 55 °C", "Charge at 0.1 A for 1 h"], station)
    assert run.status == "tripped"
    assert cause in run.attributes["reason"]
