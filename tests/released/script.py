"""A user's script on the public interface of release 0.1. It must keep working unchanged."""

from pathlib import Path

import labstation

Path("cell.yaml").write_text(
    """
name: my-cell
chemistry: li-ion
capacity: 2.9 Ah
limits: {min_voltage: 2.45 V, max_voltage: 4.25 V, max_charge_current: 3 A, max_discharge_current: 20 A}
"""
)
protocol = {
    "parameters": {"rate": "C/2"},
    "steps": ["Rest for 1 min", "Discharge at $rate for 6 min", "Rest for 5 min"],
}

plan = labstation.check(protocol, "sim", "cell.yaml", parameters={"rate": "1C"})
assert (len(plan.steps), round(plan.duration_s), round(plan.discharge_ah, 2)) == (3, 720, 0.29)

run = labstation.run(
    protocol, "sim", "cell.yaml", parameters={"rate": "1C"}, out="run.h5", initial_soc=0.5, sample="A1"
)
assert (run.status, run.attributes["sample"], list(run.steps.ended_by)) == ("completed", "A1", ["time"] * 3)
assert round(run.samples.ah.iloc[-1], 2) == -0.29
assert round(run.estimates["coulomb"].soc.iloc[-1], 2) == 0.4
assert labstation.status("run.h5")["state"] == "completed"

again = labstation.replay(labstation.open("run.h5"), "nmc-18650", estimators=["ekf", "coulomb"], initial_soc=0.9)
assert round(again.estimates["coulomb"].soc.iloc[-1], 2) == 0.8
assert round(labstation.analyze("capacity", "run.h5")["capacity_ah"], 2) == 0.29

labstation.export("run.h5", "run.bdf.csv")
assert labstation.import_("run.bdf.csv").samples.voltage_v.equals(run.samples.voltage_v)

try:
    labstation.run(["Charge at 9 A for 1 s"], "sim", "cell.yaml")
except labstation.InputError as error:
    refusal = str(error)
assert "max_charge_current" in refusal
