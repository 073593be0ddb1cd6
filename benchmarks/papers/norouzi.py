"""Norouzi 2018, chapter 6: current from voltage, with and without a resistor of 0.5 ohm."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

from benchmarks.papers.common import Columns, Table, cell_like, estimate, noisy, pulses, rms, shown, simulate
from labstation.cells.definition import Cell

R0_OHM = {"lco1": 0.0591, "lco2": 0.1246, "lfp1": 0.0402, "lfp2": 0.0234}


def cell(name: str, resistor_ohm: float, r0_ratio: float = 1.0) -> Cell:
    edit = (f"r0_ohm: {R0_OHM[name]}", f"r0_ohm: {R0_OHM[name] * r0_ratio}")
    return cell_like(f"norouzi-{name}", edit, add=f"series_resistor: {resistor_ohm} Ohm")


@cache
def plant_log(name: str, resistor_ohm: float) -> Columns:
    return simulate(cell(name, resistor_ohm), 0.5, pulses([0, 2, -1, 3, -3, 1, -2, 0], 10, 8 * 3600))


def current_error_a(name: str, resistor_ohm: float, noise_v: float, r0_ratio: float = 1.0) -> float:
    log = plant_log(name, resistor_ohm)
    estimates = estimate("unknown-input", cell(name, resistor_ohm, r0_ratio), noisy(log, noise_v), 0.5)
    return rms(estimates["current_a"] - log["current_a"])


def points_left(name: str, resistor_ohm: float) -> float:
    """Of a first guess that is 10 points high, after 8 h."""
    log = plant_log(name, resistor_ohm)
    return float(100 * (estimate("unknown-input", cell(name, resistor_ohm), log, 0.6)["soc"] - log["true_soc"])[-1])


def tables() -> Iterator[Table]:
    yield Table(
        "Norouzi, chapter 6: RMS error of the current in mA, without / with the resistor (the thesis gives only plots)",
        ("Cell", "0.1 mV of noise", "1 mV", "1 mV, R0 10 % high", "Points left of 10 after 8 h"),
        [
            (
                name.upper(),
                *(
                    shown([1e3 * current_error_a(name, ohms, *case) for ohms in (0.0, 0.5)], ".3g")
                    for case in ((1e-4, 1.0), (1e-3, 1.0), (1e-3, 1.1))
                ),
                shown([points_left(name, ohms) for ohms in (0.0, 0.5)]),
            )
            for name in R0_OHM
        ],
    )
