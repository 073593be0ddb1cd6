"""A cell's circuit as plain resistors and RC pairs, for the methods whose own model knows no more."""

from typing import NamedTuple

import numpy as np

from labstation.cells.circuit import equations as circuit
from labstation.core.units import HOUR_S

# Charge transfer is not linear. Its resistance is taken at this many capacities an hour.
_TYPICAL_C_RATE = 0.3
# Whatever settles within this counts as a resistor.
_INSTANT_S = 1.0


class LinearCircuit(NamedTuple):
    r0_ohm: float
    pairs: list[tuple[float, float]]
    """Each time constant and resistance, the quickest first."""
    slope_v: float
    """Of the OCV, for each unit of SOC."""


def linearise(model: circuit.Circuit) -> LinearCircuit:
    """At 25 °C on discharge, with the medians over the middle of the range of SOC."""
    points, constants = model.tables.shape[1], model.constants
    middle = model.tables[:, points // 5 : points - points // 5]
    typical, capacity_as = np.median(middle, axis=1), constants[circuit.CAPACITY_AS]
    slope_v = max(float(middle[circuit.OCV, -1] - middle[circuit.OCV, 0]) / 0.6, 1e-3)
    ohms = [
        *typical[circuit.FIRST_R : circuit.FIRST_R + circuit.PAIRS],
        *typical[circuit.FIRST_LAG : circuit.FIRST_LAG + circuit.LAGS] * slope_v / capacity_as,
    ]
    branches = list(zip(constants[circuit.FIRST_TAU :], ohms, strict=False))
    if knee_v := constants[circuit.KNEE_V]:
        current_a = _TYPICAL_C_RATE * capacity_as / HOUR_S
        transfer_ohm = knee_v * np.arcsinh(typical[circuit.TRANSFER_R] * current_a / knee_v) / current_a
        branches.append((transfer_ohm * constants[circuit.CAPACITANCE_F], transfer_ohm))
    r0_ohm = typical[circuit.R0] + sum(r_ohm for tau_s, r_ohm in branches if tau_s < _INSTANT_S)
    pairs = sorted((float(tau_s), float(r_ohm)) for tau_s, r_ohm in branches if tau_s >= _INSTANT_S and r_ohm > 0)
    return LinearCircuit(float(r0_ohm), pairs, slope_v)
