"""What every estimator owes the loop, whatever its method."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import labstation
from benchmarks.papers.common import as_rows, cell_like, estimate, noisy, pulses, simulate, soc_error
from labstation.cells.definition import load_cell
from labstation.core.errors import InputError
from labstation.estimators import registry
from tests.support import IDEAL_CELL, cli, run_steps, sim_station, write

CELL_OF = {
    "joint-ekf": "nmc-18650",
    "ekf-cv": "nmc-18650",
    "switched-observer": "vrla-100ah",
    "switched-observer:scheduled": "vrla-100ah",
    "sliding-mode": "lg-m50",
    "sliding-mode:pade": "lg-m50",
    "output-identifier": "lg-m50",
    "swapping-identifier": "lg-m50",
    "unknown-input": "norouzi-lco1",
}
each = pytest.mark.parametrize("name", CELL_OF)


@cache
def experiment(cell_name):
    cell = load_cell(cell_name)
    currents_a = pulses([-0.2, 0, 0.1, -0.3, 0.05], 120, 7200) * cell.capacity
    return cell, noisy(simulate(cell, 0.7, currents_a), 1e-4 * cell.series)


def start(name):
    cell, log = experiment(CELL_OF[name])
    channels, rows = as_rows(log)
    return registry.create(name, cell, channels, 0.6), rows


def feed(estimator, rows):
    out = np.empty((len(rows), len(estimator.quantities)))
    estimator.update(rows, out)
    return out


@each
def test_row_by_row_through_a_saved_state_gives_the_same_bits(name):
    (whole, rows), (first, _), (second, _) = (start(name) for _ in range(3))
    head = feed(first, rows[:1500])
    second.state[:] = first.state.tolist()
    tail = [feed(second, rows[index : index + 1]) for index in range(1500, 1800)]
    np.testing.assert_array_equal(np.vstack([head, *tail]), feed(whole, rows[:1800]))


@each
def test_uneven_steps_and_missing_values_cost_little(name):
    cell, log = experiment(CELL_OF[name])
    random = np.random.default_rng(1)
    kept = random.random(log["time_s"].size) < 0.4
    holed = {key: np.where(random.random(kept.sum()) < 0.03, np.nan, values[kept]) for key, values in log.items()}
    found, clean = estimate(name, cell, holed, 0.6), estimate(name, cell, log, 0.6)
    key = "soc" if "soc" in found else "diffusion_ratio"
    assert np.isfinite(found[key]).all()
    assert np.median(abs(found[key] - clean[key][kept])[-1000:]) < 0.01


@pytest.mark.parametrize("name", [name for name in CELL_OF if name != "swapping-identifier"])
def test_a_day_at_rest_between_two_rows_moves_no_charge(name):
    estimator, rows = start(name)
    before = feed(estimator, rows[:3660])[-1, 0]
    cell, log = experiment(CELL_OF[name])
    rested = rows[3659:3660].copy()
    rested[0, :3] = 90_000, 0.0, simulate(cell, log["true_soc"][3659], np.zeros(1))["voltage_v"][0]
    estimator.skip_gap()
    after = feed(estimator, rested)[0, 0]
    assert abs(after - log["true_soc"][3659]) < abs(before - log["true_soc"][3659]) + 0.005


WILD = st.sampled_from([np.nan, np.inf, -np.inf, 0.0]) | st.floats(-200, 200)


@each
@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from([np.nan, -5, 0, 1e-3, 1, 60, 1e7]), WILD, WILD, WILD), max_size=20))
def test_no_row_leaves_the_state_unfit_to_save(name, faults):
    estimator, rows = start(name)
    feed(estimator, rows[:200])
    for dt_s, *values in faults:
        row = rows[200:201].copy()
        row[0, :4] = estimator.state[1] + dt_s, *values
        feed(estimator, row)
    assert np.isfinite(estimator.state).all()


@pytest.mark.parametrize("name", [name for name in CELL_OF if name != "swapping-identifier"])
def test_hidden_truths_are_not_read(name):
    cell, log = experiment(CELL_OF[name])
    bare = {key: values for key, values in log.items() if not key.startswith("true_")}
    np.testing.assert_equal(estimate(name, cell, bare, 0.6), estimate(name, cell, log, 0.6))


@pytest.mark.parametrize("cell", ["lg-m50", "vrla-100ah"])
def test_live_on_sim_and_in_replay_agree(cell):
    names = [name for name, own in CELL_OF.items() if own == cell or own.startswith("n")]
    steps = ["Discharge at C/10 for 300 s", "Rest for 60 s", "Charge at C/10 for 300 s"]
    live = run_steps(steps, sim_station("noise: 1"), cell, estimators=names)
    replayed = labstation.replay(live, cell, estimators=names)
    assert live.status == "completed"
    for name in names:
        assert replayed.estimates[name].equals(live.estimates[name])
        if CELL_OF[name] == cell and name != "swapping-identifier":
            assert live.estimates[name]["soc"].iloc[-1] == pytest.approx(live.samples["true_soc"].iloc[-1], abs=0.03)


@pytest.mark.parametrize(("name", "cell_name"), [("sliding-mode", "nmc-18650"), ("switched-observer", "agm-70ah")])
def test_a_physical_observer_makes_do_with_a_circuit(name, cell_name):
    cell = cell_like(cell_name)
    log = simulate(cell, 0.8, pulses([-cell.capacity / 20, 0], 1800, 36_000, 10), 10)
    assert soc_error(estimate(name, cell, log, 0.5), log, 1200)[0] < 3


@pytest.mark.parametrize(
    ("name", "cell", "needs"),
    [
        ("joint-ekf", "bare.yaml", "'model'"),
        ("ekf-cv", "bare.yaml", "'model'"),
        ("unknown-input", "bare.yaml", "'model'"),
        ("sliding-mode", "bare.yaml", "'particle' section or a 'model'"),
        ("sliding-mode", "agm-70ah", "lithium-ion"),
        ("switched-observer", "lg-m50", "lead-acid"),
        ("output-identifier", "nmc-18650", "'particle'"),
        ("swapping-identifier", "lg-m50", "no bench can measure"),
    ],
)
def test_each_says_what_it_needs(name, cell, needs):
    write("bare.yaml", IDEAL_CELL.partition("model:")[0])
    with pytest.raises(InputError, match=needs):
        registry.create(name, load_cell(cell), as_rows({"time_s": np.zeros(1)})[0], 0.5)


def test_the_swapping_identifier_is_refused_on_a_measured_file():
    file = write("log.csv", "time_s,current_a,voltage_v\n0,0,3.7\n1,-1,3.6\n")
    status, _, err = cli("replay", file, "--cell", "lg-m50", "--estimator", "swapping-identifier")
    assert status == 2
    assert "no bench can measure" in " ".join(err.split())
