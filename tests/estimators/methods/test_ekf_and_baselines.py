import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labstation import InputError
from labstation.cells.definition import load_cell, parse_cell
from labstation.core.library import Source
from labstation.estimators.bank import Bank
from tests.support import IDEAL_CELL, run_steps

CHANNELS = ("time_s", "current_a", "voltage_v", "temperature_c")
OURS = ("ekf", "coulomb", "voltage-lookup", "open-loop")


def ideal(extra=""):
    return parse_cell(Source("ideal", IDEAL_CELL + extra))


def log(current_a, soc=0.9, capacity_ah=1.0, ohms=0.1, period_s=1.0):
    """The ideal cell's rows, and its SOC."""
    current_a = np.asarray(current_a, float)
    truth = soc + np.cumsum(current_a) * period_s / 3600 / capacity_ah
    time_s = np.arange(len(truth)) * period_s
    return np.column_stack([time_s, current_a, 3 + truth + ohms * current_a, np.nan * time_s]), truth


def driving(seconds):
    return np.resize(np.repeat([0, -1, -0.3, 0.4, -1.1], 20), seconds)


def estimates(name, rows, guess=0.9, cell=None):
    bank = Bank([name], cell or ideal(), CHANNELS, guess)
    outputs = bank.run(rows)
    assert not bank.failures
    return {column.partition("/")[2]: values for column, values in zip(bank.columns, outputs.T, strict=True)}


def test_open_loop_gives_the_circuits_voltage_without_reading_it():
    rows, _ = log(np.full(600, -1.0))
    found = estimates("open-loop", rows * [1, 1, np.nan, 1], 0.9 - 1 / 3600)
    assert found["voltage_v"] == pytest.approx(rows[:, 2])


def test_lookup_is_right_at_rest_and_off_by_the_drop_under_load():
    rows, truth = log([0, -1, 0])
    rows[2, 2] = np.nan
    assert estimates("voltage-lookup", rows, 0.2)["soc"] == pytest.approx([0.9, truth[1] - 0.1, truth[1] - 0.1])


def test_counting_is_anchored_by_a_taper():
    run = run_steps(
        ["Charge at 1 A to 4 V until C/20", "Rest for 1 min"], estimators=["coulomb", "coulomb:plain"], initial_soc=0.3
    )
    assert run.estimates["coulomb"].soc.iloc[-1] == pytest.approx(1.0)
    assert run.estimates["coulomb:plain"].soc.iloc[-1] == pytest.approx(0.795, abs=0.002)


def test_regeneration_that_touches_the_charge_voltage_anchors_nothing():
    rows, truth = log(np.resize(np.repeat([-0.05, 0.05], 30), 3000), soc=0.999)
    assert estimates("coulomb", rows, 0.799)["soc"] == pytest.approx(truth - 0.2, abs=1e-4)


def test_ekf_finds_the_soc_under_load_despite_an_offset():
    rows, truth = log(np.roll(driving(7000), -25))
    found = estimates("ekf", rows + np.array([0, 0.01, 0, 0]), 0.4)
    errors = np.abs(found["soc"] - truth)[600:]
    assert errors.max() < 0.01
    assert (errors < 3 * found["soc_std"][600:]).all()


def test_ekf_finds_the_health_of_an_aged_cell():
    rows, truth = log(driving(5800), soc=0.95, capacity_ah=0.8, ohms=0.15)
    found = {name: values[-1] for name, values in estimates("ekf", rows).items()}
    assert found["capacity_health"] == pytest.approx(0.8, abs=0.02)
    assert found["r0_ohm"] == pytest.approx(0.15, rel=0.02)
    assert found["resistance_health"] == pytest.approx(1 / 1.5, abs=0.03)
    assert found["soc"] == pytest.approx(truth[-1], abs=0.02)


