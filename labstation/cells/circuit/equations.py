"""The equivalent circuit's equations, shared by the simulator and the estimators.

V = OCV + hysteresis + R0 I + charge transfer + up to three RC pairs. Tables are read at the SOC of
the electrode's surface, which up to two modes of diffusion set apart from that of its bulk.
"""

import math
from typing import NamedTuple

import numpy as np

from labstation.cells.circuit.definition import CircuitDefinition
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S, ZERO_CELSIUS_K

PAIRS, LAGS = 3, 2
GAS_CONSTANT = 8.314462618
REFERENCE_C = 25.0
COLDEST_C = -25.0
"""Below this, the cold changes the open-circuit voltage no further."""
LEAST_CHARGE_RATE = 1e-3 / HOUR_S
"""In capacities per second. Less than this is a sensor's noise, and does not select `charge_r_ohm`."""
_GRID = np.linspace(0.0, 1.0, 1001)
# Past empty or full the voltage crosses the whole OCV window within 5 % of capacity.
_OVERRUN_STEEPNESS = 20.0
_NEAR_AN_END = 0.03

# Rows of the tables.
OCV, HYSTERESIS, R0, FIRST_R = range(4)
TRANSFER_R, TRANSFER_CHARGE_R, COLD_OCV, FIRST_LAG = range(FIRST_R + PAIRS, FIRST_R + PAIRS + 4)
# Entries of the constants. Pairs and then lags have a time constant and an activation temperature each.
CAPACITY_AS, ACTIVATION_K, HYSTERESIS_SOC, FIRST_TAU = range(4)
FIRST_ACTIVATION_K = FIRST_TAU + PAIRS + LAGS
PAIR_COUNT, LAG_COUNT, RESPONSE_S, KNEE_V, CAPACITANCE_F, TRANSFER_K, LOWEST_C, HIGHEST_C, FIRST_COEFFICIENT = range(
    FIRST_ACTIVATION_K + PAIRS + LAGS, FIRST_ACTIVATION_K + PAIRS + LAGS + 9
)
# Entries of a state. The last two follow from the others: the SOC of what cold has not stranded, and of its surface.
SOC, BRANCH, FIRST_PAIR = range(3)
FIRST_LEAD = FIRST_PAIR + PAIRS
OHMIC_V, TRANSFER_V, AVAILABLE, SURFACE, STATES = range(FIRST_LEAD + LAGS, FIRST_LEAD + LAGS + 5)


class Circuit(NamedTuple):
    """A definition laid out for the kernels: tables on an even grid of SOC, and constants."""

    tables: Floats
    constants: Floats

    def soc_at(self, rest_voltage_v: float) -> float:
        return float(np.interp(rest_voltage_v, self.tables[OCV], _GRID))


def build_circuit(model: CircuitDefinition, capacity_ah: float) -> Circuit:
    def on_grid(values: tuple[float, ...]) -> Floats:
        return np.full(_GRID.size, values[0]) if len(values) == 1 else np.interp(_GRID, model.soc, values)

    def kelvin(own_j_mol: float | None) -> float:
        return (model.activation_energy_j_mol if own_j_mol is None else own_j_mol) / GAS_CONSTANT

    tables = np.zeros((FIRST_LAG + LAGS, _GRID.size))
    tables[OCV] = on_grid(model.ocv_v) if model.ocv_v else np.polyval(model.ocv_polynomial_v, _GRID)
    tables[[HYSTERESIS, R0, COLD_OCV]] = on_grid(model.hysteresis_v), on_grid(model.r0_ohm), on_grid(model.cold_ocv_v)
    constants = np.zeros(FIRST_COEFFICIENT)
    constants[:FIRST_TAU] = capacity_ah * HOUR_S, kelvin(None), model.hysteresis_soc
    constants[FIRST_TAU:FIRST_ACTIVATION_K] = 1.0
    constants[[PAIR_COUNT, LAG_COUNT, RESPONSE_S]] = len(model.rc), len(model.diffusion), model.response_s
    for index, pair in enumerate(model.rc):
        tables[FIRST_R + index] = on_grid(pair.r_ohm)
        constants[[FIRST_TAU + index, FIRST_ACTIVATION_K + index]] = pair.tau_s, kelvin(pair.activation_energy_j_mol)
    for index, mode in enumerate(model.diffusion, PAIRS):
        tables[FIRST_LAG + index - PAIRS] = on_grid(mode.lag_s)
        constants[[FIRST_TAU + index, FIRST_ACTIVATION_K + index]] = mode.tau_s, kelvin(mode.activation_energy_j_mol)
    if transfer := model.charge_transfer:
        tables[TRANSFER_R] = on_grid(transfer.r_ohm)
        tables[TRANSFER_CHARGE_R] = on_grid(transfer.charge_r_ohm or transfer.r_ohm)
        constants[KNEE_V:LOWEST_C] = transfer.knee_v, transfer.capacitance_f, kelvin(transfer.activation_energy_j_mol)
    usable = np.ones(1)
    if law := model.capacity_by_temperature:
        usable = np.array(law.polynomial_ah) / np.polyval(law.polynomial_ah, REFERENCE_C)
        constants[[LOWEST_C, HIGHEST_C]] = law.min_temperature, law.max_temperature
    return Circuit(tables, np.concatenate([constants, usable]))


