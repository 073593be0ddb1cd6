"""Logs of a gassing battery, from the ideal gas law alone."""

import math
from functools import cache

import numpy as np

ATMOSPHERE_PA = 101_325.0
# 100 ml, R, and 12.01 g of water for each mole of gas.
G_PER_PA_K = 100e-6 / 8.314462 * 12.01


@cache
def _truth(mg_h, hours, open_pa, reseat_pa, vent_tau_s, start_pa, leak_time_s):
    time_s = np.arange(0.0, hours * 3600 + 1)
    kelvin = 298.15 + 15 * np.sin(np.pi * time_s / time_s[-1] * 3) ** 2
    # Charges of 3 h, in which the rate rises, alternate with rests of 1 h.
    phase_h = time_s / 3600 % 4
    made_g = mg_h / 3.6e6 * np.where(phase_h < 3, 0.5 + phase_h / 3, 0.0)
    gas, is_open, rows = (ATMOSPHERE_PA + start_pa) / kelvin[0], False, []
    for now_k, gain in zip(kelvin.tolist(), (made_g / G_PER_PA_K).tolist(), strict=True):
        gauge_pa = gas * now_k - ATMOSPHERE_PA
        is_open = gauge_pa > reseat_pa if is_open else gauge_pa >= open_pa
        rows.append((gauge_pa, is_open))
        gas += gain + gauge_pa / now_k * math.expm1(-int(is_open) / vent_tau_s - 1 / leak_time_s)
    return time_s, kelvin - 273.15, *np.array(rows).T, made_g.sum()


def pressure_log(
    mg_h=15.0,
    hours=12,
    period_s=1.0,
    open_pa=13_800,
    reseat_pa=3500,
    vent_tau_s=2.0,
    noise_pa=10.0,
    thermometer_lag_s=0.0,
    start_pa=0.0,
    leak_time_s=math.inf,
):
    """The columns of a log through three swings of 15 K, and the grams of water that were lost."""
    fine_s, celsius, gauge_pa, is_open, lost_g = _truth(
        mg_h, hours, open_pa, reseat_pa, vent_tau_s, start_pa, leak_time_s
    )
    time_s, random = np.arange(0.0, fine_s[-1] + period_s / 2, period_s), np.random.default_rng(1)
    return {
        "time_s": time_s,
        "pressure_pa": np.interp(time_s, fine_s, gauge_pa) + random.normal(0, noise_pa, len(time_s)),
        "temperature_c": np.interp(time_s - thermometer_lag_s, fine_s, celsius)
        + random.normal(0, noise_pa / 500, len(time_s)),
        "valve_open": is_open[time_s.astype(int)],
    }, lost_g
