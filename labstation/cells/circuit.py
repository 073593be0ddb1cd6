"""The equivalent circuit's equations, shared by the simulator and the estimators.

V = OCV(SOC) + hysteresis + R0 I + the voltages of up to three RC pairs.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from labstation.cells.circuit_definition import CircuitDefinition
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S, ZERO_CELSIUS_K

PAIRS = 3
GAS_CONSTANT = 8.314462618
_GRID = np.linspace(0.0, 1.0, 1001)
# Past empty or full the voltage crosses the whole OCV window within 5 % of capacity.
_OVERRUN_STEEPNESS = 20.0

# Rows of the tables, entries of the constants, and entries of a state.
OCV, HYSTERESIS, R0, FIRST_R = range(4)
CAPACITY_AS, ACTIVATION_K, HYSTERESIS_SOC, FIRST_TAU = range(4)
SOC, BRANCH, FIRST_PAIR = range(3)
STATES = FIRST_PAIR + PAIRS


class Circuit(NamedTuple):
    """A definition laid out for the kernels: tables on an even grid of SOC, and constants."""

    tables: Floats
    constants: Floats

    def soc_at(self, rest_voltage_v: float) -> float:
        return float(np.interp(rest_voltage_v, self.tables[OCV], _GRID))


def build_circuit(model: CircuitDefinition, capacity_ah: float) -> Circuit:
    def on_grid(values: tuple[float, ...]) -> Floats:
        return np.full(_GRID.size, values[0]) if len(values) == 1 else np.interp(_GRID, model.soc, values)

    tables = np.zeros((FIRST_R + PAIRS, _GRID.size))
    tables[OCV] = on_grid(model.ocv_v) if model.ocv_v else np.polyval(model.ocv_polynomial_v, _GRID)
    tables[HYSTERESIS] = on_grid(model.hysteresis_v)
    tables[R0] = on_grid(model.r0_ohm)
    constants = np.ones(FIRST_TAU + PAIRS)
    constants[:FIRST_TAU] = capacity_ah * HOUR_S, model.activation_energy_j_mol / GAS_CONSTANT, model.hysteresis_soc
    for index, pair in enumerate(model.rc):
        tables[FIRST_R + index] = on_grid(pair.r_ohm)
        constants[FIRST_TAU + index] = pair.tau_s
    return Circuit(tables, constants)


@kernel
def lookup(tables: Floats, row: int, soc: float) -> float:
    last = tables.shape[1] - 1
    position = min(soc, 1.0) * last if soc > 0.0 else 0.0
    index = min(int(position), last - 1)
    return float(tables[row, index] + (position - index) * (tables[row, index + 1] - tables[row, index]))


@kernel
def open_circuit_voltage(tables: Floats, soc: float) -> float:
    overrun = soc - min(max(soc, 0.0), 1.0)
    return float(lookup(tables, OCV, soc) + overrun * _OVERRUN_STEEPNESS * (tables[OCV, -1] - tables[OCV, 0]))


@kernel
def resistance_factor(constants: Floats, temperature_c: float) -> float:
    """Resistance at this temperature over that at 25 °C. An unknown or absurd one counts as 25 °C."""
    if not -60.0 < temperature_c < 150.0:
        return 1.0
    return math.exp(constants[ACTIVATION_K] * (1 / (temperature_c + ZERO_CELSIUS_K) - 1 / (25 + ZERO_CELSIUS_K)))


@kernel
def advance(state: Floats, tables: Floats, constants: Floats, current_a: float, dt_s: float, factor: float) -> None:
    """Move the state on by a constant current. The solution is exact, so any step is stable."""
    moved = current_a * dt_s / constants[CAPACITY_AS]
    state[SOC] += moved
    state[BRANCH] += (math.copysign(1.0, moved) - state[BRANCH]) * -math.expm1(-abs(moved) / constants[HYSTERESIS_SOC])
    for pair in range(PAIRS):
        settled_v = lookup(tables, FIRST_R + pair, state[SOC]) * factor * current_a
        state[FIRST_PAIR + pair] += (settled_v - state[FIRST_PAIR + pair]) * -math.expm1(
            -dt_s / constants[FIRST_TAU + pair]
        )


@kernel
def overpotential(state: Floats, tables: Floats, current_a: float, factor: float) -> float:
    """Terminal voltage less the open-circuit voltage."""
    volts = lookup(tables, HYSTERESIS, state[SOC]) * state[BRANCH] + lookup(tables, R0, state[SOC]) * factor * current_a
    for pair in range(PAIRS):
        volts += state[FIRST_PAIR + pair]
    return float(volts)