@kernel
def lookup(tables: Floats, row: int, soc: float) -> float:
    last = tables.shape[1] - 1
    position = min(soc, 1.0) * last if soc > 0.0 else 0.0
    index = min(int(position), last - 1)
    return float(tables[row, index] + (position - index) * (tables[row, index + 1] - tables[row, index]))


@kernel
def open_circuit_voltage(tables: Floats, soc: float) -> float:
    """The table, carried on steeply past empty and full."""
    overrun = soc - min(max(soc, 0.0), 1.0)
    return float(lookup(tables, OCV, soc) + overrun * _OVERRUN_STEEPNESS * (tables[OCV, -1] - tables[OCV, 0]))


@kernel
def first_branch(soc: float) -> float:
    """A full cell was last charged, and an empty one discharged. Between the two it is not known."""
    return 1.0 if soc > 1 - _NEAR_AN_END else -1.0 if soc < _NEAR_AN_END else 0.0


@kernel
def usable_temperature(temperature_c: float) -> float:
    """An unknown or absurd temperature counts as 25 °C."""
    return temperature_c if -60.0 < temperature_c < 150.0 else REFERENCE_C


@kernel
def coldness(temperature_c: float) -> float:
    """Times an activation temperature, the logarithm of a resistance over that at 25 °C."""
    return 1 / (temperature_c + ZERO_CELSIUS_K) - 1 / (REFERENCE_C + ZERO_CELSIUS_K)


@kernel
def _follow(mean_a: float, end_a: float, periods: float) -> tuple[float, float]:
    """How far a lag moves in so many time constants, and the steady current that stands for a ramp of it."""
    share = -math.expm1(-periods)
    if end_a == mean_a or periods < 1e-4:
        return share, mean_a
    return share, mean_a + (end_a - mean_a) * (2 / share - 2 / periods - 1)


@kernel
def step(
    state: Floats, tables: Floats, constants: Floats, mean_a: float, end_a: float, dt_s: float, temperature_c: float
) -> float:
    """Move the state on and return the terminal voltage. Each lag is solved exactly, so any step is stable.

    The current is a ramp that ends at `end_a`. Past empty and full, the tables hold their last values.
    """
    temperature_c = usable_temperature(temperature_c)
    cold, capacity_as = coldness(temperature_c), constants[CAPACITY_AS]
    moved = mean_a * dt_s / capacity_as
    state[SOC] += moved
    state[BRANCH] += (math.copysign(1.0, moved) - state[BRANCH]) * -math.expm1(-abs(moved) / constants[HYSTERESIS_SOC])

    # Cold strands charge at the empty end. It is not lost: warming brings it back.
    usable, clamped_c = 0.0, min(max(temperature_c, constants[LOWEST_C]), constants[HIGHEST_C])
    for index in range(FIRST_COEFFICIENT, constants.size):
        usable = usable * clamped_c + constants[index]
    surface = available = 1.0 - (1.0 - state[SOC]) / usable
    for lag in range(int(constants[LAG_COUNT])):
        share, current_a = _follow(mean_a, end_a, dt_s / constants[FIRST_TAU + PAIRS + lag])
        lag_s = lookup(tables, FIRST_LAG + lag, available) * math.exp(
            constants[FIRST_ACTIVATION_K + PAIRS + lag] * cold
        )
        state[FIRST_LEAD + lag] += (lag_s * current_a / capacity_as - state[FIRST_LEAD + lag]) * share
        surface += state[FIRST_LEAD + lag]
    state[AVAILABLE], state[SURFACE] = available, surface

    share, current_a = 1.0, end_a
    if constants[RESPONSE_S] > 0.0:
        share, current_a = _follow(mean_a, end_a, dt_s / constants[RESPONSE_S])
    r0_ohm = lookup(tables, R0, surface) * math.exp(constants[ACTIVATION_K] * cold)
    state[OHMIC_V] += (r0_ohm * current_a - state[OHMIC_V]) * share
    knee_v = constants[KNEE_V]
    if knee_v > 0.0:
        row = TRANSFER_CHARGE_R if end_a > LEAST_CHARGE_RATE * capacity_as else TRANSFER_R
        ohms = lookup(tables, row, surface) * math.exp(constants[TRANSFER_K] * cold)
        drive = max(abs(ohms * mean_a) / knee_v, 1e-6)
        tau_s = max(constants[CAPACITANCE_F] * ohms * math.asinh(drive) / drive, 1e-9)
        share, current_a = _follow(mean_a, end_a, dt_s / tau_s)
        state[TRANSFER_V] += (knee_v * math.asinh(ohms * current_a / knee_v) - state[TRANSFER_V]) * share
    volts = state[OHMIC_V] + state[TRANSFER_V]
    for pair in range(int(constants[PAIR_COUNT])):
        share, current_a = _follow(mean_a, end_a, dt_s / constants[FIRST_TAU + pair])
        ohms = lookup(tables, FIRST_R + pair, surface) * math.exp(constants[FIRST_ACTIVATION_K + pair] * cold)
        state[FIRST_PAIR + pair] += (ohms * current_a - state[FIRST_PAIR + pair]) * share
        volts += state[FIRST_PAIR + pair]

    chill = max(1.0 - max(temperature_c, COLDEST_C) / REFERENCE_C, 0.0)
    volts += lookup(tables, COLD_OCV, available) * chill + lookup(tables, HYSTERESIS, available) * state[BRANCH]
    return float(volts + lookup(tables, OCV, surface))
