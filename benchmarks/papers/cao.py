"""Cao 2015, chapters 2 and 3. The plant is written out here, and shares no code with the filter."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from benchmarks.papers.common import Columns, Table, cell_like, estimate, noisy, pulses, shown, soc_error
from labstation.cells.definition import Cell

TRUTH = {"r0_ohm": 0.008, "r1_ohm": 0.020, "c1_f": 25e3, "r2_ohm": 0.010, "c2_f": 6e3}
PROFILES = {
    "pulses": pulses([0, -20, -20, -5, 10, -35, 0, -10, 15, -20, -5, 0], 60, 6 * 3600),
    "rests": pulses([-3.5, 0, 0, -3.5], 7200, 8 * 3600),
    "steady": pulses([-3.5], 3600, 16 * 3600),
    "cycle": pulses([-14] * 3 + [0] + [14] * 6 + [0, -14], 3600, 12 * 3600),
}


@cache
def battery() -> Cell:
    """Tables 7 and 10, with 70 Ah."""
    return cell_like(
        "agm-70ah", ("capacity: 74.054 Ah", "capacity: 70 Ah"), add="estimators: {joint_ekf: {voltage_noise: 10 mV}}"
    )


@cache
def plant_log(profile: str, varying: bool = False, capacity_ah: float = 70.0, temperature_c: float = 25.0) -> Columns:
    """From full. A charge is held to 14.3 V, and in the profile `cycle` its resistance climbs steeply above 75 %."""
    soc, slow_v, fast_v, rows = 1.0, 0.0, 0.0, []
    slow, fast = (-math.expm1(-1 / (TRUTH[f"r{n}_ohm"] * TRUTH[f"c{n}_f"])) for n in (1, 2))
    for time_s, current_a in enumerate(PROFILES[profile].tolist()):
        factor = 1 + 4 * (soc - 0.55) ** 2 if varying else 1.0
        r0_ohm, r1_ohm, r2_ohm = (TRUTH[f"r{n}_ohm"] * factor for n in range(3))
        if profile == "cycle" and current_a > 0:
            r2_ohm += 0.6 * max(soc - 0.75, 0.0) ** 2 / (1.001 - soc)
        ocv_v = ((((7.134 * soc - 21.21) * soc + 24.36) * soc - 13.44) * soc + 5.086) * soc + 11.05
        slow_v, fast_v = slow_v * (1 - slow), fast_v * (1 - fast)
        ohms = r0_ohm + r1_ohm * slow + r2_ohm * fast
        current_a = min(current_a, (14.3 - ocv_v - slow_v - fast_v) / ohms)
        voltage_v = ocv_v + slow_v + fast_v + ohms * current_a
        slow_v, fast_v = slow_v + r1_ohm * slow * current_a, fast_v + r2_ohm * fast * current_a
        soc += current_a / (capacity_ah * 3600)
        rows.append((time_s, current_a, voltage_v, temperature_c, soc))
    return dict(zip(("time_s", "current_a", "voltage_v", "temperature_c", "true_soc"), np.array(rows).T, strict=True))


def draws(name: str, log: Columns) -> list[Columns]:
    return [estimate(name, battery(), noisy(log, 0.005, 0.01, seed), 0.79) for seed in range(10)]


def worst_error(name: str, log: Columns) -> float:
    return max(soc_error(estimates, log, 600)[1] for estimates in draws(name, log))


def parameter_errors() -> list[float]:
    ends = draws("joint-ekf", plant_log("pulses"))
    return [max(abs(end[name][-1] / truth - 1) for end in ends) for name, truth in TRUTH.items()]


def cold_log() -> Columns:
    return plant_log("pulses", capacity_ah=70 * 54.178 / 74.054, temperature_c=-15.0)


def tables() -> Iterator[Table]:
    cases = [
        ("Pulses, parameters fixed at Table 10", "joint-ekf:frozen", plant_log("pulses"), "large"),
        ("Pulses", "joint-ekf", plant_log("pulses"), "under 3"),
        ("Pulses, resistances varying with SOC", "joint-ekf", plant_log("pulses", True), "under 3"),
        ("Discharges and a rest, varying", "joint-ekf", plant_log("rests", True), "under 3"),
        ("16 h at 3.5 A, varying", "joint-ekf", plant_log("steady", True), "under 3"),
        ("A cycle through CV", "joint-ekf", plant_log("cycle"), "very large"),
        ("A cycle through CV", "ekf-cv", plant_log("cycle"), "under 5"),
        ("Pulses at -15 °C", "joint-ekf", cold_log(), "over 5, when hot"),
        ("Pulses at -15 °C", "ekf-cv", cold_log(), "under 2"),
    ]
    rows = [(label, name, paper, f"{worst_error(name, log):.2f}") for label, name, log, paper in cases]
    rows.append(
        ("R0, R1, C1, R2, C2 after the pulses (%)", "joint-ekf", "", shown(100 * np.array(parameter_errors()), ".1f"))
    )
    yield Table(
        "Cao, sections 2.5 and 3.3: largest SOC error after 600 s in points, from a guess of 79 %, worst of 10 draws",
        ("Case", "Estimator", "Thesis (measured)", "Ours (simulated)"),
        rows,
    )
