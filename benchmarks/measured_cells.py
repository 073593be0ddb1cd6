"""Fit the measured cells from their characterisation files, and score the model and `ekf` on their other files.

    python benchmarks/measured_cells.py [FOLDER]

FOLDER holds the public data sets, by default in ../shared/data. The exit status is 1 if a target is missed.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import labstation
from labstation.cells.definition import load_cell
from labstation.estimators.bank import Bank

CHANNELS = ("time_s", "current_a", "voltage_v", "temperature_c")
SETTLING_S = 600
CELLS = {
    "panasonic": ("li-ion", 2.9, 2.45, 4.25, "cells/panasonic_18650pf", ["c20_25c", "hppc_25c", "hppc_0c"]),
    "a123": ("lfp", 2.5, 1.9, 3.7, "cells/a123_26650_lfp", ["ocv_discharge_25c", "ocv_charge_25c", "dynamic20_25c"]),
    "lead-acid": ("lead-acid", 17, 10.2, 14.8, "lead_acid", ["17ah_discharge_0p5a", "17ah_cycles_3a_to_1p5a"]),
}
missed = []


def target(what, value, most):
    print(f"  {what}: {value:.2f} (at most {most})")
    if not value <= most:
        missed.append(what)


def fitted(name, data, scratch, files=None):
    """From the smallest cell file. Returns the cell, the folder of its data and the time taken."""
    chemistry, ah, low_v, high_v, folder, usual = CELLS[name]
    limits = f"min_voltage: {low_v} V, max_voltage: {high_v} V, max_charge_current: 3 A, max_discharge_current: 20 A"
    base, out = scratch / "base.yaml", scratch / f"{name}-{len(files or usual)}.yaml"
    base.write_text(f"name: {name}\nchemistry: {chemistry}\ncapacity: {ah} Ah\nlimits: {{{limits}}}\n")
    started = time.perf_counter()
    labstation.fit([data / folder / f"{file}.csv" for file in files or usual], base, out)
    return load_cell(out), data / folder, time.perf_counter() - started


def estimate(name, cell, log, guess):
    bank = Bank([name], cell, CHANNELS, guess)
    outputs = bank.run(log.reindex(columns=CHANNELS).to_numpy())
    return pd.DataFrame(outputs, columns=[column.partition("/")[2] for column in bank.columns], index=log.index)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def open_loop_mv(cell, log):
    return 1e3 * rms(estimate("open-loop", cell, log, 1.0).voltage_v - log.voltage_v)


def score(cell, log, guess, entry=1.0, offset_c=0.0):
    """RMS and worst error, the share within three `soc_std`, and the median of that, in points."""
    truth = 1 + (log.ah - log.ah.iloc[0]) / cell.slow_capacity_ah
    log = log[(truth <= entry).cummax()]
    found = estimate("ekf", cell, log.assign(current_a=log.current_a + offset_c * cell.capacity), guess)
    counted = log.time_s >= log.time_s.iloc[0] + SETTLING_S
    errors, stds = 100 * (found.soc - truth[log.index])[counted].abs(), 100 * found.soc_std[counted]
    return rms(errors), errors.max(), 100 * (errors <= 3 * stds).mean(), stds.median()


def panasonic(data, scratch):
    cell, folder, seconds = fitted("panasonic", data, scratch)
    lines = []
    for file in sorted(folder.glob("drive_*.csv")):
        log = pd.read_csv(file)
        millivolts = open_loop_mv(cell, log)
        for start, guess, entry in (("full", 0.79, 1.0), ("70 %", 0.5, 0.7)):
            scores = score(cell, log, guess, entry)
            growth = max(score(cell, log, guess, entry, offset)[1] for offset in (0.01, -0.01)) - scores[1]
            lines.append((file.stem, file.stem.endswith("_25c"), millivolts, start, *scores, growth))
    names = ["file", "warm", "open_loop_mv", "start", "rms", "worst", "within_3_std", "median_std", "offset_adds"]
    table = pd.DataFrame(lines, columns=names)
    print("Panasonic NCR18650PF\n" + table.drop(columns="warm").round(2).to_string(index=False))
    target("seconds to fit", seconds, 20)
    for label, is_warm, bounds in (("25 °C", True, (15, 1, 2)), ("10 and 0 °C", False, (35, 2, 3))):
        own = table[table.warm == is_warm]
        target(f"mean open-loop RMS at {label} / mV", own.open_loop_mv.mean(), bounds[0])
        target(f"largest RMS of SOC at {label} / points", own.rms.max(), bounds[1])
        target(f"worst SOC at {label} / points", own.worst.max(), bounds[2])
    target("growth of the worst with an offset of C/100 either way / points", table.offset_adds.max(), 1)
    target("time outside three soc_std / %", 100 - table.within_3_std.min(), 5)
    target("largest median soc_std / points", table.median_std.max(), 2)

    log = pd.read_csv(folder / "drive_la92_25c.csv")
    aged = estimate("ekf", cell, log.assign(current_a=0.85 * log.current_a), 0.79).iloc[-1]
    health = f"{aged.capacity_health:.2f} by capacity and {aged.resistance_health:.2f} by resistance"
    print(f"  with the current scaled as in a cell of 85 % health: {health}")
    started = time.process_time()
    estimate("ekf", cell, log, 0.79)
    print(f"  cost of ekf at one row a second: {1e6 * (time.process_time() - started) / len(log):.1f} µs a row")


def a123(data, scratch):
    cell, folder, _ = fitted("a123", data, scratch)
    log = pd.read_csv(folder / "drive_udds_25c.csv")
    print(f"\nA123 LFP, UDDS: open loop {open_loop_mv(cell, log):.1f} mV RMS")
    full, entered = score(cell, log, 0.79), score(cell, log, 0.5, 0.7)
    target("RMS of SOC from full / points", full[0], 3)
    target("time outside three soc_std from full / %", 100 - full[2], 5)
    print(f"  entered on the plateau at 70 %: {entered[0]:.1f} points RMS, {entered[2]:.0f} % within three soc_std")


def lead_acid(data, scratch):
    """There is no true SOC. The battery is full after each charge, so that is where the estimators are compared."""
    for files in (None, ["17ah_discharge_0p5a"]):
        cell, folder, _ = fitted("lead-acid", data, scratch, files)
        log = pd.read_csv(folder / "17ah_cycles_3a_to_1p5a.csv")
        is_discharge = log.current_a < -1
        since_charge = (log.voltage_v > 14).cumsum()
        starts = log[is_discharge].groupby(since_charge[is_discharge]).head(1).index
        truth = 1 + (log.current_a * log.time_s.diff() / 3600).where(is_discharge).groupby(since_charge).cumsum() / (
            cell.slow_capacity_ah
        )
        which = "the slow discharge alone" if files else "both files, so not held out"
        print(f"\nLead-acid cycles, fitted from {which}: open loop {open_loop_mv(cell, log):.0f} mV RMS")
        for name in ("ekf", "ekf-cv", "coulomb", "coulomb:plain"):
            soc = estimate(name, cell, log, 1.0).soc
            error = 100 * rms((soc - truth.clip(lower=0))[is_discharge].dropna())
            print(f"  {name:<14} {error:5.1f} points RMS on discharge; when full: {soc[starts].round(2).tolist()}")


def main():
    data = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).resolve().parents[2] / "shared" / "data"
    if not (data / "cells").is_dir():
        sys.exit(f"The measured data is not in {data}. Name its folder.")
    with tempfile.TemporaryDirectory() as scratch:
        for cell in (panasonic, a123, lead_acid):
            cell(data, Path(scratch))
    sys.exit(f"Missed: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
