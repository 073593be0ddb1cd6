import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import labstation
from labstation.analysis.gas import balance as gas_balance
from labstation.analysis.registry import run_analysis
from labstation.cells.definition import load_cell
from labstation.cells.gassing import activities
from labstation.estimators.bank import Bank
from labstation.recordings.memory_store import MemoryStore
from tests.analysis.pressure_logs import pressure_log
from tests.support import ROOT, cli, write


def measured(table, without=(), **options):
    store = MemoryStore({name: column for name, column in table.items() if name not in without})
    return run_analysis("water-loss", store, None, {"free_volume": "100 ml"} | options)


@pytest.mark.parametrize("without", [(), ("valve_open",)])
@pytest.mark.parametrize(
    "log",
    [
        {},
        {"period_s": 0.25, "noise_pa": 100},
        {"period_s": 120, "noise_pa": 50},
        {"period_s": 5, "reseat_pa": 11000, "noise_pa": 50},
        {"vent_tau_s": 200, "reseat_pa": 9000, "noise_pa": 150},
        {"period_s": 2, "vent_tau_s": 400, "reseat_pa": 7000},
    ],
    ids=["plain", "fast and noisy", "coarse", "partial", "slow and noisy", "open for a third of the time"],
)
def test_the_gas_balance_finds_the_water_that_was_lost(log, without):
    table, lost_g = pressure_log(**log)
    result = measured(table, without)
    assert result["venting_count"] >= 20
    assert result["water_loss_g"] == pytest.approx(lost_g, rel=0.015)


@pytest.mark.parametrize("flaw", ["filtered noise", "coarse steps", "spikes"])
def test_a_flawed_sensor_makes_no_ventings(flaw):
    table, lost_g = pressure_log()
    pressure_pa, ventings = table["pressure_pa"], measured(table)["venting_count"]
    noise = np.random.default_rng(0).normal(size=len(pressure_pa))
    table["pressure_pa"] = {
        "filtered noise": pressure_pa + lfilter([20], [1, -0.95], noise),
        "coarse steps": 250 * np.round(pressure_pa / 250),
        "spikes": pressure_pa + 1000 * noise * (np.abs(noise) > 3.2),
    }[flaw]
    result = measured(table, ["valve_open"])
    assert result["water_loss_g"] == pytest.approx(lost_g, rel=0.01)
    assert result["venting_count"] == ventings


@pytest.mark.parametrize("lag_s", [0, 300, -300])
def test_a_temperature_swing_alone_reads_as_nothing(lag_s):
    table, _ = pressure_log(mg_h=0, start_pa=5000, thermometer_lag_s=lag_s)
    result = measured(table, ["valve_open"])
    assert result["venting_count"] == 0
    assert abs(result["water_loss_g"]) < 0.001 * pressure_log()[1]


def test_a_log_too_coarse_for_its_ventings_is_flagged():
    assert "log faster" in measured(pressure_log(period_s=600)[0]).flags[-1]


def test_one_psi_in_caos_volume_is_2_776_mg():
    table = {"time_s": np.arange(100.0), "pressure_pa": np.linspace(0, 6894.757, 100)}
    result = measured(table, free_volume="83.1 ml")
    assert result["water_loss_g"] == pytest.approx(2.776e-3, rel=1e-3)
    assert "no temperature" in result.flags[0]


def test_a_known_leak_is_counted():
    table, lost_g = pressure_log(leak_time_s=7200)
    assert measured(table)["water_loss_g"] < 0.9 * lost_g
    assert measured(table, leak_time="2 h")["water_loss_g"] == pytest.approx(lost_g, rel=0.01)


def test_blocks_and_holes_change_nothing(monkeypatch):
    table, lost_g = pressure_log()
    whole = measured(table)
    monkeypatch.setattr(gas_balance, "_BLOCK_ROWS", 3000)
    table["pressure_pa"][::17] = table["temperature_c"][::5] = np.nan
    pieced = measured(table)
    assert pieced["venting_count"] == whole["venting_count"]
    assert pieced["water_loss_g"] == pytest.approx(lost_g, rel=0.005)


@pytest.mark.parametrize("valve", ["valve_open", "unlogged"])
def test_the_live_estimator_finds_it_too(valve):
    table, lost_g = pressure_log()
    channels = ("time_s", "current_a", "voltage_v", "temperature_c", "pressure_pa", valve)
    rows = np.column_stack([table.get(name, np.zeros(len(table["time_s"]))) for name in channels])
    loss_g, ventings = Bank(["water-loss"], load_cell("agm-70ah"), channels, 0.5).run(rows)[-1]
    assert loss_g == pytest.approx(lost_g * 0.831, rel=0.01)
    assert ventings == np.sum(np.diff(table["valve_open"]) > 0)


