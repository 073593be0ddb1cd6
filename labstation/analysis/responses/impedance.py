"""Check an impedance spectrum against Kramers-Kronig, and fit a circuit to it."""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from labstation.analysis.responses.least_squares import Fit, fit_separable
from labstation.core.sample import Floats

Complexes = NDArray[np.complex128]
_PAIRS_PER_DECADE = 3
_WORTH_AN_ARC, _GOOD_ENOUGH = 0.7, 0.002
_FLATTEST_ARC, _TAIL_EXPONENTS = 0.4, (0.3, 0.85)


def _stacked(values: Complexes) -> Floats:
    return np.concatenate([values.real, values.imag])


def kramers_kronig(frequency_hz: Floats, impedance: Complexes) -> Complexes:
    """The residuals, over |Z|, of Boukamp's linear test. They are small for a linear cell that did not drift."""
    s = 2j * np.pi * frequency_hz[:, None]
    decades = math.log10(frequency_hz.max() / frequency_hz.min())
    # With as many terms as there are points, nearly any spectrum would pass.
    count = max(min(round(_PAIRS_PER_DECADE * decades) + 1, int(0.7 * len(frequency_hz))), 2)
    taus_s = np.geomspace(0.3 / np.abs(s).max(), 3 / np.abs(s).min(), count)
    columns = np.hstack([s**0, s, 1 / s, 1 / (1 + s * taus_s)]) / np.abs(impedance)[:, None]
    columns /= np.linalg.norm(columns, axis=0)
    target = impedance / np.abs(impedance)
    residual: Complexes = target - columns @ np.linalg.lstsq(_stacked(columns), _stacked(target), rcond=None)[0]
    return residual


class Circuit(NamedTuple):
    """In series: R0, L, a capacitor, a diffusion tail A/s^n, and arcs R/(1 + (s tau)^alpha)."""

    fit: Fit
    lowest_hz: float
    highest_hz: float

    @property
    def rms(self) -> float:
        """Of |error| / |Z|."""
        return self.fit.rms * math.sqrt(2)

    def at(self, frequency_hz: Floats) -> Complexes:
        return _terms(frequency_hz, self.fit.shape) @ self.fit.weights

    def as_row(self) -> dict[str, float]:
        """An element is NaN where it has under 1 % of the impedance everywhere, or lies outside the sweep."""
        shape, weights, band_hz = self.fit.shape, self.fit.weights, np.geomspace(self.lowest_hz, self.highest_hz)
        shares = np.abs(_terms(band_hz, shape) * weights / self.at(band_hz)[:, None]).max(axis=0)
        r0_ohm, henry, elastance, tail, *arcs_ohm = np.where(shares > 0.01, weights, np.nan)
        row = {"r0_ohm": r0_ohm, "inductance_henry": henry, "capacitance_f": 1 / elastance}
        row |= {"tail_at_1_rad_ohm": tail, "tail_exponent": shape[0] if tail > 0 else math.nan}
        for number, (log_tau, alpha, r_ohm) in enumerate(
            sorted(zip(shape[1::2], shape[2::2], arcs_ohm, strict=True)), 1
        ):
            peak_hz = math.exp(-log_tau) / (2 * math.pi)
            known = 1.0 if r_ohm > 0 and self.lowest_hz <= peak_hz <= self.highest_hz else math.nan
            row |= {
                f"r{number}_ohm": r_ohm * known,
                f"tau{number}_s": math.exp(log_tau) * known,
                f"alpha{number}": alpha * known,
            }
            # An arc above the sweep cannot be told from R0.
            row["r0_ohm"] += r_ohm if r_ohm > 0 and peak_hz > self.highest_hz else 0.0
        return row


def _terms(frequency_hz: Floats, shape: Floats) -> Complexes:
    s = 2j * np.pi * frequency_hz[:, None]
    return np.hstack([s**0, s, 1 / s, s ** -shape[0], 1 / (1 + (s * np.exp(shape[1::2])) ** shape[2::2])])


def fit_circuit(frequency_hz: Floats, impedance: Complexes, arcs: int | None) -> Circuit:
    """With as few arcs as serve, unless their number is given."""
    fastest, slowest = -np.log(2 * np.pi * np.array([frequency_hz.max(), frequency_hz.min()]))
    size = np.abs(impedance)

    def fit(count: int) -> Circuit:
        places = combinations(np.linspace(fastest, slowest, 8), count)
        starts = [np.array([0.5, *(value for log_tau in place for value in (log_tau, 0.85))]) for place in places]
        lower = np.array([_TAIL_EXPONENTS[0], *[fastest - 2, _FLATTEST_ARC] * count])
        upper = np.array([_TAIL_EXPONENTS[1], *[slowest + 2, 1.0] * count])
        found = fit_separable(
            lambda shape: _stacked(_terms(frequency_hz, shape) / size[:, None]),
            _stacked(impedance / size),
            starts,
            (lower, upper),
            refined=3,
        )
        return Circuit(found, float(frequency_hz.min()), float(frequency_hz.max()))

    best = fit(arcs or 1)
    for more in () if arcs else (2, 3):
        if best.rms < _GOOD_ENOUGH or len(frequency_hz) < 3 + 2 * more:
            break
        trial = fit(more)
        best = trial if trial.rms < _WORTH_AN_ARC * best.rms else best
    return best
