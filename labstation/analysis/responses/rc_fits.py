"""Fit resistor-capacitor pairs: to a relaxation, to one pulse, or to a whole profile."""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from labstation.analysis.responses.least_squares import Fit, fit_separable
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.recordings.segments import Trace

_MOST_POINTS, _MOST_PROFILE_POINTS = 400, 4000
_GRID_POINTS, _STARTS, _OCV_KNOTS = 6, 75, 31
# A further pair must leave no more than this share of the error.
_WORTH_A_PAIR = 0.75
_DISTINCT_TAUS, _SLOWEST_INSTANT = 1.5, 4.0


class Circuit(NamedTuple):
    r0_ohm: float
    r_ohm: Floats
    tau_s: Floats
    """Rising. A pair that the data cannot identify is NaN in both."""
    rms_v: float

    def as_row(self) -> dict[str, float]:
        row = {"r0_ohm": self.r0_ohm}
        for number, (r_ohm, tau_s) in enumerate(zip(self.r_ohm, self.tau_s, strict=True), 1):
            row |= {f"r{number}_ohm": r_ohm, f"tau{number}_s": tau_s}
        return row | {"rms_v": self.rms_v}


@kernel
def pair_currents(flowed_s: Floats, intervals_s: Floats, current_a: Floats, taus_s: Floats) -> Floats:
    """The current through each pair's resistor, from rest."""
    currents = np.empty((len(current_a), len(taus_s)))
    for pair in range(len(taus_s)):
        through = 0.0
        for row in range(len(current_a)):
            if intervals_s[row] > flowed_s[row]:
                before = current_a[row - 1] if row else 0.0
                through = before + (through - before) * math.exp((flowed_s[row] - intervals_s[row]) / taus_s[pair])
            through = current_a[row] + (through - current_a[row]) * math.exp(-flowed_s[row] / taus_s[pair])
            currents[row, pair] = through
    return currents


def _circuit(fit: Fit, r0_ohm: float, r_ohm: Floats, bounds: tuple[float, float]) -> Circuit:
    order = np.argsort(fit.shape)
    logs, r_ohm = fit.shape[order], r_ohm[order]
    # A pair that has settled by the second sample cannot be told from R0.
    is_instant = logs < bounds[0] + math.log(_SLOWEST_INSTANT)
    if r_ohm[~is_instant].any():
        r0_ohm, logs, r_ohm = r0_ohm + float(r_ohm[is_instant].sum()), logs[~is_instant], r_ohm[~is_instant]
    crowded = np.diff(logs) < math.log(_DISTINCT_TAUS)
    is_doubtful = (r_ohm <= 0) | (logs < bounds[0] + 0.02) | (logs > bounds[1] - 0.3)
    is_doubtful |= np.append(crowded, False) | np.append(False, crowded)
    r0_ohm = r0_ohm if r0_ohm > 0 else math.nan
    return Circuit(r0_ohm, np.where(is_doubtful, np.nan, r_ohm), np.where(is_doubtful, np.nan, np.exp(logs)), fit.rms)


def _grid(bounds: tuple[float, float], pairs: int) -> list[Floats]:
    return [np.array(start) for start in combinations(np.linspace(*bounds, _GRID_POINTS + 2)[1:-1], pairs)]


def _thinned(start: int, stop: int) -> np.ndarray:
    """Rows that are dense after an edge and sparse later."""
    if stop - start <= _MOST_POINTS:
        return np.arange(start, stop)
    return np.unique((start + np.linspace(0, 1, _MOST_POINTS) ** 2 * (stop - start - 1)).astype(int))


def fit_relaxation(
    since_s: Floats, voltage_v: Floats, loaded_v: float, current_a: float, pulse_s: float
) -> Circuit | None:
    """Cao's method: R0 from the jump as the pulse ends, and two exponentials through the rest after it."""
    if len(since_s) < 10 or since_s[-1] < 8 * max(since_s[1], 1e-3):
        return None
    rows, bounds = (
        _thinned(0, len(since_s)),
        (math.log(max(since_s[1] - since_s[0], since_s[0], 1e-3) / 2), math.log(since_s[-1])),
    )
    fit = fit_separable(
        # A pair reaches only this much of its full voltage in a pulse.
        lambda logs: -current_a * np.expm1(-pulse_s / np.exp(logs)) * np.exp(-since_s[rows, None] / np.exp(logs)),
        voltage_v[rows],
        _grid(bounds, 2),
        bounds,
        np.ones((len(rows), 1)),
    )
    taus_s = np.exp(fit.shape)
    since_release_v = current_a * fit.weights @ (np.expm1(-pulse_s / taus_s) * np.expm1(-since_s[0] / taus_s))
    return _circuit(fit, float((loaded_v - voltage_v[0] - since_release_v) / current_a), fit.weights, bounds)


