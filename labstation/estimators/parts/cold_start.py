"""Begin on a cell whose past is unknown."""

import math

from labstation.cells.circuit import equations as circuit
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S

GUESS_STD = 0.3
SETTLED_S = 0.5
"""A reading with no recent one before it is taken to come this long after its current began."""
_CANDIDATES = 400
# An earlier current cannot have lasted longer than it took to get here from full, at about C/2.
_FULL_TO_EMPTY_S = 2 * HOUR_S


@kernel
def place(
    cell: Floats,
    tables: Floats,
    constants: Floats,
    guess: float,
    current_a: float,
    voltage_v: float,
    celsius: float,
    variance_v2: float,
) -> tuple[float, float]:
    """Put the circuit at the likeliest SOC. Returns its voltage there, and the mean square error of that SOC.

    Trying every SOC is safe where a linearised filter is not: on a plateau, and at a steep end.
    """
    weights, firsts, seconds, best, least, volts = 0.0, 0.0, 0.0, guess, math.inf, 0.0
    for index in range(_CANDIDATES + 2):
        soc = index / _CANDIDATES if index <= _CANDIDATES else best
        for entry in range(circuit.STATES):
            cell[entry] = 0.0
        cell[circuit.SOC], cell[circuit.BRANCH] = soc, circuit.first_branch(soc)
        volts = circuit.step(cell, tables, constants, current_a, current_a, SETTLED_S, celsius)
        # Student's t, since one reading may be far off.
        cost = 9 * math.log1p((volts - voltage_v) ** 2 / variance_v2 / 8) + ((soc - guess) / GUESS_STD) ** 2
        if cost < least:
            best, least = soc, cost
        weight = math.exp(-0.5 * cost) + 1e-300
        weights, firsts, seconds = weights + weight, firsts + weight * soc, seconds + weight * soc * soc
    cell[circuit.SOC] = best
    return volts, max((seconds - 2 * best * firsts) / weights + best * best, 0.0)


@kernel
def lingering_ohm(
    tables: Floats, constants: Floats, soc: float, slope_v: float, celsius: float, age_s: float, depth: float
) -> float:
    """The voltage left after `age_s` by each ampere that flowed before the start, at that depth of discharge."""
    cold, ohms = circuit.coldness(celsius), 0.0
    for index in range(circuit.PAIRS + circuit.LAGS):
        tau_s = constants[circuit.FIRST_TAU + index]
        if age_s < 6 * tau_s:
            is_pair = index < circuit.PAIRS
            size = circuit.lookup(
                tables, index + (circuit.FIRST_R if is_pair else circuit.FIRST_LAG - circuit.PAIRS), soc
            )
            size *= (1.0 if is_pair else slope_v / constants[circuit.CAPACITY_AS]) * -math.expm1(
                -depth * _FULL_TO_EMPTY_S / tau_s
            )
            ohms += size * math.exp(constants[circuit.FIRST_ACTIVATION_K + index] * cold - age_s / tau_s)
    return ohms