def test_the_command_reads_a_plain_table_and_asks_for_the_volume():
    table, lost_g = pressure_log(period_s=30)
    pd.DataFrame(table).to_csv("log.csv", index=False)
    answer = json.loads(cli("analyze", "water-loss", "log.csv", "--free-volume", "100 ml", "--json").out)
    assert answer["water_loss_g"] == pytest.approx(lost_g, rel=0.01)
    assert sum(step["water_loss_g"] for step in answer["steps"]) == pytest.approx(answer["water_loss_g"])
    refused = cli("analyze", "water-loss", "log.csv")
    assert (refused.status, "--free-volume" in refused.err) == (2, True)


def test_the_activities_are_those_worked_out_from_caos_ocv():
    ocv_v = np.polyval([7.134, -21.21, 24.36, -13.44, 5.086, 11.05], [0.25, 0.5, 0.75, 1])
    water, acid = activities(ocv_v / 6)
    assert water == pytest.approx([0.925, 0.830, 0.696, 0.531], abs=0.003)
    assert acid == pytest.approx([0.047, 0.52, 5.5, 63], rel=0.02)


def test_caos_rate_at_rest_when_full_is_1_8_mg_an_hour():
    text = (ROOT / "config/cells/agm-70ah.yaml").read_text(encoding="utf-8").replace("4.13e-11", "1.43e-11")
    bank = Bank(["water-loss-sensorless"], load_cell(write("c.yaml", text)), ("t", "i", "v", "c"), 1.0)
    assert bank.run(np.array([[0, 0, 12.98, 25], [3600, 0, 12.98, 25]]))[-1, 1] == pytest.approx(1.8e-3, rel=0.03)


def test_on_the_simulator_the_balance_is_true_and_the_rates_carry_over_to_another_run():
    quick = {"hold": "2 h", "rest": "20 min", "soak": "1 h"}
    first = labstation.run(
        "water-loss", "sim", "agm-70ah", parameters=quick | {"temperature": ["25 °C", "40 °C"]}, out="first.h5"
    )
    samples, stored = first.samples, first.results["water-loss"]
    true_g = samples.true_water_loss_g.iloc[-1]
    assert stored["venting_count"] >= 20
    assert np.ptp(samples.temperature_c) > 15
    assert stored["water_loss_g"] == pytest.approx(true_g, rel=0.01)
    assert first.estimates["water-loss"].water_loss_g.iloc[-1] == pytest.approx(true_g, rel=0.01)
    by_step = labstation.analyze("water-loss", first)["steps"].set_index("step").water_loss_g
    assert by_step.cumsum().to_numpy() == pytest.approx(samples.groupby("step").true_water_loss_g.last(), abs=1e-3)

    # The section that the run wrote goes into the cell file, for a bench that has no sensor.
    text = (ROOT / "config/cells/agm-70ah.yaml").read_text(encoding="utf-8")
    section = first.path.with_suffix(".water-loss.yaml").read_text(encoding="utf-8")
    cell = write("fitted.yaml", text[: text.index("water_loss:")] + section + text[text.index("simulation:") :])
    other = quick | {"temperature": "33 °C", "voltage": "14.6 V"}
    second = labstation.run("water-loss", "sim", cell, parameters=other, estimators=["water-loss-sensorless"])
    true_g = second.samples.true_water_loss_g.iloc[-1]
    predicted = labstation.analyze("water-loss", second, rates_from=first)
    assert predicted["tafel.predicted_g"] == pytest.approx(true_g, rel=0.15)
    assert list(stored["flags"]) == []
    assert "two temperatures" in predicted.flags[-1]
    assert abs(predicted["cao.predicted_error_percent"]) > abs(predicted["tafel.predicted_error_percent"])
    assert second.estimates["water-loss-sensorless"].water_loss_g.iloc[-1] == pytest.approx(true_g, rel=0.15)
    second.samples[["time_s", "current_a", "voltage_v", "temperature_c"]].to_csv("blind.csv", index=False)
    blind = labstation.analyze("water-loss", "blind.csv", cell)
    assert (blind["method"], blind["water_loss_g"]) == ("rate model", pytest.approx(true_g, rel=0.15))
