"""The cell's circuit on the measured current and temperature. It never reads the voltage, so it tests a model."""

import math

import numpy as np

from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.estimators.interface import (
    CURRENT,
    GAP_S,
    LAST_CURRENT,
    OWN_STATE,
    TEMPERATURE,
    TIME,
    Estimator,
    interval,
    required_circuit,
)
from labstation.estimators.parts.cold_start import SETTLED_S

LAST_TEMPERATURE, CIRCUIT = OWN_STATE, OWN_STATE + 1
CIRCUIT_END = CIRCUIT + circuit.STATES


class OpenLoop(Estimator):
    quantities = ("soc", "voltage_v")

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        self._tables, self._constants = required_circuit(cell, "open-loop")
        self.state = first_state(soc, CIRCUIT_END)

    def update(self, rows: Floats, out: Floats) -> None:
        _predict(self.state, self._tables, self._constants, rows, out)


def first_state(soc: float, size: int) -> Floats:
    state = np.zeros(size)
    state[LAST_TEMPERATURE] = circuit.REFERENCE_C
    state[[CIRCUIT + circuit.SOC, CIRCUIT + circuit.BRANCH]] = soc, circuit.first_branch(soc)
    return state


@kernel
def follow_row(
    state: Floats, cell: Floats, tables: Floats, constants: Floats, time_s: float, current_a: float, celsius: float
) -> tuple[float, float, float]:
    """Bring the circuit `cell` up to a row. Returns its voltage, the time that passed and the mean current."""
    dt_s, mean_a = interval(state, time_s, current_a)
    if circuit.usable_temperature(celsius) == celsius:
        state[LAST_TEMPERATURE] = celsius
    end_a, celsius = state[LAST_CURRENT], state[LAST_TEMPERATURE]
    volts = circuit.step(cell, tables, constants, mean_a, mean_a if dt_s > GAP_S else end_a, dt_s, celsius)
    if dt_s > GAP_S:
        soc = cell[circuit.SOC]
        volts = circuit.step(cell, tables, constants, end_a, end_a, SETTLED_S, celsius)
        cell[circuit.SOC] = soc
    return volts, dt_s, mean_a


@kernel
def _predict(state: Floats, tables: Floats, constants: Floats, rows: Floats, out: Floats) -> None:
    cell = state[CIRCUIT:CIRCUIT_END]
    for row in range(rows.shape[0]):
        current_a = rows[row, CURRENT]
        volts, _, _ = follow_row(state, cell, tables, constants, rows[row, TIME], current_a, rows[row, TEMPERATURE])
        # What is pushed into a full cell goes to side reactions.
        out[row, 0] = cell[circuit.SOC] = min(cell[circuit.SOC], 1.0)
        out[row, 1] = volts if math.isfinite(current_a) else math.nan


ESTIMATOR = OpenLoop
