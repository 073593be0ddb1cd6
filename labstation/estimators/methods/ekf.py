"""An extended Kalman filter on the cell's circuit.

It corrects two things: SOC, and a slowly wandering error of the model's voltage. Without the
second, the filter would take each repeat of the same error for fresh evidence and grow too sure.
"""

from __future__ import annotations

import math

import numpy as np

from labstation.cells import circuit
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.estimators.interface import CURRENT, OWN_STATE, TEMPERATURE, TIME, VOLTAGE, Estimator, interval

_CIRCUIT = OWN_STATE
_BIAS, _SOC_VARIANCE, _COVARIANCE, _BIAS_VARIANCE = range(_CIRCUIT + circuit.STATES, _CIRCUIT + circuit.STATES + 4)
_FIRST_GUESS_STD = 0.3
_BIAS_MEMORY_S = 1800.0
_RESISTANCE_DOUBT = 0.3
_COUNTING_VARIANCE_PER_CAPACITY = 0.01**2
_COUNTING_VARIANCE_PER_S = 1e-10
_ITERATIONS = 5


class Ekf(Estimator):
    quantities = ("soc", "soc_std", "voltage_v")

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        if cell.model is None:
            raise InputError("ekf needs a 'model' in the cell file", "Add one, or use the estimator coulomb.")
        self._tables, self._constants = circuit.build_circuit(cell.model, cell.slow_capacity_ah)
        self._error_v = cell.model.voltage_error_v or 0.01 * cell.series
        self.state = np.zeros(_BIAS_VARIANCE + 1)
        self.state[[_CIRCUIT + circuit.SOC, _SOC_VARIANCE, _BIAS_VARIANCE]] = soc, _FIRST_GUESS_STD**2, self._error_v**2

    def update(self, rows: Floats, out: Floats) -> None:
        _filter(self.state, self._tables, self._constants, self._error_v, rows, out)


@kernel
def _filter(state: Floats, tables: Floats, constants: Floats, error_v: float, rows: Floats, out: Floats) -> None:
    cell = state[_CIRCUIT:_BIAS]
    for row in range(rows.shape[0]):
        current_a = rows[row, CURRENT]
        dt_s, mean_a = interval(state, rows[row, TIME], current_a)
        factor = circuit.resistance_factor(constants, rows[row, TEMPERATURE])
        circuit.advance(cell, tables, constants, mean_a, dt_s, factor)
        drop_v = circuit.overpotential(cell, tables, current_a if math.isfinite(current_a) else mean_a, factor)
        doubt = error_v**2 + (_RESISTANCE_DOUBT * drop_v) ** 2

        kept = math.exp(-dt_s / _BIAS_MEMORY_S)
        moved = abs(mean_a) * dt_s / constants[circuit.CAPACITY_AS]
        state[_BIAS] *= kept
        state[_SOC_VARIANCE] += _COUNTING_VARIANCE_PER_CAPACITY * moved + _COUNTING_VARIANCE_PER_S * dt_s
        state[_COVARIANCE] *= kept
        state[_BIAS_VARIANCE] = state[_BIAS_VARIANCE] * kept**2 + doubt * (1 - kept**2)

        out[row, 2] = circuit.open_circuit_voltage(tables, cell[circuit.SOC]) + drop_v + state[_BIAS]
        if math.isfinite(rows[row, VOLTAGE] + current_a):
            # Samples less than a second apart say little more than one does.
            _correct(state, tables, rows[row, VOLTAGE] - drop_v, doubt / min(max(dt_s, 0.01), 1.0))
        cell[circuit.SOC] = min(max(cell[circuit.SOC], 0.0), 1.0)
        out[row, 0] = cell[circuit.SOC]
        out[row, 1] = math.sqrt(max(state[_SOC_VARIANCE], 0.0))


@kernel
def _correct(state: Floats, tables: Floats, rest_v: float, noise: float) -> None:
    prior = soc = state[_CIRCUIT + circuit.SOC]
    # The slope is taken across the SOC's own spread, so one steep stretch cannot fake certainty.
    spread = min(max(math.sqrt(max(state[_SOC_VARIANCE], 0.0)), 0.005), 0.1)
    soc_share = bias_share = total = surprise = 0.0
    for _ in range(_ITERATIONS):
        low, high = max(min(soc, 1.0) - spread, 0.0), min(max(soc, 0.0) + spread, 1.0)
        slope = (circuit.lookup(tables, circuit.OCV, high) - circuit.lookup(tables, circuit.OCV, low)) / (high - low)
        soc_share = slope * state[_SOC_VARIANCE] + state[_COVARIANCE]
        bias_share = slope * state[_COVARIANCE] + state[_BIAS_VARIANCE]
        total = slope * soc_share + bias_share + noise
        surprise = rest_v - circuit.lookup(tables, circuit.OCV, soc) - slope * (prior - soc) - state[_BIAS]
        soc = min(max(prior + soc_share / total * surprise, 0.0), 1.0)
    state[_CIRCUIT + circuit.SOC] = soc
    state[_BIAS] += bias_share / total * surprise
    state[_SOC_VARIANCE] -= soc_share**2 / total
    state[_COVARIANCE] -= soc_share * bias_share / total
    state[_BIAS_VARIANCE] -= bias_share**2 / total


ESTIMATOR = Ekf
