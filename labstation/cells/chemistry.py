"""Typical figures for each chemistry. All are assumed; none describes a particular product."""

from typing import NamedTuple

from labstation.cells.circuit.definition import CircuitDefinition, RcPair

_SOC = (0.0, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 0.99, 1.0)


class Chemistry(NamedTuple):
    """Per cell in series. Resistances are for a cell of 1 Ah."""

    empty_v: float
    full_v: float
    ocv_v: tuple[float, ...]
    r0_ohm: float
    hysteresis_v: float
    rested_full_v: float
    """A cell that rests above this is full."""
    acceptance_ohm: float = 0.0


CHEMISTRIES = {
    "li-ion": Chemistry(
        2.5,
        4.2,
        (2.5, 2.92, 3.16, 3.3, 3.37, 3.48, 3.56, 3.62, 3.68, 3.78, 3.87, 3.96, 4.06, 4.14, 4.175, 4.2),
        0.07,
        0.003,
        4.13,
    ),
    "lfp": Chemistry(
        2.0,
        3.6,
        (2.0, 2.68, 2.97, 3.13, 3.2, 3.24, 3.275, 3.293, 3.298, 3.303, 3.317, 3.335, 3.34, 3.352, 3.41, 3.6),
        0.03,
        0.015,
        3.37,
    ),
    "lead-acid": Chemistry(
        1.75,
        2.4,
        (1.84, 1.85, 1.866, 1.887, 1.91, 1.95, 1.98, 2.005, 2.03, 2.055, 2.08, 2.105, 2.13, 2.15, 2.157, 2.16),
        0.06,
        0.005,
        2.13,
        0.23,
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
