"""Three ways from one pulse and its rest to D/R², the rate of diffusion in a spherical particle."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal, special

from labstation.core.sample import Floats

_EVEN_POINTS = 2700
# D t / R² over one pulse. Below this range only the square root of time is seen, and above it no transient.
_PULSE_TIMES = (1e-3, 10.0)
_GRID_POINTS = 25
# Residuals of a real cell are smooth, and so say no more than about this many independent points would.
_LEAST_INDEPENDENT_POINTS = 30
_WIDEST_INTERVAL = 10.0


class Titration(NamedTuple):
    """One pulse and the rest after it. Time counts from the start of the pulse."""

    time_s: Floats
    voltage_v: Floats
    loaded: np.ndarray
    rest_v: float
    """Just before the pulse."""
    current_a: float
    length_s: float
    earlier: Floats
    """The time and the size of each earlier step of the current."""
    slack_s: float
    """By how much the edges may really have come later, as the log cannot tell."""

    def rms_v(self, model_v: Floats, rows: np.ndarray | slice) -> float:
        """Each sample counts for its share of the time, so that dense logging at the edges does not."""
        return float(np.sqrt(np.average((model_v - self.voltage_v)[rows] ** 2, weights=_shares_s(self.time_s)[rows])))


class Estimate(NamedTuple):
    rate_per_s: float
    """NaN where it is not identified."""
    model_v: Floats
    late_s: float = 0.0
    """How much of the slack the fit found to be real."""


def _shares_s(time_s: Floats) -> Floats:
    return np.maximum(np.gradient(time_s), 1e-9)


def classic(pulse: Titration, late_s: float) -> Estimate:
    """Weppner and Huggins's formula from four voltages, as in equations 1.5 and 1.9 of Shen 2013."""
    first_v, last_v = pulse.voltage_v[pulse.loaded][[0, -1]]
    # The first sample already holds some diffusion, which is taken back along the formula's own square root.
    share = math.sqrt(max(pulse.time_s[0] - late_s, 0.0) / pulse.length_s)
    first_v = (first_v - share * last_v) / (1 - share)
    model_v = first_v + (last_v - first_v) * np.sqrt(np.maximum(pulse.time_s, 0) / pulse.length_s)
    settled_v = pulse.voltage_v[-1] - pulse.rest_v
    if pulse.loaded[-1] or min(settled_v * pulse.current_a, (last_v - first_v) * pulse.current_a) <= 0:
        return Estimate(math.nan, model_v)
    return Estimate(4 / (9 * math.pi * pulse.length_s) * (settled_v / (last_v - first_v)) ** 2, model_v)


def least_squares(pulse: Titration, bandwidth_per_s: float) -> Estimate:
    """Shen's LS-GITT: a regression on filtered signals for V/I = (b2 s² + b1 s + b0) / (s² + a1 s)."""
    step_s = pulse.time_s[-1] / _EVEN_POINTS
    even_s = step_s * np.arange(1, _EVEN_POINTS + 1)
    is_on = even_s <= pulse.length_s * (1 + 1e-9)
    even_v = np.zeros(_EVEN_POINTS)
    for part, rows in ((is_on, pulse.loaded), (~is_on, ~pulse.loaded)):
        even_v[part] = np.interp(even_s[part], pulse.time_s[rows], pulse.voltage_v[rows]) if rows.any() else 0.0
    even_v -= pulse.rest_v

    def filtered(values: Floats, order: int) -> Floats:
        """s^order / (s + bandwidth)³ as three bilinear sections, with time in units of the filter's own."""
        for section in range(3):
            values = signal.lfilter(
                *signal.bilinear([1, 0] if section < order else [1], [1, 1], 1 / (step_s * bandwidth_per_s)), values
            )
        return values

    regressors = np.column_stack([*(filtered(is_on * 1.0, order) for order in range(3)), -filtered(even_v, 1)])
    b0, b1, b2, a1 = np.linalg.lstsq(regressors, filtered(even_v, 2), rcond=None)[0]
    if not a1 > 0:
        return Estimate(math.nan, np.full_like(pulse.time_s, np.nan))

    def step_response(since_s: Floats) -> Floats:
        time = np.maximum(since_s, 0) * bandwidth_per_s
        return np.asarray(b0 / a1 * time - (b1 / a1 - b0 / a1**2 - b2) * np.expm1(-a1 * time))

    moved_v = step_response(pulse.time_s) - step_response(pulse.time_s - pulse.length_s)
    return Estimate(a1 * bandwidth_per_s / 35, pulse.rest_v + b2 * pulse.loaded + moved_v)


