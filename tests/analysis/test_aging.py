import json

import numpy as np
import pandas as pd
import pytest

import labstation
from labstation.analysis import fade
from labstation.analysis.registry import run_analysis
from labstation.recordings.memory_store import MemoryStore
from tests.batteries import agm_with
from tests.support import IDEAL_CELL, cli, shared_data, sim_station, write


def of_summary(capacity_ah, options=None, **columns):
    table = {"cycle": np.arange(1.0, len(capacity_ah) + 1), "discharge_ah": np.array(capacity_ah, dtype=float)}
    return run_analysis("aging", MemoryStore(table | columns), None, options or {})


def test_a_straight_fade_is_forecast_exactly_and_has_no_knee():
    result = of_summary(2 - 0.001 * np.arange(200))
    assert result["end_of_life_cycle"] == pytest.approx(401, abs=1)
    assert result["end_of_life_earliest_cycle"] < 401 < result["end_of_life_latest_cycle"]
    assert not result["end_of_life_reached"]
    assert np.isnan(result["knee_cycle"])


def test_the_knee_is_found_and_the_forecast_follows_it():
    cycles = np.arange(400)
    capacity_ah = 1 - 1e-4 * cycles - 9e-4 * np.maximum(cycles - 300, 0) + np.random.default_rng(0).normal(0, 1e-3, 400)
    result = of_summary(capacity_ah)
    assert result["knee_cycle"] == pytest.approx(301, abs=5)
    assert result["end_of_life_cycle"] == pytest.approx(471, rel=0.05)
    assert result["set_aside_count"] == 0


@pytest.mark.parametrize("capacity_ah", [[1], [1, 0.99, 0.98], [1] * 30, 1 + 0.001 * np.sin(np.arange(30.0) ** 2)])
def test_too_few_cycles_or_no_fade_give_no_forecast(capacity_ah):
    result = of_summary(capacity_ah)
    assert np.isnan(result["end_of_life_cycle"])
    assert "no forecast" in result.flags[-1]


def test_cut_off_cycles_are_set_aside_and_named():
    capacity_ah, low_v = 1 - 0.002 * np.arange(40), np.full(40, 2.7)
    capacity_ah[[9, 19, 29, 39]], low_v[19] = (0, 0.94, 0.8, 0.4), 3.3
    result = of_summary(capacity_ah, v_min=low_v)
    assert result.flags[:3] == [
        "set aside (no discharge): cycle 10",
        "set aside (discharge cut off): cycle 20",
        "set aside (passing dip): cycles 30, 40",
    ]
    assert result["end_of_life_cycle"] == pytest.approx(101, abs=1)


def test_the_interval_holds_noisy_fades_of_several_shapes():
    random, lived = np.random.default_rng(2), np.linspace(0, 0.5, 30)
    shapes = (lived**0.5, lived, 0.6 * lived + 0.4 * lived**2) * 7
    forecasts = [fade.forecast(lived, 1 - 0.2 * lost + random.normal(0, 0.003, 30), 0.8) for lost in shapes]
    assert np.mean([forecast.earliest < 1 < forecast.latest for forecast in forecasts]) >= 0.9


@pytest.mark.parametrize(
    "columns", [None, ["time_s", "current_a", "voltage_v", "cycle"]], ids=["counter", "no counter"]
)
def test_calce_capacities_agree_with_the_cyclers_counters(columns):
    pd.read_csv(shared_data("aging/calce_cs2_35_series.csv"), usecols=columns).to_csv("series.csv", index=False)
    ours = labstation.analyze("aging", "series.csv")["cycles"].set_index("cycle")
    counters = pd.read_csv(shared_data("aging/calce_cs2_35_capacity.csv"), index_col="cycle")
    assert len(ours) == 60
    assert ours.discharge_ah.to_numpy() == pytest.approx(counters.discharge_ah[ours.index], rel=0.01)


@pytest.mark.parametrize("name", ["calce_cs2_35", "nasa_b0047"])
def test_the_interval_from_the_first_half_of_a_measured_life_holds_its_end(name):
    file = shared_data(f"aging/{name}_capacity.csv")
    actual = json.loads(cli("analyze", "aging", file, "--json").out)["end_of_life_cycle"]
    half = labstation.analyze("aging", file, until_cycle=round(actual / 2))
    assert half["end_of_life_earliest_cycle"] < actual < half["end_of_life_latest_cycle"]


def short_lived(simulation):
    text = IDEAL_CELL.replace("r0_ohm: 0.1", "r0_ohm: 0.01")
    return write("cell.yaml", text.replace("surface_lag: 0 s", f"surface_lag: 0 s, {simulation}"))


QUICK = {"reference_rate": "2C", "reference_charge_rate": "2C", "reference_rest": "1 min", "rest": "1 min"}
QUICK |= {"charge_rate": "4C", "discharge_rate": "4C", "chamber": "no"}


def test_aging_ends_at_the_first_reference_test_past_the_threshold():
    station, parameters = sim_station(without=["chamber"]), QUICK | {"block": 3, "fade": "15 %"}
    run = labstation.run("aging", station, short_lived("cycle_life: 60"), parameters=parameters)
    result = labstation.analyze("aging", run)
    references, cycles = result["references"], result["cycles"]
    assert references.fade_percent.iloc[-2] < 15 <= references.fade_percent.iloc[-1]
    assert references.cycle.tolist() == list(range(1, len(cycles) + 1, 4))
    true_health = run.samples.groupby("cycle").true_health.median()[references.cycle]
    assert 1 - references.fade_percent.to_numpy() / 100 == pytest.approx(true_health, abs=0.02)
    assert references.pulse_resistance_ohm.is_monotonic_increasing
    assert cycles.coulombic_efficiency.dropna().to_numpy() == pytest.approx(1, abs=0.03)
    assert (result["end_of_life_reached"], result["set_aside_count"]) == (True, 0)


def test_aging_ends_at_its_cycle_count_and_can_measure_impedance():
    parameters = QUICK | {"block": 2, "cycles": 3, "impedance": "yes"}
    run = labstation.run("aging", sim_station(), short_lived("health: 1"), parameters=parameters)
    result = labstation.analyze("aging", run)
    assert result["references"].cycle.tolist() == [1, 4, 6]
    assert result["references"].high_frequency_ohm.to_numpy() == pytest.approx(0.01, rel=0.03)


def test_calendar_aging_is_told_in_days():
    parameters = {"storage": "12 h", "periods": 3, "reference_rate": "2C", "soak": "1 min"}
    run = labstation.run("aging-calendar", sim_station(), short_lived("calendar_life: 100 days"), parameters=parameters)
    stored, storage = run.results["aging"], run.steps.query("label == 'storage'")
    assert len(storage) == 3
    assert run.samples.query("step in @storage.step").true_soc.to_numpy() == pytest.approx(0.8, abs=0.02)
    assert stored["end_of_life_day"] > run.samples.time_s.iloc[-1] / 86400


def test_the_presets_state_their_schedules():
    listed = cli("check", "aging-cao", "--station", "sim", "--cell", agm_with("cycle_life: 1"), "--set", "cycles=8").out
    assert listed.count("Discharge at 75 A to 10.5 V until 3.5 A") == listed.count("to 14.5 V until 7 A") == 8
    assert cli("check", "aging-li-ion", "--station", "sim", "--cell", "nmc-18650", "--set", "cycles=1").status == 0
