import runpy

import numpy as np
import pytest

import labstation
from labstation import InputError
from tests.support import IDEAL_CELL, cli, protocol_of, write

CELL = """
name: fitted
chemistry: li-ion
capacity: 2 Ah
limits: {min_voltage: 2.5 V, max_voltage: 4.4 V, max_charge_current: 9 A, max_discharge_current: 9 A}
model:
  capacity: 2.1 Ah
  soc: [0, 0.3, 0.6, 1]
  ocv_v: [3.0, 3.55, 3.8, 4.2]
  hysteresis_v: [0.04, 0.02, 0.015, 0.005]
  r0_ohm: [0.05, 0.03, 0.025, 0.03]
  rc: [{r_ohm: [0.03, 0.01, 0.01, 0.02], tau_s: 12}, {r_ohm: 0.02, tau_s: 300}]
  activation_energy_j_mol: 30000
  cold_ocv_v: [-0.03, -0.01, 0, 0]
  response_s: 0.1
  charge_transfer:
    {r_ohm: [0.06, 0.02, 0.02, 0.02], charge_r_ohm: 0.03, knee_v: 0.05,
     capacitance_f: 20, activation_energy_j_mol: 50000}
  diffusion: [{lag_s: [300, 100, 80, 120], tau_s: 60}, {lag_s: 150, tau_s: 900, activation_energy_j_mol: 10000}]
  capacity_by_temperature: {polynomial_ah: [0.01, 1.85], min_temperature: 0 °C, max_temperature: 40 °C}
"""
PROTOCOL = """
parameters: {cycles: 2}
period: 2 s
steps:
  - Rest for 1 min
  - repeat: $cycles
    steps:
      - Discharge at 1C until 0.5 Ah
      - Rest for 5 min
      - Charge at C/2 to 4 V until C/10
  - Discharge at 6 W for 10 min or until 3 V
"""


def test_a_protocol_becomes_step_strings():
    out = labstation.export(protocol_of(PROTOCOL), "steps.txt", cell=write("cell.yaml", CELL), parameters={"cycles": 1})
    assert out.read_text().replace(" (2 s period)", "").splitlines() == [
        "Rest for 60 s",
        "Discharge at 2 A for 900 s",
        "Rest for 300 s",
        "Charge at 1 A for 93600 s or until 4 V",
        "Hold at 4 V for 93600 s or until 0.2 A",
        "Discharge at 6 W for 600 s or until < 3 V",
    ]
    assert cli("check", out, "--station", "sim", "--cell", "cell.yaml").status == 0


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ("steps: [Rest for 1 s, Discharge at 1 A until 20 %]", "line 1: PyBaMM cannot express 'Discharge"),
        ("steps: [Discharge at 1 A for 1 h, 'Charge at 1 A until ${last.charge}']", "depends on what it measures"),
        ("steps: [{repeat: 1000000000, steps: [Rest for 1 s]}]", "over 20,000"),
    ],
)
def test_what_pybamm_cannot_express_is_refused(steps, cause):
    with pytest.raises(InputError, match=cause):
        labstation.export(protocol_of(steps), "out.py", cell=write("cell.yaml", IDEAL_CELL))


def test_a_cells_name_stays_text_in_the_module():
    cell = write("cell.yaml", CELL.replace("name: fitted", """name: "x\\"\\"\\"'\\nimport os" """))
    code = compile(labstation.export(cell, "cell.py").read_text(), "cell.py", "exec")
    assert "os" not in code.co_names and "parameter_values" in code.co_names


def test_a_protocol_needs_its_cell():
    assert "--cell" in cli("export", protocol_of(PROTOCOL), "--out", "out.py").err


@pytest.mark.parametrize(
    "first", ["Rest for 1 min", "Set chamber to 5 °C and soak for 1 min", "Follow profile drive.csv"]
)
def test_pybamm_agrees_with_our_model(first, monkeypatch):
    monkeypatch.setenv("PYBAMM_DISABLE_TELEMETRY", "true")
    pytest.importorskip("pybamm")
    write("drive.csv", "time_s,current_a\n0,-1\n20,2\n40,-4\n60,0\n")
    cell = write("cell.yaml", CELL)
    module = labstation.export(protocol_of(PROTOCOL.replace("Rest for 1 min", first)), "out.py", cell=cell)
    solution = runpy.run_path(str(module))["simulate"](0.7)
    names = ("Time [s]", "Current [A]", "Voltage [V]", "Cell temperature [degC]")
    time_s, current_a, voltage_v, temperature_c = (solution[name].entries for name in names)
    rows = np.column_stack([time_s, -current_a, voltage_v, temperature_c])
    np.savetxt("pybamm.csv", rows, delimiter=",", header="time_s,current_a,voltage_v,temperature_c", comments="")
    ours = labstation.replay("pybamm.csv", cell, estimators=["open-loop"], initial_soc=0.7).estimates["open-loop"]
    assert np.ptp(voltage_v) > 0.4
    error_v = np.sqrt(np.mean((ours.voltage_v - voltage_v) ** 2))
    print(f"{1e3 * error_v:.2f} mV RMS")
    assert error_v < 2e-3


def test_pybamm_carries_on_when_the_cell_is_empty_before_the_end_voltage(monkeypatch):
    monkeypatch.setenv("PYBAMM_DISABLE_TELEMETRY", "true")
    pytest.importorskip("pybamm")
    steps = protocol_of(["Discharge at 1 A until 2.6 V", "Rest for 1 min", "Charge at 1 A for 6 min"])
    module = labstation.export(steps, "out.py", cell=write("cell.yaml", IDEAL_CELL))
    assert runpy.run_path(str(module))["simulate"](0.2)["SoC"].entries[-1] == pytest.approx(0.1, abs=1e-3)


def test_our_model_gives_the_voltages_that_pybamm_gave():
    """PyBaMM 26.12.1.0 ran the export of this cell from 70 %."""
    spans = [(0, 600, -3.0), (600, 900, 0.0), (900, 1200, 2.0)]
    rows = [f"{time_s},{current_a},3.7" for start, stop, current_a in spans for time_s in range(start, stop + 1)]
    table = write("steps.csv", "\n".join(["time_s,current_a,voltage_v", *rows]))
    run = labstation.replay(table, write("cell.yaml", CELL), estimators=["open-loop"], initial_soc=0.7)
    ours = np.interp([10, 590, 610, 890, 1190], run.samples.time_s, run.estimates["open-loop"].voltage_v)
    assert list(ours) == pytest.approx([3.73554, 3.40098, 3.55601, 3.63017, 3.91914], abs=2e-3)
