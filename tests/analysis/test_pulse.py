import numpy as np
import pandas as pd
import pytest

import labstation
from tests.analysis.made_up import recording, staircase, superposed
from tests.support import shared_data

TRUTH = {"r0_ohm": 0.02, "r1_ohm": 0.01, "tau1_s": 2.0, "r2_ohm": 0.03, "tau2_s": 40.0}


def step_response(time_s):
    return 0.02 + 0.01 * -np.expm1(-time_s / 2) + 0.03 * -np.expm1(-time_s / 40) + time_s / 3600 / 2


@pytest.fixture(scope="module")
def result():
    steps = [(30, 0), (20, -3), (400, 0), (20, 2), (400, 0)]
    time_s, current_a = staircase(steps, 0.1)
    voltage_v = 3.7 + superposed(time_s, steps, step_response) + np.random.default_rng(1).normal(0, 5e-5, len(time_s))
    log = recording(time_s=time_s, current_a=current_a, voltage_v=voltage_v)
    return labstation.analyze("pulse", log, min_voltage="3 V", max_voltage="4.2 V")


def test_dc_resistance_and_power_capability(result):
    pulses, ohm = result["pulses"], step_response(10.0)
    assert pulses.dc_resistance_ohm.to_numpy() == pytest.approx(ohm, rel=0.003)
    assert pulses.power_w[0] == pytest.approx(3 * (3.7 - 3) / ohm, rel=0.003)


@pytest.mark.parametrize("table", ["relaxations", "circuits"])
def test_each_pulse_gives_the_circuit(result, table):
    assert "r3_ohm" not in result[table]
    for name, value in TRUTH.items():
        assert result[table][name].to_numpy() == pytest.approx(value, rel=0.02), name


def test_the_whole_profile_gives_the_circuit(result):
    assert {name: result[f"profile_{name}"] for name in TRUTH} == pytest.approx(TRUTH, rel=0.02)


def test_a_pair_that_is_not_there_gets_no_number():
    steps = [(30, 0), (20, -3), (200, 0)]
    time_s, current_a = staircase(steps)
    log = recording(time_s=time_s, current_a=current_a, voltage_v=3.7 + 0.05 * current_a)
    circuit = labstation.analyze("pulse", log)["circuits"].iloc[0]
    assert circuit.r0_ohm == pytest.approx(0.05)
    assert np.isnan(circuit.tau1_s)


def test_soc_follows_the_counter_across_the_gaps_of_a_measured_hppc():
    path = shared_data("cells/panasonic_18650pf/hppc_25c.csv")
    measured = pd.read_csv(path).iloc[:30_000]
    measured.to_csv("part.csv", index=False)
    pulses = labstation.analyze("pulse", "part.csv", "nmc-18650", pairs=1)["pulses"]
    starts = measured[(measured.current_a < 0) & (measured.current_a.shift() == 0)]
    assert pulses.soc.to_numpy() == pytest.approx(1 + starts.ah.to_numpy() / 2.9, abs=1e-3)
