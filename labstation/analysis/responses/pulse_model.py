"""Shen's second-order model of a cell's answer to a pulse: V/I = R_f + E/s + R_c/(tau s + 1).

E is the elastance: the volts that each ampere-second adds, which is the OCV's span over the capacity.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from labstation.core.charge import passed
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S

# Shen's filters work at 0.01 rad/s on his pulse of 240 s. Faster ones lose the capacity.
_BANDWIDTH_TIMES_PULSE = 2.4
_TAU_GRID = 25


class PulseFit(NamedTuple):
    r_f_ohm: float
    r_c_ohm: float
    tau_s: float
    elastance_v_as: float
    rest_v: float
    elastance_error_v_as: float = np.nan

    def voltage_v(self, time_s: Floats, current_a: Floats) -> Floats:
        weights = self.r_f_ohm, self.r_c_ohm, self.elastance_v_as
        return np.asarray(_responses(time_s, current_a, self.tau_s) @ np.array(weights) + self.rest_v)


@kernel
def _lagged(time_s: Floats, values: Floats, tau_s: float) -> Floats:
    """A first-order lag from rest, by the bilinear rule, for any spacing of the samples."""
    out = np.zeros(values.size)
    for row in range(1, values.size):
        half = (time_s[row] - time_s[row - 1]) / (2 * tau_s)
        out[row] = ((1 - half) * out[row - 1] + half * (values[row] + values[row - 1])) / (1 + half)
    return out


def _responses(time_s: Floats, current_a: Floats, tau_s: float) -> Floats:
    passed_as = np.cumsum(passed(time_s, current_a).ah) * HOUR_S
    return np.column_stack([current_a, _lagged(time_s, current_a, tau_s), passed_as])


def shen_fit(time_s: Floats, current_a: Floats, voltage_v: Floats, rest_v: float, pulse_s: float) -> PulseFit:
    """Shen 2013, section 4.2: linear least squares on filtered derivatives of current and voltage."""
    bandwidth = _BANDWIDTH_TIMES_PULSE / pulse_s

    def derivatives(values: Floats) -> tuple[Floats, Floats, Floats]:
        once = _lagged(time_s, values, 1 / bandwidth)
        twice = _lagged(time_s, once, 1 / bandwidth)
        thrice = _lagged(time_s, twice, 1 / bandwidth)
        return thrice, bandwidth * (twice - thrice), bandwidth**2 * (once - 2 * twice + thrice)

    _, slope, curvature = derivatives(voltage_v - rest_v)
    regressors = np.column_stack([*derivatives(current_a), -slope])
    sizes = np.maximum(np.linalg.norm(regressors, axis=0), 1e-300)
    b0, b1, b2, a1 = np.linalg.lstsq(regressors / sizes, curvature, rcond=None)[0] / sizes
    return PulseFit(b2, (b1 - b0 / a1) / a1 - b2, 1 / a1, b0 / a1, rest_v)


def voltage_fit(time_s: Floats, current_a: Floats, voltage_v: Floats, rest_v: float | None, pulse_s: float) -> PulseFit:
    """The same model, with least squares on the voltage itself. Without `rest_v`, that is fitted too."""

    def solve(log_tau: float) -> tuple[Floats, Floats, float]:
        columns = _responses(time_s, current_a, float(np.exp(log_tau)))
        if rest_v is None:
            columns = np.column_stack([columns, np.ones(len(time_s))])
        weights = np.linalg.lstsq(columns, voltage_v - (rest_v or 0.0), rcond=None)[0].astype(float)
        return columns, weights, float(np.mean((columns @ weights + (rest_v or 0.0) - voltage_v) ** 2))

    grid = np.linspace(np.log(np.median(np.diff(time_s)) + 1e-6), np.log(5 * pulse_s), _TAU_GRID)
    best = int(np.argmin([solve(log_tau)[2] for log_tau in grid]))
    bounds = sorted((grid[max(best - 1, 0)], grid[min(best + 1, _TAU_GRID - 1)]))
    log_tau = minimize_scalar(lambda x: solve(x)[2], bounds=bounds, method="bounded").x
    columns, weights, variance = solve(log_tau)
    by_tau = _lagged(time_s, current_a, float(np.exp(log_tau + 0.01))) - columns[:, 1]
    error = np.sqrt(variance) * np.linalg.norm(np.linalg.pinv(np.column_stack([columns, by_tau]))[2])
    fitted_rest_v = weights[3] if rest_v is None else rest_v
    return PulseFit(weights[0], weights[1], float(np.exp(log_tau)), weights[2], fitted_rest_v, float(error))
