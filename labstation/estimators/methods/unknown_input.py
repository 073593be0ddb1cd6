"""Norouzi 2018: current and SOC from the voltage alone. The current channel is never read.

With one input and one output, the thesis's filter has no innovation left for its covariances to
act on. What remains is an inversion of the circuit, and that is what runs here.
"""

import math

import numpy as np

from labstation.cells.circuit import equations as circuit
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
    required_circuit,
)
from labstation.estimators.parts.linear_circuit import linearise

_INTERRUPTED, _CIRCUIT = OWN_STATE, OWN_STATE + 1
_TOLERANCE_V = 1e-9


class UnknownInput(Estimator):
    quantities = ("soc", "current_a")
    reads_across_resistor = True

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        model = required_circuit(cell, "unknown-input")
        self._tables, self._constants = model
        # A lagging voltage reading cannot be undone without multiplying its noise.
        self._constants[circuit.RESPONSE_S] = 0.0
        self._instant_ohm = linearise(model).r0_ohm + cell.series_resistor
        if self._instant_ohm <= 0:
            raise InputError("unknown-input needs a resistance to read the current from", "Give r0_ohm above zero.")
        self._resistor_ohm = cell.series_resistor
        self.state = np.zeros(_CIRCUIT + circuit.STATES)
        self.state[[_CIRCUIT + circuit.SOC, _CIRCUIT + circuit.BRANCH]] = soc, circuit.first_branch(soc)

    def update(self, rows: Floats, out: Floats) -> None:
        _invert(self.state, self._tables, self._constants, self._resistor_ohm, self._instant_ohm, rows, out)

    def skip_gap(self) -> None:
        self.state[_INTERRUPTED] = 1.0


@kernel
def _invert(
    state: Floats, tables: Floats, constants: Floats, resistor_ohm: float, instant_ohm: float, rows: Floats, out: Floats
) -> None:
    cell, trial = state[_CIRCUIT:], np.empty(circuit.STATES)
    for row in range(rows.shape[0]):
        voltage_v = rows[row, VOLTAGE]
        out[row, 1] = math.nan
        # A row without a voltage is passed over, so the next current is that of the whole interval.
        if math.isfinite(voltage_v):
            dt_s, _ = interval(state, rows[row, TIME], math.nan)
            temperature_c = rows[row, TEMPERATURE]
            if dt_s > GAP_S or state[_INTERRUPTED]:
                circuit.step(cell, tables, constants, 0.0, 0.0, dt_s, temperature_c)
                state[_INTERRUPTED] = dt_s = 0.0

            # Find the current that, held over the step, ends at this voltage. So any step is stable.
            current_a, low_a, high_a = state[LAST_CURRENT], -math.inf, math.inf
            last_a = last_error_v = math.nan
            for _ in range(60):
                for index in range(circuit.STATES):
                    trial[index] = cell[index]
                error_v = circuit.step(trial, tables, constants, current_a, current_a, dt_s, temperature_c)
                # The tables are level past empty and full, where the count would otherwise run away.
                surface = trial[circuit.SURFACE]
                error_v += circuit.open_circuit_voltage(tables, surface) - circuit.lookup(tables, circuit.OCV, surface)
                error_v += resistor_ohm * current_a - voltage_v
                if abs(error_v) < _TOLERANCE_V:
                    break
                low_a, high_a = (low_a, current_a) if error_v > 0 else (current_a, high_a)
                slope_ohm = (error_v - last_error_v) / (current_a - last_a)
                if not slope_ohm > 0:
                    slope_ohm = instant_ohm
                last_a, last_error_v = current_a, error_v
                current_a -= error_v / slope_ohm
                if not low_a <= current_a <= high_a:
                    current_a = (low_a + high_a) / 2
            for index in range(circuit.STATES):
                cell[index] = trial[index]
            state[LAST_CURRENT] = out[row, 1] = current_a
        out[row, 0] = min(max(cell[circuit.SOC], 0.0), 1.0)


ESTIMATOR = UnknownInput
