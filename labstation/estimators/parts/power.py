"""The power that a cell could give or take for ten seconds, by its circuit."""

import numpy as np

from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.kernels import kernel
from labstation.core.sample import Floats

PULSE_S = 10.0
FIRST_POWER_W, SIZE = 2, 4
"""`pulses` holds the currents of discharge and of charge, and then their powers."""
_TRIES = 6
_CLOSE = 0.02


def bounds(cell: Cell) -> Floats:
    """The most current and the furthest voltage, for discharge and then for charge."""
    return np.array([-cell.limits.max_discharge_current, cell.empty_v, cell.limits.max_charge_current, cell.full_v])


@kernel
def _after_pulse(
    cell: Floats, trial: Floats, tables: Floats, constants: Floats, current_a: float, celsius: float, resistance: float
) -> float:
    for index in range(circuit.STATES):
        trial[index] = cell[index]
    volts = circuit.step(trial, tables, constants, current_a, current_a, PULSE_S, celsius)
    return float(volts + (resistance - 1) * (trial[circuit.OHMIC_V] + trial[circuit.TRANSFER_V]))


@kernel
def capability(
    pulses: Floats,
    cell: Floats,
    trial: Floats,
    tables: Floats,
    constants: Floats,
    limits: Floats,
    celsius: float,
    resistance: float,
) -> None:
    """For discharge and for charge: the largest steady current that ends within the limits, and its last power.

    `resistance` scales the fast part of the circuit. Each search starts from the answer of the last.
    """
    rest_v = _after_pulse(cell, trial, tables, constants, 0.0, celsius, resistance)
    for way in range(2):
        most_a, limit_v = limits[2 * way], limits[2 * way + 1]
        room_v = limit_v - rest_v
        if room_v * most_a <= 0.0 or (way == 0 and cell[circuit.AVAILABLE] <= 0.0):
            pulses[FIRST_POWER_W + way] = 0.0
            continue
        # Shares of the most current and of the room, at the last try and at the one before.
        share, used, last_share, last_used, volts = pulses[way] / most_a, 0.0, 0.0, 0.0, rest_v
        share = share if share > 1e-6 else 1.0
        for _ in range(_TRIES):
            volts = _after_pulse(cell, trial, tables, constants, share * most_a, celsius, resistance)
            used = max((volts - rest_v) / room_v, 1e-9)
            if share == 1.0 and used <= 1.0:
                break
            slope = (used - last_used) / (share - last_share)
            last_share, last_used, volts = share, used, limit_v
            share = min(max(share + (1 - used) / slope, share / 8) if slope > 0.0 else share / used, 1.0)
            if abs(used - 1.0) < _CLOSE:
                break
        pulses[way] = share * most_a
        pulses[FIRST_POWER_W + way] = abs(pulses[way] * volts)
