"""Dey 2014, section IV: a square wave of 5 A on an LG M50, with SOC 20 points low and diffusivity halved."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from benchmarks.papers.common import Columns, Table, cell_like, estimate, noisy, pulses, simulate

REDUCED = ("recorded_intervals: 20", "reduced: true")
_TWO_SPHERES = ("recorded_intervals: 20", "reduced: false")
_HALVED = (("3.3e-14", "1.65e-14"), ("4e-15", "2e-15"))
_GROWTH_OHM_S = 0.5e-6
SOCS = (0.3, 0.5, 0.7, 0.9)


class Errors(NamedTuple):
    """The first is when SOC comes within 2 points for good. The rest are the largest of the run's second half."""

    converged_s: float
    soc_points: float
    film_percent: float
    diffusivity_percent: float


@cache
def plant_log(soc: float, pulse_s: float, duration_s: float, dt_s: float, reduced: bool) -> Columns:
    cell = cell_like("lg-m50", REDUCED if reduced else _TWO_SPHERES)
    log = simulate(cell, soc, pulses([-5, 5], pulse_s, duration_s, dt_s), dt_s)
    return noisy(log | {"voltage_v": log["voltage_v"] + _GROWTH_OHM_S * log["time_s"] * log["current_a"]}, 0.001)


def errors(name: str, soc: float, pulse_s: float = 50, dt_s: float = 1.0, reduced: bool = True) -> Errors:
    log = plant_log(soc, pulse_s, 3000 if pulse_s == 50 else 6000, dt_s, reduced)
    settings = f"estimators: {{sliding_mode: {{film_growth_ohm_s: {_GROWTH_OHM_S / 2}}}}}"
    found = estimate(
        name, cell_like("lg-m50", REDUCED if reduced else _TWO_SPHERES, *_HALVED, add=settings), log, soc - 0.2
    )
    time_s, points = log["time_s"], 100 * abs(found["soc"] - log["true_soc"])
    late = time_s >= time_s[-1] / 2
    film, diffusivity = found["film_ohm"] / (0.01 + _GROWTH_OHM_S * time_s), found["diffusivity_m2_s"] / 3.3e-14
    return Errors(
        time_s[points > 2][-1], points[late].max(), *(100 * abs(r[late] - 1).max() for r in (film, diffusivity))
    )


def tables() -> Iterator[Table]:
    cases = [
        ("The paper's reduced cell", "sliding-mode", 50, True),
        ("The same, film by eq. 10", "sliding-mode:sliding-film", 50, True),
        ("The same, diffusivity by eq. 8's regression", "sliding-mode:pade", 50, True),
        ("That regression with 500 s pulses", "sliding-mode:pade", 500, True),
        ("Diffusion in both electrodes", "sliding-mode", 50, False),
    ]
    rows = []
    for label, name, pulse_s, reduced in cases:
        worst = np.max([errors(name, soc, pulse_s, reduced=reduced) for soc in SOCS], axis=0)
        rows.append((label, name, f"{worst[0]:.0f}", *(f"{value:.1f}" for value in worst[1:])))
    yield Table(
        "Dey, figures 4 and 5: worst of four SOCs, errors in the second half (the paper gives only plots)",
        ("Case", "Estimator", "Within 2 points (s)", "SOC (points)", "Film (%)", "Diffusivity (%)"),
        rows,
    )
