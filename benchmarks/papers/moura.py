"""Moura 2012, section V: both identifiers, on the paper's reduced model of an LG M50."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np

from benchmarks.papers.common import Columns, Table, cell_like, estimate, noisy, pulses, rms, shown, simulate
from benchmarks.papers.dey import REDUCED

_DIFFUSION_S = 5.86e-6**2 / 3.3e-14
RATIOS = ((1.0, 1.0), (0.5, 1.0), (0.5, 2.0), (2.0, 0.7))
PARAMETERS = ("positive", "negative", "film")


def swapping(eps: float, q: float) -> tuple[float, float]:
    """The estimates at t = 1.5, from (5, 0), on a cell whose true coefficients are these."""
    plant = cell_like("lg-m50", ("3.3e-14", f"{3.3e-14 * eps}"), ("5.1532 Ah", f"{5.1532 / (eps * q)} Ah"))
    dt_s = _DIFFUSION_S / 1000
    log = simulate(plant, 0.5, pulses([-5, 0, 5, 0], 100 * dt_s, 1500 * dt_s, dt_s), dt_s)
    settings = "estimators: {swapping_identifier: {first_diffusion_ratio: 5, first_input_ratio: 0}}"
    found = estimate("swapping-identifier", cell_like("lg-m50", add=settings), log, 0.5)
    return found["diffusion_ratio"][-1], found["input_ratio"][-1]


@cache
def output_log(c_rate: float) -> Columns:
    shape = np.array([0, 0.25, -0.5, 1, -0.25, 0.5, -1, 0.1, -0.1, 0.75, -0.75, 0])
    return simulate(cell_like("lg-m50", REDUCED), 0.7, pulses(list(-5 * c_rate * shape), 10, 1117))


def output(log: Columns, seed: int, first_soc: float = 0.7) -> dict[str, float]:
    """From thetas of 0.75, 2 and 3 times the truth: each over its truth, its flag, and the voltage's error."""
    edits = ("10.1255 A", f"{10.1255 / 0.75} A"), ("1.14051 A", f"{1.14051 / 2} A"), ("10 mOhm", "30 mOhm")
    found = estimate("output-identifier", cell_like("lg-m50", REDUCED, *edits), noisy(log, 0.002, seed=seed), first_soc)
    late = log["time_s"] > log["time_s"][-1] / 2
    return {
        "positive": 0.75 / found["positive_rate_ratio"][-1],
        "negative": 2 / found["negative_rate_ratio"][-1],
        "film": found["film_ohm"][-1] / 0.01,
        "error_mv": 1e3 * rms((found["voltage_v"] - log["voltage_v"])[late]),
    } | {f"{name}_identified": found[f"{name}_identified"][-1] for name in PARAMETERS}


def tables() -> Iterator[Table]:
    yield Table(
        "Moura, figure 3: the swapping identifier's eps / q at t = 1.5, from 5 / 0",
        ("Truth", "Paper", "Ours"),
        [(shown(r, "g"), "1.0042 / 0.9815" if r == (1, 1) else "", shown(swapping(*r), ".4f")) for r in RATIOS],
    )
    rows = []
    for c_rate in (1, 2, 4):
        runs = [output(output_log(c_rate), seed) for seed in range(10)]
        cells = []
        for name in PARAMETERS:
            ratios, flagged = [run[name] for run in runs], sum(run[f"{name}_identified"] for run in runs)
            cells.append(f"{min(ratios):.2f} to {max(ratios):.2f} ({flagged:.0f})")
        rows.append((f"{c_rate}C", *cells, f"{max(run['error_mv'] for run in runs):.2f}"))
    yield Table(
        "Moura, figures 5 and 6: the output identifier over the truth in 10 draws (draws flagged as identified)",
        ("Peak", "theta1, positive", "theta2, negative", "theta3, film", "Voltage, RMS (mV)"),
        rows,
    )
