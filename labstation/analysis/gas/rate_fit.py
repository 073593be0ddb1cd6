"""Fit the sensorless rate models to a measured water loss."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from labstation.analysis.gas.balance import kelvin_of
from labstation.cells.circuit.equations import GAS_CONSTANT
from labstation.cells.definition import Cell
from labstation.cells.gassing import ROOM_K
from labstation.cells.water_loss_definition import CaoRates, TafelRates, WaterLossDefinition
from labstation.core.sample import STANDARD_CHANNELS, Floats
from labstation.core.units import HOUR_S
from labstation.estimators.methods.water_loss_sensorless import REFERENCE_V, Sensorless
from labstation.estimators.registry import first_guess

_WINDOWS = 200
# What is assumed of a dependence that the run does not show, and how far the data may pull it: 1/V and J/mol.
_USUAL, _DOUBT = np.array([11.0, 50e3]), np.array([4.0, 20e3])
_SHOWN_WITHIN, _LEAST_SPREAD_K = 0.25, 4.0
_MODEL_ERROR = 0.02


class Fitted(NamedTuple):
    rates: WaterLossDefinition
    flags: list[str]


class Predictor:
    """Both models' losses in grams, Tafel's first, for a recording that is fed in order."""

    def __init__(self, cell: Cell, rates: WaterLossDefinition) -> None:
        self._cell = cell.model_copy(update={"water_loss": rates})
        self._estimator: Sensorless | None = None

    def __call__(self, table: Mapping[str, Floats]) -> Floats:
        unknown = np.full(len(table["time_s"]), np.nan)
        rows = np.column_stack([table.get(name, unknown) for name in STANDARD_CHANNELS[:4]])
        if self._estimator is None:
            _, current_a, voltage_v, _ = np.nan_to_num(rows[np.argmax(np.isfinite(rows[:, 1] + rows[:, 2]))])
            soc = first_guess(self._cell, voltage_v, current_a)
            self._estimator = Sensorless(self._cell, STANDARD_CHANNELS[:4], soc)
        out = np.empty((len(rows), 2))
        self._estimator.update(rows, out)
        return out


def fit_rates(cell: Cell, table: dict[str, Floats], loss_g: Floats) -> Fitted:
    """Least squares on the loss within each of many windows, since the errors of a running sum are not independent."""
    edges = np.unique(np.linspace(0, len(loss_g) - 1, _WINDOWS + 1).astype(int))
    measured_g = np.diff(loss_g[edges])
    units = (CaoRates(kappa_c_mol_s=1, kappa_s_mol_s=0), CaoRates(kappa_c_mol_s=0, kappa_s_mol_s=1))
    bases = np.column_stack([Predictor(cell, WaterLossDefinition(cao=unit))(table)[:, 1] for unit in units])
    # Cao's model has the wrong shape within a charge, so it is fitted as he did, to the running sum.
    scales = np.maximum(bases[-1], 1e-300)
    kappa_c, kappa_s = nnls(bases[edges] / scales, loss_g[edges] - loss_g[0])[0] / scales
    tafel, flags = _fit_tafel(table, cell.series, edges, measured_g)
    return Fitted(WaterLossDefinition(cao=CaoRates(kappa_c_mol_s=kappa_c, kappa_s_mol_s=kappa_s), tafel=tafel), flags)


def _fit_tafel(
    table: dict[str, Floats], series: int, edges: np.ndarray, measured_g: Floats
) -> tuple[TafelRates, list[str]]:
    above_v = np.nan_to_num(np.minimum(table["voltage_v"] / series, 3.0) - REFERENCE_V, nan=-1.0)
    warmth = (1 / ROOM_K - 1 / kelvin_of(table)) / GAS_CONSTANT
    hours = np.diff(table["time_s"]) / HOUR_S

    def windows_g(rate_mg_h: Floats) -> Floats:
        return 1e-3 * np.add.reduceat((rate_mg_h[1:] + rate_mg_h[:-1]) / 2 * hours, edges[:-1])

    sizes_g = np.abs(measured_g)
    error_g = _MODEL_ERROR * (sizes_g + sizes_g.mean())

    def solve(pulls: Floats) -> tuple[Floats, Floats]:
        """The two rates are linear, so only the two exponents are searched for."""
        per_volt, energy = _USUAL + _DOUBT * pulls
        heat = np.exp(energy * warmth)
        bases = np.column_stack([windows_g(heat * np.exp(per_volt * above_v)), windows_g(heat)]) / error_g[:, None]
        rates = nnls(bases, measured_g / error_g)[0]
        return rates, bases @ rates - measured_g / error_g

    def search() -> tuple[Floats, Floats]:
        found = least_squares(lambda pulls: np.r_[solve(pulls)[1], pulls], [0.0, 0.0], bounds=(-2.4, 7.0))
        return found.x, found.jac

    error_g *= max(float(np.sqrt(np.mean(solve(search()[0])[1] ** 2))), 1.0)
    pulls, jacobian = search()
    left = np.sqrt(np.diag(np.linalg.inv(jacobian.T @ jacobian)))
    # A battery's own warming pins the slope near one temperature, which says little of far ones.
    kelvin = kelvin_of(table)[edges[:-1]]
    if np.sqrt(np.cov(kelvin, aweights=sizes_g + 1e-12, ddof=0)) < _LEAST_SPREAD_K:
        left[1] = 1.0
    flags = [
        f"this run hardly shows how gassing depends on {name}, so predict only near it, or run at two {name}s"
        for name, doubt in zip(("voltage", "temperature"), left, strict=True)
        if doubt > _SHOWN_WITHIN
    ]
    (gassing, resting), (per_volt, energy) = np.minimum(solve(pulls)[0], 1e6), _USUAL + _DOUBT * pulls
    rates = TafelRates(gassing_mg_h=gassing, resting_mg_h=resting, per_volt=per_volt, activation_energy_j_mol=energy)
    return rates, flags


def as_cell_section(rates: WaterLossDefinition, free_volume_m3: float, leak_time_s: float | None) -> str:
    lines = ["water_loss:", f"  free_volume: {free_volume_m3 * 1e6:.4g} ml"]
    lines += [f"  leak_time: {leak_time_s / HOUR_S:.4g} h"] if leak_time_s else []
    for name, model in (("cao", rates.cao), ("tafel", rates.tafel)):
        lines += [f"  {name}:", *(f"    {key}: {value:.4g}" for key, value in model or ())]
    return "\n".join(lines) + "\n"
