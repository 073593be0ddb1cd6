"""A CCCV cycle with chamber and valve on each shipped station, on the wire, against the simulator in process.

    python benchmarks/wire_cycle.py [STATION]...

Each takes about two minutes, as the wire runs in real time.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import labstation
from labstation.hardware.config.station import load_station

CELL = """
name: small
chemistry: li-ion
capacity: 20 mAh
charge_voltage: 4.2 V
discharge_voltage: 3.0 V
limits: {min_voltage: 2.5 V, max_voltage: 4.3 V, max_charge_current: 1 A, max_discharge_current: 1 A}
model: {soc: [0, 0.1, 0.9, 1], ocv_v: [3.0, 3.45, 4.05, 4.2], r0_ohm: 0.1, rc: [{r_ohm: 0.05, tau_s: 5}]}
simulation: {surface_lag: 0 s}
"""
ELECTRICAL = [
    "Charge at 0.8 A until 4.1 V",
    "Hold at 4.1 V until 0.1 A",
    "Rest for 5 s",
    "Discharge at 0.8 A until 3.7 V",
    "Hold at 3.7 V until 0.2 A",
]


def compare(name: str, folder: Path) -> None:
    has, cell = load_station(name).instruments, folder / "cell.yaml"
    cell.write_text(CELL, encoding="utf-8")
    steps = ["Set chamber to 30 °C"] * bool(has.chamber) + ["Open valve"] * bool(has.valve)
    protocol = {"name": "cycle", "period": "0.1 s", "steps": steps + ELECTRICAL + ["Close valve"] * bool(has.valve)}
    inside = labstation.run(protocol, "sim", cell, out=folder / "inside.h5")
    with labstation.simulate(name, cell) as simulation:
        wire = labstation.run(protocol, simulation.station, cell, out=folder / "wire.h5")
        truth = simulation.state()
    print(f"{name}: {wire.status}; abuses: {truth['abuses'] or 'none'}")
    for column, true_ah in (("charge_ah", truth["charged_ah"]), ("discharge_ah", truth["discharged_ah"])):
        on_wire, in_process = (run.samples[column].iloc[-1] for run in (wire, inside))
        print(f"  {column}: {on_wire / in_process - 1:+.2%} from in process, {on_wire / true_ah - 1:+.2%} from true")
    errors_v = []
    for step in range(len(steps) + 1, len(steps) + len(ELECTRICAL) + 1):
        ours, theirs = (run.samples[run.samples.step == step] for run in (wire, inside))
        # Against charge passed, or time in a rest, since switching takes time on the wire.
        by = "time_s" if step == len(steps) + 3 else "ah"
        along = [abs(each[by] - each[by].iloc[0]) for each in (ours, theirs)]
        errors_v += list(ours.voltage_v - np.interp(along[0], along[1], theirs.voltage_v))
    print(f"  voltage: {1e3 * np.sqrt(np.mean(np.square(errors_v))):.1f} mV RMS")


if __name__ == "__main__":
    for station in sys.argv[1:] or ["cao-rack", "budget-bench", "coin-cell-bench"]:
        with tempfile.TemporaryDirectory() as temporary:
            compare(station, Path(temporary))
