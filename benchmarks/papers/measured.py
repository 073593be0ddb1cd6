"""The papers' methods on measured cells, with models that `fit` makes from other files of the same cells."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import labstation
from benchmarks.papers.common import Columns, Table, estimate, rms, shown, soc_error
from labstation.cells.definition import Cell, load_cell

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
_PANASONIC = DATA / "cells" / "panasonic_18650pf"
_DRIVES = ("us06_25c", "la92_25c", "mixed2_25c", "la92_10c", "udds_0c")
_LEAD_ACID = """
name: lead-17ah
chemistry: lead-acid
capacity: 17 Ah
charge_voltage: 14.5 V
limits: {min_voltage: 10.2 V, max_voltage: 14.8 V, max_charge_current: 5 A, max_discharge_current: 17 A}
"""


def _read(path: Path) -> Columns:
    """With the net charge, from which the truth is made. The cycler's own count is left out."""
    log = {str(name): values.to_numpy(float) for name, values in pd.read_csv(path).items() if name != "ah"}
    moved_as = np.diff(log["time_s"]) * (log["current_a"][1:] + log["current_a"][:-1]) / 2
    return log | {"true_ah": np.append(0.0, np.cumsum(moved_as)) / 3600}


def _fitted(files: list[Path], base: Path | str, out: Path) -> Cell:
    labstation.fit(files, base, out)
    return load_cell(out)


def _drive_cycles(cell: Cell) -> Table:
    logs = [_read(_PANASONIC / f"drive_{name}.csv") for name in _DRIVES]
    logs = [log | {"true_soc": 1 + log["true_ah"] / cell.slow_capacity_ah} for log in logs]
    rows = [
        (name, *(shown(soc_error(estimate(name, cell, log, 0.79), log, 600), ".1f") for log in logs))
        for name in ("ekf", "joint-ekf", "ekf-cv", "sliding-mode", "unknown-input")
    ]
    currents = (
        rms(estimate("unknown-input", cell, log, 1.0)["current_a"] - log["current_a"]) / rms(log["current_a"])
        for log in logs
    )
    rows.append(("its current, from a true start (% RMS)", *(f"{100 * error:.0f}" for error in currents)))
    return Table(
        "Panasonic 18650PF from full, guessed at 79 %: RMS / largest error after 600 s, in points",
        ("Estimator", *_DRIVES),
        rows,
    )


def _lead_acid_cycles(cell: Cell) -> Table:
    """Gassing hides the truth on charge. So it is counted from the end of each charge, and scored until the next."""
    log = _read(DATA / "lead_acid" / "17ah_cycles_3a_to_1p5a.csv")
    rows_so_far, charging = np.arange(log["time_s"].size), log["current_a"] > 0.05
    last_charge = np.maximum.accumulate(np.where(charging, rows_so_far, 0))
    truth = 1 + (log["true_ah"] - log["true_ah"][last_charge]) / cell.slow_capacity_ah
    scored = ~charging & (truth < 0.99) & (log["time_s"] > 600)
    rows = []
    for name in ("ekf", "ekf-cv", "joint-ekf", "switched-observer", "unknown-input", "coulomb:plain"):
        errors = []
        for first_soc in (1.0, 0.79):
            points = 100 * (estimate(name, cell, log, first_soc)["soc"] - truth)[scored]
            errors.append(shown([rms(points), abs(points).max()], ".1f"))
        rows.append((name, *errors))
    return Table(
        "17 Ah lead-acid, five discharges: RMS / largest error, in points",
        ("Estimator", "True start", "Guess of 79 %"),
        rows,
    )


def tables() -> Iterator[Table]:
    if not DATA.is_dir():
        yield Table("Measured cells", ("skipped",), [("the measured data are not beside the checkout",)])
        return
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [_PANASONIC / f"{test}.csv" for test in ("c20_25c", "hppc_25c", "hppc_0c")]
        yield _drive_cycles(_fitted(files, "nmc-18650", folder / "panasonic.yaml"))
        (folder / "base.yaml").write_text(_LEAD_ACID)
        files = [DATA / "lead_acid" / "17ah_discharge_0p5a.csv"]
        yield _lead_acid_cycles(_fitted(files, folder / "base.yaml", folder / "lead.yaml"))