@pytest.mark.parametrize("soc", [0.2, 0.7])
def test_power_is_bounded_by_the_voltage_or_by_the_current(soc):
    found = estimates("ekf", log(np.zeros(10), soc=soc)[0])
    ohms = 0.1 + 10 / 3600
    out_a, in_a = min(soc / ohms, 5), min((1 - soc) / ohms, 5)
    assert found["discharge_power_w"][-1] == pytest.approx(out_a * (3 + soc - ohms * out_a), rel=0.01)
    assert found["charge_power_w"][-1] == pytest.approx(in_a * (3 + soc + ohms * in_a), rel=0.01)


def test_ekf_starts_afresh_where_a_gap_hid_a_discharge():
    rows = np.vstack([log(np.zeros(100), soc=0.9)[0], log(np.zeros(100), soc=0.4)[0] + [7200, 0, 0, 0]])
    assert estimates("ekf", rows)["soc"][[99, 100]] == pytest.approx([0.9, 0.4], abs=0.005)


@pytest.mark.parametrize("cell", ["nmc-18650", "lfp-26650", "agm-70ah"])
def test_ekf_follows_a_simulated_cell_through_cv_and_says_how_well(cell):
    steps = """
        period: 10 s
        tick: 10 s
        steps:
          - Rest for 1 min
          - Charge at $cell.charge_current to $cell.charge_voltage until $cell.taper_current
          - Rest for 1 h
          - Discharge at $cell.discharge_current until $cell.discharge_voltage
    """
    run = run_steps(steps, "sim", cell, initial_soc=0.8)
    found, truth = run.estimates["ekf"], run.samples.true_soc
    errors = (found.soc - truth).abs()
    assert errors[run.samples.step >= 3].max() < 0.03
    assert (errors < 3 * found.soc_std).mean() > 0.95


def test_row_by_row_and_across_a_restart_equals_all_at_once_to_the_bit():
    cell, rows = load_cell("nmc-18650"), log(driving(900) + 0.01)[0]
    whole = Bank(OURS, cell, CHANNELS, 0.5).run(rows)
    first, second = Bank(OURS, cell, CHANNELS, 0.5), Bank(OURS, cell, CHANNELS, 0.1)
    stepped = [first.step(tuple(row)) for row in rows[:450]]
    for member, saved in zip(second._members, first.save().values(), strict=True):
        member.estimator.state[:] = saved
    assert np.array_equal(stepped + [second.step(tuple(row)) for row in rows[450:]], whole)


def sometimes_wild(low, high):
    return st.one_of(st.floats(low, high), st.sampled_from([np.nan, np.inf, -np.inf, 0.0, 1e9, -1e9]))


@given(st.lists(st.tuples(*map(sometimes_wild, (0, -20, 2, -30), (2000, 20, 5, 70))), min_size=1, max_size=40))
def test_no_rows_can_break_ours(rows):
    rows = np.array(rows)
    rows[:, 0] += np.cumsum(np.nan_to_num(rows[:, 0], posinf=0, neginf=0))
    bank = Bank(OURS, ideal(), CHANNELS, 0.5)
    found = dict(zip(bank.columns, bank.run(rows).T, strict=True))
    assert not bank.failures
    assert ((found["ekf/soc"] >= 0) & (found["ekf/soc"] <= 1) & (found["ekf/soc_std"] > 0)).all()


def test_estimators_see_the_voltage_inside_a_series_resistor():
    rows, truth = log(np.full(5, -0.2), ohms=0.5)
    found = estimates("voltage-lookup", rows, cell=ideal("series_resistor: 0.5 Ohm"))
    assert found["soc"] == pytest.approx(truth)


def test_an_unknown_variant_and_a_missing_model_are_refused():
    with pytest.raises(InputError, match="Did you mean 'plain'"):
        Bank(["coulomb:plane"], ideal(), CHANNELS, 0.5)
    with pytest.raises(InputError, match="labstation fit"):
        Bank(["open-loop"], ideal().model_copy(update={"model": None}), CHANNELS, 0.5)
