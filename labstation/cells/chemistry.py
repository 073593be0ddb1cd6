"""Typical figures for each chemistry. All are assumed; none describes a particular product."""

from typing import NamedTuple

from labstation.cells.circuit.definition import CircuitDefinition, RcPair

_SOC = (0.0, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.99, 1.0)


class Tolerances(NamedTuple):
    """The defaults of the protections, for one cell in series."""

    net_charge: float = 1.3
    """In capacities."""
    recharge: float = 1.05
    """The charge that it may take to put back a unit of discharge, a mismatch of meters included."""
    standing_c: float = 0.001
    """The C-rate that a full cell may take for ever."""
    least_capacity: float = 0.2
    voltage_fall_v: float = 0.03
    current_rise_c: float = 0.02
    plateau: float = 0.15
    """The share of the capacity over which the voltage may stay within 10 mV."""
    warming_k_min: float = 5.0
    charge_window_c: tuple[float, float] = (0.0, 45.0)


HALF_CELL = Tolerances(2.0, 1.25, 0.005, 0.0, 0.2, 1.0, 2.0)
"""Its capacity is an estimate, its first cycles lose much, and its plateaus are flat and begin with an overshoot."""


class Chemistry(NamedTuple):
    """Per cell in series. Resistances are for a cell of 1 Ah."""

    empty_v: float
    full_v: float
    ocv_v: tuple[float, ...]
    r0_ohm: float
    hysteresis_v: float
    rested_full_v: float
    """A cell that rests above this is full."""
    highest_v: float
    """No test of such a cell has a limit above this."""
    tolerances: Tolerances
    acceptance_ohm: float = 0.0
    float_v: float = 0.0
    """Up to this voltage it may be held for ever. Above it, it gasses."""
    heat_j_k_wh: float = 4.5


CHEMISTRIES = {
    "li-ion": Chemistry(
        2.5,
        4.2,
        (2.5, 2.92, 3.16, 3.3, 3.37, 3.48, 3.56, 3.62, 3.68, 3.78, 3.87, 3.96, 4.06, 4.14, 4.175, 4.2),
        0.07,
        0.003,
        4.13,
        5.5,
        Tolerances(),
    ),
    "lfp": Chemistry(
        2.0,
        3.6,
        (2.0, 2.68, 2.97, 3.13, 3.2, 3.24, 3.275, 3.293, 3.298, 3.303, 3.317, 3.335, 3.34, 3.352, 3.41, 3.6),
        0.03,
        0.015,
        3.37,
        4.8,
        Tolerances(plateau=0.7),
    ),
    "lead-acid": Chemistry(
        1.75,
        2.4,
        (1.84, 1.85, 1.866, 1.887, 1.91, 1.95, 1.98, 2.005, 2.03, 2.055, 2.08, 2.105, 2.13, 2.15, 2.157, 2.16),
        0.06,
        0.005,
        2.13,
        3.0,
        # A sulphated battery fills at once, and the voltage of a sound one sags as its oxygen recombines.
        Tolerances(1.6, 1.3, 0.02, 0.0, 0.15, 0.05, 0.25, charge_window_c=(-20.0, 50.0)),
        acceptance_ohm=0.23,
        float_v=2.32,
        heat_j_k_wh=22.0,
    ),
}


def typical_circuit(chemistry: str, capacity_ah: float, series: int) -> CircuitDefinition:
    typical = CHEMISTRIES[chemistry]
    r0_ohm = typical.r0_ohm * series / capacity_ah
    return CircuitDefinition(
        soc=_SOC,
        ocv_v=tuple(volts * series for volts in typical.ocv_v),
        r0_ohm=(r0_ohm,),
        rc=(RcPair(r_ohm=(0.4 * r0_ohm,), tau_s=10), RcPair(r_ohm=(0.6 * r0_ohm,), tau_s=200)),
        activation_energy_j_mol=20e3,
    )
