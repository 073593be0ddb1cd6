import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import labstation
from labstation.cells.definition import load_cell
from tests.support import cli, shared_data, write

LIMITS = "limits: {min_voltage: 2.45 V, max_voltage: 4.25 V, max_charge_current: 3 A, max_discharge_current: 20 A}"
SMALLEST = f"name: my-cell\nchemistry: li-ion\ncapacity: 2.9 Ah\n{LIMITS}\n"
CAPACITY_AH, R0_OHM, R1_OHM, TAU_S = 3.0, 0.03, 0.02, 40.0


def ocv_v(soc):
    return 3.3 + 0.6 * soc + 0.29 * soc**3 - 0.78 * np.exp(-soc / 0.03)


def write_log(name, steps, celsius=25.0, colder=1.0):
    """A cell with one pair, from full. Each step is a current, a duration and a logging period."""
    rows, soc, pair_v = [(0.0, 0.0, ocv_v(1.0))], 1.0, 0.0
    for current_a, seconds, period_s in steps:
        elapsed_s, start_s = np.arange(1, round(seconds / period_s) + 1) * period_s, rows[-1][0]
        socs = soc + current_a * elapsed_s / 3600 / CAPACITY_AH
        pairs_v = pair_v + (colder * R1_OHM * current_a - pair_v) * (1 - np.exp(-elapsed_s / TAU_S))
        volts = ocv_v(socs) + colder * R0_OHM * current_a + pairs_v
        rows += zip(start_s + elapsed_s, np.full_like(socs, current_a), volts, strict=True)
        soc, pair_v = socs[-1], pairs_v[-1]
    table = pd.DataFrame(rows, columns=["time_s", "current_a", "voltage_v"])
    table.voltage_v += np.random.default_rng(1).normal(0, 1e-4, len(table))
    table.assign(temperature_c=celsius).to_csv(name, index=False)
    return name


def slow(name="a.csv"):
    return write_log(name, [(0, 600, 60), (-0.15, 72000, 60), (0, 1800, 60)])


def pulses(name="b.csv", **conditions):
    steps = [(0, 60, 1), (-6, 10, 0.5), (0, 200, 1), (-3, 560, 2), (0, 600, 2)]
    return write_log(name, steps * 5, **conditions)


def test_a_known_circuit_is_recovered_whatever_the_order_and_names():
    cell, files = (
        write("cell.yaml", SMALLEST),
        [pulses("slow.csv"), slow("hppc.csv"), pulses("c.csv", celsius=0, colder=2)],
    )
    result = labstation.fit(files, cell, "one.yaml")
    labstation.fit(files[::-1], cell, "two.yaml")
    model = load_cell("one.yaml").model
    assert model == load_cell("two.yaml").model
    assert result["tests"].taken_for.tolist() == ["pulses", "slow discharge", "pulses"]
    assert model.capacity == pytest.approx(CAPACITY_AH, rel=0.002)
    assert result["r0_ohm"] == pytest.approx(R0_OHM, rel=0.02)
    assert result["pairs_ohm"] == pytest.approx([R1_OHM], rel=0.03)
    assert result["pairs_tau_s"] == pytest.approx([TAU_S], rel=0.03)
    assert model.activation_energy_j_mol == pytest.approx(8.314 * np.log(2) / (1 / 273.15 - 1 / 298.15), rel=0.02)
    assert result["tests"].rms_v.max() < 0.003


