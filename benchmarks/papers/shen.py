"""Shen 2013, chapters 2 and 3: the Ritz model and its observers."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from benchmarks.papers.common import Columns, Table, cell_like, estimate, noisy, pulses, shown, simulate, soc_error
from labstation.cells.ritz import equations as ritz
from labstation.cells.ritz import modal
from labstation.cells.ritz.definition import RitzDefinition
from labstation.core.sample import Floats

MODEL = RitzDefinition.model_validate({})
TRAIN_A = np.append(pulses([0, 6.5, 0, -6.5], 240, 1920), np.zeros(80))
TABLE_3_3 = {
    "switched-observer:low-pass": ("4: switched, low-pass law", 0.20, 0.53),
    "switched-observer:sign": ("3: switched, sign law", 0.35, 1.12),
    "switched-observer:linear-charge": ("1: linear, charge", 4.93, 11.43),
    "switched-observer:linear-discharge": ("2: linear, discharge", 5.04, 10.12),
    "switched-observer:averaged": ("5: averaged", 10.00, 23.68),
    "lookup": ("Lookup of the terminal voltage", 19.41, 40.20),
}


def train_voltages(order: int) -> Floats:
    """The battery's voltage at each second of the pulse train, switched by the current's sign."""
    point = ritz.fixed_set_point(MODEL)
    systems = [ritz.cell_system(MODEL, order, mode, point) for mode in (ritz.CHARGE, ritz.DISCHARGE)]
    prepared = [modal.diagonalise(*system, system.drive) for system in systems]
    state, mode, volts = np.eye(systems[0].drive.size)[0] * point.acid_mol_cm3, 0, []
    for plate_a in TRAIN_A[1:] / MODEL.plates_in_parallel:
        rest_v = MODEL.ocv_intercept_v + MODEL.ocv_slope_v_cm3_mol * state[0]
        volts.append(6 * (rest_v + state[-2] - state[-1] + MODEL.contact_resistance * plate_a))
        mode = int(plate_a < 0) if plate_a else mode
        modal.step(state.copy(), state, prepared[mode], 1.0, plate_a, 0.0, 0.0)
    return np.array(volts)


@cache
def train_log() -> Columns:
    return noisy(simulate(cell_like("vrla-100ah"), MODEL.set_point_soc, TRAIN_A), 0.006)


def train_error(
    name: str, first_soc: float = MODEL.set_point_soc, after_s: float = 0.0, add: str = ""
) -> tuple[float, float]:
    log = train_log()
    if name == "lookup":
        return soc_error({"soc": 240.1579 * (log["voltage_v"] / 6 - 1.8813) / 50.7 - 0.2254}, log)
    return soc_error(estimate(name, cell_like("vrla-100ah", add=add), log, first_soc), log, after_s)


def long_discharge_errors() -> dict[str, tuple[float, float]]:
    """6.5 A from 95 % to 10 % of a battery with the curved OCV of eq. 2.5."""
    cell = cell_like("vrla-100ah", ("order: 8", "nonlinear: true"))
    log = noisy(simulate(cell, 0.95, pulses([-6.5], 10, 32_400, 10), 10), 0.006)
    names = ("switched-observer", "switched-observer:scheduled")
    return {name: soc_error(estimate(name, cell, log, 0.79), log, 650) for name in names}


def tables() -> Iterator[Table]:
    yield Table(
        "Shen, Table 3.3: SOC error on the pulse train, RMS / largest, in points",
        ("Model", "Thesis (measured)", "Ours (Ritz plant of order 8)"),
        [(label, shown(paper), shown(train_error(name))) for name, (label, *paper) in TABLE_3_3.items()],
    )
    finest = train_voltages(15)
    yield Table(
        "Shen, section 2.2: convergence of the Ritz model on the pulse train",
        ("Order", "Voltage at 479 s", "Largest gap to order 15 (mV)"),
        [
            (
                str(order or "eq. 2.20"),
                f"{(volts := train_voltages(order))[479]:.5f}",
                f"{1e3 * abs(volts - finest).max():.1f}",
            )
            for order in (0, 1, 2, 8, 10, 15)
        ],
    )
    rows = [
        ("From a guess of 79 %, after 650 s", "converges in 650 s", shown(train_error("switched-observer", 0.79, 650)))
    ]
    notes = ("right only near 56 %", "proposed, not tried")
    rows += [
        (f"95 % to 10 %, {n}", note, shown(e))
        for (n, e), note in zip(long_discharge_errors().items(), notes, strict=True)
    ]
    yield Table("Shen, figures 3.3 and 3.5: SOC error, RMS / largest, in points", ("Case", "Thesis", "Ours"), rows)