def _simplest(fit: Callable[[int], Circuit], pairs: int | None) -> Circuit:
    best = fit(pairs or 1)
    for more in () if pairs else (2, 3):
        if not (trial := fit(more)).rms_v < _WORTH_A_PAIR * best.rms_v:
            break
        best = trial if np.isfinite(trial.tau_s).sum() >= np.isfinite(best.tau_s).sum() else best
    return best


def _design(trace: Trace, rows: np.ndarray) -> Callable[[Floats], Floats]:
    intervals_s = np.diff(trace.time_s, prepend=trace.time_s[0])

    def design(logs: Floats) -> Floats:
        through_a = pair_currents(trace.flowed_s, intervals_s, trace.current_a, np.exp(logs))
        return np.column_stack([trace.current_a[rows], through_a[rows]])

    return design


def fit_pulse(trace: Trace, first: int, stop: int, pairs: int | None) -> Circuit | None:
    """The pulse in rows `first` to `stop`, with the rest around it, on an OCV that is straight over it."""
    rows = np.concatenate([np.arange(first), _thinned(first, stop), _thinned(stop, len(trace.row))])
    spacing_s = float(np.median(np.diff(trace.time_s[first : first + 6]))) if stop - first >= 4 else 0.0
    span_s = trace.time_s[-1] - trace.time_s[first]
    if len(rows) < 12 or span_s < 8 * spacing_s or not spacing_s:
        return None
    bounds, design = (math.log(spacing_s / 2), math.log(span_s)), _design(trace, rows)
    passed_ah = np.cumsum(trace.current_a * trace.flowed_s)[rows]

    def fit(count: int) -> Circuit:
        found = fit_separable(
            lambda logs: np.column_stack([design(logs), passed_ah]),
            trace.voltage_v[rows],
            _grid(bounds, count),
            bounds,
            np.ones((len(rows), 1)),
        )
        return _circuit(found, float(found.weights[0]), found.weights[1:-1], bounds)

    return _simplest(fit, pairs)


def fit_profile(trace: Trace, pairs: int) -> tuple[Circuit, np.ndarray, Floats] | None:
    """Norouzi's method: one circuit for the whole profile, from many random starts.

    The OCV is fitted with it, as straight pieces, so the first SOC need not be known. Also returns
    the rows that were fitted and the model's voltage there.
    """
    spacing_s = float(np.percentile(np.diff(trace.time_s), 25)) if len(trace.row) > 50 else 0.0
    if not spacing_s or np.ptp(trace.time_s) < 100 * spacing_s:
        return None
    rows = np.sort(np.random.default_rng(1).permutation(len(trace.row))[:_MOST_PROFILE_POINTS])
    net_ah = np.cumsum(trace.passed_ah)[rows]
    edges = np.sum(np.abs(np.diff(trace.current_a)) > 0.1 * np.abs(trace.current_a).max())
    # Closer together toward the ends, where an OCV bends most.
    angles = np.linspace(0, np.pi / 2, int(np.clip(edges // 4, 2, _OCV_KNOTS)))
    knots = net_ah.min() + np.ptp(net_ah) * np.sin(angles) ** 2
    ocv = np.column_stack([np.interp(net_ah, knots, unit) for unit in np.eye(len(knots))])
    bounds = math.log(spacing_s / 2), math.log(min(np.ptp(trace.time_s) / 4, 3600.0) + 10 * spacing_s)
    starts = np.random.default_rng(2).uniform(*bounds, (_STARTS, pairs))
    fit = fit_separable(_design(trace, rows), trace.voltage_v[rows], starts, bounds, ocv, refined=3)
    return _circuit(fit, float(fit.weights[0]), fit.weights[1:], bounds), rows, trace.voltage_v[rows] - fit.residual