def test_the_command_says_what_it_could_not_identify_and_keeps_the_rest_of_the_cell():
    cell = write("cell.yaml", SMALLEST + "description: 'a: b # c'\nsimulation: {surface_lag: 5 s, cooling_w_k: 0.2}\n")
    outcome = cli("fit", slow(), "--cell", cell, "--out", "new/fitted.yaml", "--json")
    flags = " ".join(json.loads(outcome.out)["flags"])
    assert outcome.status == 0
    assert "only slow sweeps" in flags
    assert "hysteresis is assumed" in flags
    assert load_cell("new/fitted.yaml").model_copy(update={"model": None}) == load_cell(cell)
    assert "only slow sweeps" in Path("new/fitted.yaml").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("change", "out", "cause"),
    [
        (lambda table: table, "cell.yaml", "never overwritten"),
        (lambda table: table, "out.h5", "ends in .yaml"),
        (lambda table: table.assign(voltage_v=12.5), "out.yaml", "outside the limits"),
        (lambda table: table.assign(current_a=1e3 * table.current_a), "out.yaml", "unit of the file's current"),
        (lambda table: table.assign(current_a=0.0), "out.yaml", "none flows"),
        (lambda table: table.drop(columns="voltage_v"), "out.yaml", "voltage"),
        (lambda table: table[8:14], "out.yaml", "under 10 rows"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(change, out, cause):
    change(pd.read_csv(slow())).to_csv("bad.csv", index=False)
    cell = write("cell.yaml", SMALLEST)
    outcome = cli("fit", "bad.csv", "--cell", cell, "--out", out)
    assert (outcome.status, cause in outcome.err) == (2, True)
    assert [path.read_text() for path in Path().glob("*.yaml")] == [SMALLEST]


def test_characterise_recovers_the_simulated_cell_overnight():
    run = labstation.run("characterise", "sim", "nmc-18650", out="night.h5")
    found, truth = load_cell("night.cell.yaml").model, load_cell("nmc-18650").model
    socs = [0.1, 0.3, 0.5, 0.7, 0.9]

    def at(model, values):
        return np.interp(socs, model.soc, np.broadcast_to(values, len(model.soc)))

    assert run.samples.time_s.iloc[-1] < 15 * 3600
    assert found.capacity == pytest.approx(2.9, rel=0.01)
    assert found.charge_transfer is None
    assert at(found, found.r0_ohm) == pytest.approx(at(truth, truth.r0_ohm), rel=0.05)
    for ours, theirs in zip(found.rc, truth.rc, strict=True):
        assert at(found, ours.r_ohm) == pytest.approx(at(truth, theirs.r_ohm), rel=0.05)
        assert ours.tau_s == pytest.approx(theirs.tau_s, rel=0.05)


def panasonic(name):
    return shared_data(f"cells/panasonic_18650pf/{name}.csv")


def test_the_panasonic_cell_is_predicted_on_drive_cycles_that_the_fit_never_saw():
    labstation.fit(map(panasonic, ["hppc_0c", "c20_25c", "hppc_25c"]), write("cell.yaml", SMALLEST), "fitted.yaml")
    for name, most_v, most_rms, most in (("drive_la92_25c", 0.015, 0.01, 0.02), ("drive_udds_0c", 0.035, 0.02, 0.03)):
        scores = [
            labstation.replay(panasonic(name), "fitted.yaml", estimators=[estimator], initial_soc=guess, true_soc=1)
            for estimator, guess in (("open-loop", 1.0), ("ekf", 0.79))
        ]
        model, ekf = (pd.DataFrame(score.results["comparison"]["estimators"]).iloc[0] for score in scores)
        assert model.voltage_rms_v < most_v
        assert ekf.rms_soc < most_rms
        assert ekf.worst_soc < most


def test_spectra_stand_in_for_pulses():
    result = labstation.fit([panasonic("eis_25c"), panasonic("c20_25c")], write("cell.yaml", SMALLEST), "fitted.yaml")
    # At half charge the pulse test, which this fit has not seen, drops 174 mV after 0.6 s at 5.8 A.
    quick_ohm = sum(r for r, tau_s in zip(result["pairs_ohm"], result["pairs_tau_s"], strict=True) if tau_s < 0.5)
    assert result["tests"].taken_for[0] == "impedance spectra"
    assert result["r0_ohm"] + result["transfer_ohm"] + quick_ohm == pytest.approx(0.174 / 5.8, rel=0.15)
