"""What is fitted, where it starts, and how far the data may move it.

Everything is scaled to the cell, and what the data says nothing of stays at a typical value.
Resistances, times and hysteresis are fitted as logarithms. Tables lie on the slow discharge's SOC.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import isotonic_regression

from labstation.analysis.fitting.parts import SAME_TEMPERATURE_K, SLOW_CHARGE, SLOW_DISCHARGE, Part
from labstation.analysis.fitting.rows import Rows
from labstation.cells.chemistry import CHEMISTRIES
from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.sample import Floats

_NEAR_EMPTY = (-0.06, 0, 0.003, 0.006, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07)
OCV_KNOTS = np.array([*_NEAR_EMPTY, *np.arange(8, 97, 2) / 100, 0.97, 0.98, 0.99, 0.994, 0.997, 1])
KNOTS = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 1])
PAIRS = ("pair 1", "pair 2", "pair 3")
LAGS = ("fast diffusion", "slow diffusion")
COLDNESS_AT_ZERO = 1 / 273.15 - 1 / 298.15
"""An activation is fitted as the logarithm of the resistance at 0 °C over that at 25 °C."""
_FIXED = 1e-6
_LONG_LOAD_S = 2400.0


def rough_ocv(parts: Sequence[Part], kind: str) -> Floats | None:
    """The voltage under load of the first sweep of this kind, at the knots."""
    part = min((p for p in parts if p.kind == kind), key=lambda p: abs(p.temperature_c - 25), default=None)
    if part is None:
        return None
    magnitude_a = np.abs(part.trace.current_a)
    is_driven = magnitude_a > 0.2 * np.percentile(magnitude_a, 99)
    order = np.argsort(part.soc[is_driven], kind="stable")
    volts = np.interp(OCV_KNOTS, part.soc[is_driven][order], part.trace.voltage_v[is_driven][order])
    return np.asarray(isotonic_regression(volts).x)


def typical_ocv(cell: Cell) -> Floats:
    table = circuit.build_circuit(cell.model_or_typical(), cell.capacity).tables[circuit.OCV]
    return np.asarray(np.interp(OCV_KNOTS, np.linspace(0, 1, len(table)), table))


class Unknowns:
    def __init__(self, cell: Cell, parts: Sequence[Part], rows: Rows) -> None:
        self.places: dict[str, slice] = {}
        self._first: list[float] = []
        self._bounds: list[tuple[float, float]] = []
        self._penalties: list[tuple[str, Floats]] = []
        self._cell, self._is_lead_acid = cell, cell.chemistry == "lead-acid"

        is_dynamic = (rows.is_slow == 0) & (rows.counts > 0)
        is_loaded = is_dynamic & (np.abs(rows.current_a) > cell.capacity / 25)
        self.loaded_soc = rows.soc[is_loaded]
        self.has_charge = np.count_nonzero(is_loaded & (rows.current_a > 0)) > 20
        # A cell warms itself as it empties, so a spread within one part says little about temperature.
        tested_c = [float(np.median(rows.temperature_c[at])) for at in _by_part(rows, is_loaded, len(parts))]
        self.has_temperatures = bool(tested_c) and max(tested_c) - min(tested_c) > 1.5 * SAME_TEMPERATURE_K
        all_c = [part.temperature_c for part in parts]
        self.has_cold = min(max(all_c), circuit.REFERENCE_C) - min(all_c) > 1.5 * SAME_TEMPERATURE_K
        loaded_s = np.bincount(rows.part, rows.dt_s * (np.abs(rows.mean_a) > cell.capacity / 25) * (1 - rows.is_slow))
        self.has_long_load = bool(loaded_s.max() > _LONG_LOAD_S)
        self.has_slow = bool(rows.is_slow.any())

        ohms, self.finest_s = _step_response(cell, rows)
        self._add_rest_voltage(parts, ohms)
        self._add_resistances(ohms)
        self._add_diffusion()
        self._add("start", np.zeros(len(parts)), np.maximum([part.doubt for part in parts], _FIXED), (-0.6, 0.6))
        self._add("stretch", np.zeros(len(parts)), [0.03 if p.kind == SLOW_CHARGE else _FIXED for p in parts])

        self.first = np.array(self._first)
        self.lowest, self.highest = np.array(self._bounds).T
        self.precision = np.zeros((len(self.first), len(self.first)))
        """Of the prior: the cost of leaving `first` is a quadratic form in this."""
        for name, penalty in self._penalties:
            self.precision[self.places[name], self.places[name]] += penalty.T @ penalty

    def named(self, values: Floats) -> dict[str, Floats]:
        return {name: values[place] for name, place in self.places.items()}

    def _add(
        self,
        name: str,
        first: float | Floats,
        spread: float | Sequence[float] | Floats,
        reach: tuple[float, float] = (-9.0, 9.0),
    ) -> None:
        """`spread` is the standard deviation of the prior, and `reach` how far below and above `first` it may go."""
        values = np.atleast_1d(first)
        self.places[name] = slice(len(self._first), len(self._first) + len(values))
        self._first += values.tolist()
        self._bounds += [(value + reach[0], value + reach[1]) for value in values]
        self._penalties.append((name, np.diag(1 / np.broadcast_to(spread, values.shape))))

    def _add_table(self, name: str, first: float | Floats, spread: float, between_knots: float) -> None:
        self._add(name, first + 0 * KNOTS, spread)
        # Near empty, all that a cell does changes faster.
        self._smooth(name, between_knots * np.where(KNOTS[1:] < 0.22, 2.5, 1.0))

    def _smooth(self, name: str, between_knots: Floats) -> None:
        self._penalties.append((name, np.diff(np.eye(len(between_knots) + 1), axis=0) / between_knots[:, None]))

    def _add_activation(self, name: str, typical: float, is_seen: bool = True) -> None:
        typical *= 0.5 if self._is_lead_acid else 1.0
        self._add(f"{name} activation", typical, 0.6 if self.has_temperatures and is_seen else _FIXED, (-typical, 4.0))

    def _add_rest_voltage(self, parts: Sequence[Part], ohms: float) -> None:
        cell, series = self._cell, self._cell.series
        falling_v, rising_v = rough_ocv(parts, SLOW_DISCHARGE), rough_ocv(parts, SLOW_CHARGE)
        hysteresis_v = CHEMISTRIES[cell.chemistry].hysteresis_v * series
        slow_drop_v = 2 * ohms * cell.capacity / 25
        if falling_v is not None and rising_v is not None:
            hysteresis_v = max(float(np.median(rising_v - falling_v)) / 2 - slow_drop_v, hysteresis_v / 2)
        ocv_v = typical_ocv(cell) if falling_v is None else falling_v + hysteresis_v + slow_drop_v
        ocv_v[0], rise_doubt_v = ocv_v[1], 0.005 * series + np.abs(np.diff(ocv_v))
        if self._is_lead_acid:
            # A full battery's voltage dips as a discharge begins, and recovers. Its OCV just follows the acid.
            top, usual_v = np.flatnonzero(OCV_KNOTS > 0.8), typical_ocv(cell)
            ocv_v[top] = usual_v[top] + (ocv_v - usual_v)[top[0] - 1]
            rise_doubt_v[top - 1] = 0.05 * np.abs(np.diff(usual_v))[top - 1] + 1e-5
        self._add("ocv", ocv_v, 0.3 * series, (-series, series))
        self._bounds[0] = min(ocv_v[0], cell.empty_v), ocv_v[0] + series
        self._smooth("ocv", rise_doubt_v)
        self._add_table("hysteresis", np.log(hysteresis_v), 2.0, 0.3)
        self._add("hysteresis soc", np.log(0.05 if cell.chemistry == "lfp" else 0.02), 0.5, (-2.0, 0.7))
        # A slow sweep may be of another age than the other tests, or have its small current misread.
        self._add_table("slow offset", 0.0, 0.01 * series, 0.004 * series)
        self._add("shortfall", 0.0, 0.03 if self.has_slow and len(self.loaded_soc) else _FIXED, (-0.2, 0.3))
        self._add_table("cold ocv", 0.0, 0.03 * series if self.has_cold else _FIXED, 0.004 * series)
        self._add("stranded", 0.0, 0.05 if self.has_cold else _FIXED, (0.0, 0.35))

    def _add_resistances(self, ohms: float) -> None:
        self._add_table("r0", np.log(0.8 * ohms), 4.0, 0.1)
        self._add_activation("r0", 0.6)
        self._add("response", np.log(0.06), 1.0, (-3.0, 1.2))
        self._add_table("transfer", np.log(0.25 * ohms), 4.0, 0.3)
        self._add_activation("transfer", 2.0)
        self._add("knee", np.log(0.1 * self._cell.series), 0.7, (-1.5, 3.0))
        self._add("capacitance", np.log((20.0 if self._is_lead_acid else 0.25) / ohms), 1.5, (-4.0, 5.0))
        if self._is_lead_acid:
            self._add_table("on charge", np.log1p(10 * KNOTS**2 / (1.02 - KNOTS)), 4.0, 0.5)
        else:
            self._add_table("on charge", 0.0, 1.0, 0.2)
        taus_s = np.geomspace(max(2.0, 2 * self.finest_s), max(130.0, 30 * self.finest_s), len(PAIRS))
        for name, tau_s in zip(PAIRS, taus_s, strict=True):
            self._add_table(name, np.log(0.25 * ohms), 4.0, 0.07)
            self._add_activation(name, 0.7)
            self._add(f"{name} tau", np.log(tau_s), 0.6, (-2.0, 2.0))

    def _add_diffusion(self) -> None:
        fast, slow = LAGS
        self._add_table(fast, np.log(10.0), 4.0, 0.5)
        self._add(f"{fast} tau", np.log(max(8.0, 2 * self.finest_s)), 0.7, (-2.0, 2.0))
        # Short pulses cannot see this mode, so it is then assumed. A sphere lags by R²/15D, which is 70 s
        # and 450 s for the two electrodes of Chen 2020, and a porous electrode spreads the times further.
        spread = 0.5 if self.has_long_load else _FIXED
        self._add(slow, np.log(140.0), spread, (-6.0, 4.0))
        self._add(f"{slow} tau", np.log(1500.0), spread, (-2.5, 2.5))
        self._add_activation(fast, 0.9)
        self._add_activation(slow, 0.9, self.has_long_load)


def _by_part(rows: Rows, chosen: np.ndarray, parts: int) -> list[np.ndarray]:
    return [at for index in range(parts) if np.count_nonzero(at := chosen & (rows.part == index)) > 20]


def _step_response(cell: Cell, rows: Rows) -> tuple[float, float]:
    """The resistance seen at steps of current, referred roughly to 25 °C, and how soon after them it was seen."""
    typical_ohm = CHEMISTRIES[cell.chemistry].r0_ohm * cell.series / cell.capacity
    change_a, change_v = np.diff(rows.current_a), np.diff(rows.voltage_v)
    is_step = (np.abs(change_a) > cell.capacity / 50) & (rows.carries[1:] > 0) & (change_a * change_v > 0)
    is_step &= np.abs(change_a) >= 0.1 * np.max(np.abs(change_a) * is_step)
    if not is_step.any():
        return typical_ohm, 10.0
    ohms = change_v[is_step] / change_a[is_step] * np.exp((rows.temperature_c[1:][is_step] - 25) / 40)
    finest_s = np.percentile(np.append(rows.dt_s[2:], 1.0)[is_step], 40)
    return float(np.clip(np.percentile(ohms, 35), typical_ohm / 30, typical_ohm * 30)), float(min(finest_s, 60.0))
