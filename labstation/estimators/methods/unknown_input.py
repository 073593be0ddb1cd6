"""Norouzi 2018: current and SOC from the voltage alone. The current channel is never read.

With one input and one output, the thesis's filter has no innovation left for its covariances to
act on. What remains is an inversion of the circuit, and that is what runs here.
"""

from __future__ import annotations

import math

import numpy as np

from labstation.cells import circuit
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.estimators.interface import (
    GAP_S,
    LAST_CURRENT,
    OWN_STATE,
    TEMPERATURE,
    TIME,
    VOLTAGE,
    Estimator,
    interval,
)

_INTERRUPTED, _CIRCUIT = OWN_STATE, OWN_STATE + 1
_TOLERANCE_V = 1e-9


class UnknownInput(Estimator):
    quantities = ("soc", "current_a")
    reads_across_resistor = True

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        if cell.model is None:
            raise InputError("unknown-input needs a 'model' in the cell file", "Make one with 'labstation fit'.")
        if min(cell.model.r0_ohm) + cell.series_resistor <= 0:
            raise InputError("unknown-input needs a resistance to read the current from", "Give r0_ohm above zero.")
        self._tables, self._constants = circuit.build_circuit(cell.model, cell.slow_capacity_ah)
        self._resistor_ohm = cell.series_resistor
        self.state = np.zeros(_CIRCUIT + circuit.STATES)
        self.state[_CIRCUIT + circuit.SOC] = soc

    def update(self, rows: Floats, out: Floats) -> None:
        _invert(self.state, self._tables, self._constants, self._resistor_ohm, rows, out)

    def skip_gap(self) -> None:
        self.state[_INTERRUPTED] = 1.0


@kernel
def _invert(state: Floats, tables: Floats, constants: Floats, resistor_ohm: float, rows: Floats, out: Floats) -> None:
    cell, trial = state[_CIRCUIT:], np.empty(circuit.STATES)
    for row in range(rows.shape[0]):
        voltage_v = rows[row, VOLTAGE]
        out[row, 1] = math.nan
        # A row without a voltage is passed over, so the next current is that of the whole interval.
        if math.isfinite(voltage_v):
            dt_s, _ = interval(state, rows[row, TIME], math.nan)
            factor = circuit.resistance_factor(constants, rows[row, TEMPERATURE])
            if dt_s > GAP_S or state[_INTERRUPTED]:
                circuit.advance(cell, tables, constants, 0.0, dt_s, factor)
                state[_INTERRUPTED] = dt_s = 0.0

            # Find the current that, held over the step, ends at this voltage. So any step is stable.
            current_a, low_a, high_a = state[LAST_CURRENT], -math.inf, math.inf
            last_a = last_error_v = math.nan
            for _ in range(60):
                for index in range(circuit.STATES):
                    trial[index] = cell[index]
                circuit.advance(trial, tables, constants, current_a, dt_s, factor)
                error_v = circuit.open_circuit_voltage(tables, trial[circuit.SOC]) + resistor_ohm * current_a
                error_v += circuit.overpotential(trial, tables, current_a, factor) - voltage_v
                if abs(error_v) < _TOLERANCE_V:
                    break
                low_a, high_a = (low_a, current_a) if error_v > 0 else (current_a, high_a)
                slope_ohm = (error_v - last_error_v) / (current_a - last_a)
                if not slope_ohm > 0:
                    slope_ohm = circuit.lookup(tables, circuit.R0, cell[circuit.SOC]) * factor + resistor_ohm
                last_a, last_error_v = current_a, error_v
                current_a -= error_v / slope_ohm
                if not low_a <= current_a <= high_a:
                    current_a = (low_a + high_a) / 2
            for index in range(circuit.STATES):
                cell[index] = trial[index]
            state[LAST_CURRENT] = out[row, 1] = current_a
        out[row, 0] = min(max(cell[circuit.SOC], 0.0), 1.0)


ESTIMATOR = UnknownInput
