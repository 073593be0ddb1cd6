"""Water loss with no pressure sensor: Cao's rate model, and one that follows voltage and temperature."""

import math

import numpy as np

from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.cells.gassing import ROOM_K, WATER_G_MOL, activities
from labstation.cells.water_loss_definition import TafelRates
from labstation.core.errors import InputError
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S, ZERO_CELSIUS_K
from labstation.estimators.interface import CURRENT, GAP_S, OWN_STATE, TEMPERATURE, TIME, VOLTAGE, Estimator, interval

REFERENCE_V = 2.35
_SOC, _TAFEL_G, _CAO_G, _TAFEL_G_S = range(OWN_STATE, OWN_STATE + 4)
_CHARGING, _RESTING = range(2)
_LEAST_CHARGE_C_RATE = 1 / 2000


class Sensorless(Estimator):
    """A model whose constants the cell file lacks gives NaN."""

    quantities = ("water_loss_g", "cao_water_loss_g")

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        cao, tafel = cell.water_loss.cao, cell.water_loss.tafel
        if not (cao or tafel):
            raise InputError(
                "the estimator water-loss-sensorless needs the battery's rates of gassing",
                "Run the protocol water-loss, and copy the section that it writes into the cell file.",
            )
        ocv_v = circuit.build_circuit(cell.model_or_typical(), cell.slow_capacity_ah).tables[circuit.OCV]
        water, acid = activities(ocv_v / cell.series)
        kappa_c, kappa_s = (cao.kappa_c_mol_s, cao.kappa_s_mol_s) if cao else (0.0, 0.0)
        self._cao_g_s = WATER_G_MOL * np.array([kappa_c * water**2, kappa_s / 2 * acid**2])
        self._law = law_of(tafel) if tafel else np.zeros(4)
        self._shown = np.where([bool(tafel), bool(cao)], 1.0, np.nan)
        self._battery = cell.slow_capacity_ah * HOUR_S, float(cell.series)
        self.state = np.zeros(_TAFEL_G_S + 1)
        self.state[_SOC] = soc

    def update(self, rows: Floats, out: Floats) -> None:
        _predict(self.state, self._cao_g_s, self._law, self._shown, *self._battery, rows, out)


def law_of(rates: TafelRates) -> Floats:
    per_mg_h = 1e-3 / HOUR_S
    activation_k = rates.activation_energy_j_mol / circuit.GAS_CONSTANT
    return np.array([rates.gassing_mg_h * per_mg_h, rates.resting_mg_h * per_mg_h, rates.per_volt, activation_k])


@kernel
def tafel_g_s(law: Floats, cell_v: float, temperature_c: float) -> float:
    """Tafel's law in the voltage, and Arrhenius's in the temperature. An unknown temperature counts as 25 °C."""
    kelvin = temperature_c + ZERO_CELSIUS_K if -60.0 < temperature_c < 150.0 else ROOM_K
    driven = law[0] * math.exp(law[2] * (min(cell_v, 3.0) - REFERENCE_V))
    return float((driven + law[1]) * math.exp(law[3] * (1 / ROOM_K - 1 / kelvin)))


@kernel
def _predict(
    state: Floats,
    cao_g_s: Floats,
    law: Floats,
    shown: Floats,
    capacity_as: float,
    series: float,
    rows: Floats,
    out: Floats,
) -> None:
    for row in range(rows.shape[0]):
        dt_s, mean_a = interval(state, rows[row, TIME], rows[row, CURRENT])
        # Overcharge goes into gas, so the count stops at full.
        state[_SOC] = min(max(state[_SOC] + mean_a * dt_s / capacity_as, 0.0), 1.0)
        mode = _CHARGING if mean_a * HOUR_S > _LEAST_CHARGE_C_RATE * capacity_as else _RESTING
        state[_CAO_G] += circuit.lookup(cao_g_s, mode, state[_SOC]) * dt_s
        before = now = state[_TAFEL_G_S]
        if math.isfinite(rows[row, VOLTAGE]):
            now = state[_TAFEL_G_S] = tafel_g_s(law, rows[row, VOLTAGE] / series, rows[row, TEMPERATURE])
        state[_TAFEL_G] += (min(before, now) if dt_s > GAP_S else (before + now) / 2) * dt_s
        out[row, 0], out[row, 1] = state[_TAFEL_G] * shown[0], state[_CAO_G] * shown[1]


ESTIMATOR = Sensorless
