import numpy as np
import pytest

import labstation
from labstation.analysis.registry import run_analysis
from labstation.recordings.memory_store import MemoryStore
from tests.batteries import agm_with
from tests.support import cli, run_steps

TRUTH = {"r_f_ohm": 4.4e-3, "r_c_ohm": 6e-3, "tau_s": 60, "apparent_capacity_ah": 100}


def shens_pulse(noise_v, seed=0, before_s=30, after_s=240, current_a=6.5):
    """The exact answer of Shen's equation 4.1, for one cell."""
    time_s = np.arange(before_s + 240.0 + after_s)
    voltage_v = 2.01 + np.random.default_rng(seed).normal(0, noise_v, len(time_s))
    for start_s, step_a in ((before_s, current_a), (before_s + 240, -current_a)):
        since_s = np.maximum(time_s - start_s, 0)
        voltage_v += step_a * (4.4e-3 * (time_s >= start_s) - 6e-3 * np.expm1(-since_s / 60) + 0.2111 * since_s / 3.6e5)
    is_on = (time_s >= before_s) & (time_s < before_s + 240)
    return {"time_s": time_s, "current_a": current_a * is_on, "voltage_v": voltage_v}


def errors_95(noise_v, method, **pulse):
    options = {"method": method, "rest_voltage": "2.01 V"}
    stores = (MemoryStore(shens_pulse(noise_v, seed, **pulse)) for seed in range(40))
    results = [run_analysis("health", store, None, options) for store in stores]
    errors = [[result[name] / truth - 1 for name, truth in TRUTH.items()] for result in results]
    return np.percentile(np.abs(np.nan_to_num(errors, nan=1)), 95, axis=0)


@pytest.mark.parametrize("method", ["shen", "voltage"])
def test_resistances_and_tau_hold_to_5_percent_at_1_mv_and_capacity_at_a_tenth_of_that(method):
    assert max(errors_95(1e-3, method)[:3]) < 0.05
    assert max(errors_95(1e-4, method)) < 0.05


def test_a_long_rest_tells_the_capacity_even_at_1_mv():
    assert errors_95(1e-3, "voltage", after_s=1800)[3] < 0.07


def test_a_discharge_pulse_does_as_well_and_the_residual_is_the_noise():
    result = run_analysis("health", MemoryStore(shens_pulse(1e-4, before_s=240, current_a=-6.5)), None, {})
    assert {name: result[name] for name in TRUTH} == pytest.approx(TRUTH, rel=0.05)
    assert result["residual_v"] == pytest.approx(1e-4, rel=0.15)


def test_a_dead_channel_and_a_shorted_cell_spoil_nothing_else():
    table = shens_pulse(1e-4)
    cell_v = table["voltage_v"]
    table |= {"cell_1_v": cell_v, "cell_2_v": cell_v * np.nan, "cell_3_v": cell_v * 0, "cell_4_v": cell_v * 1.3}
    result = run_analysis("health", MemoryStore(table), None, {})
    assert result["weak_cell"] == 4
    assert sum("did not follow" in flag for flag in result.flags) == 2


def health_of(health, name, baseline=""):
    parameters = {"rest": "10 min", "baseline": baseline}
    cell = agm_with(f"health: {health}")
    return labstation.run("health", "sim", cell, parameters=parameters, sim_soc=0.39, out=name).results["health"]


def test_new_aged_and_dead_batteries_are_ranked_and_the_weak_cell_is_named():
    health_of(1, "baseline.h5")
    new, aged, dead = (health_of(health, f"{health}.h5", "baseline.h5") for health in (1, 0.69, 0.49))
    for ratio in ("r_f_ratio", "r_c_ratio", "pulse_resistance_ratio"):
        assert new[ratio] == pytest.approx(1, abs=0.01)
        assert 1.3 < aged[ratio] < dead[ratio] / 1.3
    assert [battery["capacity_ratio"] for battery in (new, aged, dead)] == pytest.approx([1, 0.69, 0.49], abs=0.04)
    assert np.isnan(dead["weak_cell"])
    assert health_of([1, 1, 1, 1, 0.85, 1], "weak.h5", "baseline.h5")["weak_cell"] == 5


def test_a_baseline_of_another_pulse_is_flagged_and_bad_input_is_refused():
    steps = "Rest for 1 min", "Charge at {} for 1 min", "Rest for 1 min"
    small, large = (run_steps([step.format(rate) for step in steps], out=f"{rate}.h5") for rate in ("0.1C", "1C"))
    assert "another current" in labstation.analyze("health", large, baseline=small).flags[0]
    for option, cause in ((("--pulse", "2"), "the file has 1"), (("--baseline", "lost.h5"), "lost.h5")):
        outcome = cli("analyze", "health", large.path, *option)
        assert (outcome.status, cause in outcome.err) == (2, True)