@cache
def _excess_table() -> tuple[Floats, Floats]:
    roots = np.array(
        [optimize.brentq(lambda x: math.tan(x) - x, n * math.pi, (n + 0.4999) * math.pi) for n in range(1, 13)]
    )
    root_time = np.linspace(0, 1, 4001)
    time = root_time**2
    early = np.exp(time) * special.erfc(-root_time) - 1 - 3 * time
    late = 0.2 - 2 * np.exp(-time[:, None] * roots**2) @ roots**-2.0
    return root_time, np.where(time < 0.02, early, late)


def surface_excess(time: Floats) -> Floats:
    """Surface less mean concentration of a sphere after a unit step of flux, at D t / R². It tends to 0.2."""
    return np.interp(np.sqrt(np.maximum(time, 0.0)), *_excess_table())


def sphere(pulse: Titration) -> Estimate:
    """Fit the exact solution, in which what the earlier pulses left in the particle is still spreading."""
    weights = np.sqrt(_shares_s(pulse.time_s))
    coarse_s = pulse.time_s[-1] * np.linspace(0, 1, 40) ** 2

    def solve(log_time: float, late_s: float, is_curved: bool) -> Floats:
        rate = math.exp(log_time) / pulse.length_s
        on_s, off_s = (np.maximum(pulse.time_s - late_s - edge_s, 0) for edge_s in (0, pulse.length_s))
        left = surface_excess(rate * (coarse_s[:, None] - pulse.earlier[0])) @ pulse.earlier[1] / pulse.current_a
        excess = surface_excess(rate * on_s) - surface_excess(rate * off_s) + np.interp(pulse.time_s, coarse_s, left)
        surface = (on_s - off_s + (excess - left[0]) / (3 * rate)) / pulse.length_s
        columns = np.column_stack([pulse.loaded, surface, np.ones_like(surface), *[surface**2] * is_curved])
        model_v: Floats = (
            columns @ np.linalg.lstsq(columns * weights[:, None], pulse.voltage_v * weights, rcond=None)[0]
        )
        return model_v

    def error(log_time: float, late_s: float, is_curved: bool) -> float:
        return pulse.rms_v(solve(log_time, late_s, is_curved), slice(None))

    grid = np.log(np.geomspace(_PULSE_TIMES[0], _PULSE_TIMES[1], _GRID_POINTS))

    def search(late_s: float, is_curved: bool) -> tuple[float, float, float, bool, Floats]:
        errors = np.array([error(point, late_s, is_curved) for point in grid])
        around = grid[np.clip(errors.argmin() + np.array([-1, 1]), 0, len(grid) - 1)]
        best = optimize.minimize_scalar(error, bounds=around, args=(late_s, is_curved), options={"xatol": 1e-3})
        return best.fun, best.x, late_s, is_curved, errors

    straight = search(0.0, False)
    if pulse.slack_s > 1e-4 * pulse.length_s:
        late_s = min((0.0, pulse.slack_s / 2, pulse.slack_s), key=lambda late_s: error(straight[1], late_s, False))
        straight = search(late_s, False) if late_s else straight
    # A bend in the OCV is fitted only where it plainly shows, as it costs precision.
    curved = search(straight[2], True)
    rms_v, log_time, late_s, is_curved, errors = curved if curved[0] < 0.9 * straight[0] else straight
    model_v = solve(log_time, late_s, is_curved)

    residual_v = model_v - pulse.voltage_v
    is_noise = np.mean(np.diff(residual_v) ** 2) > np.mean(residual_v**2)
    independent = len(residual_v) if is_noise else min(len(residual_v), _LEAST_INDEPENDENT_POINTS)
    plausible = np.append(grid[errors**2 <= rms_v**2 * (1 + 4 / independent)], log_time)
    is_open = plausible.min() < grid[0] + 0.05 or plausible.max() > grid[-1] - 0.05
    is_vague = is_open or np.ptp(plausible) > math.log(_WIDEST_INTERVAL)
    return Estimate(math.nan if is_vague else math.exp(log_time) / pulse.length_s, model_v, late_s)
