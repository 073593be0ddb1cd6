"""The single-particle model's equations, shared by the simulator and the estimators.

V = U+(x+) - U-(x-) + (2RT/F) (asinh(I / 2 I0+) + asinh(I / 2 I0-)) + Rf I, at the particles' surfaces.
Concentrations are kept in units of the cell's SOC, so that both electrodes' rise on charge.
"""

import math
from typing import NamedTuple

import numpy as np

from labstation.cells.circuit.equations import GAS_CONSTANT
from labstation.cells.particle.definition import FARADAY, Electrode, ParticleDefinition
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S, ZERO_CELSIUS_K

_GRID = np.linspace(0.0, 1.0, 4001)
# Past a stoichiometry of 0 or 1 the potential runs off at this many volts for each unit.
_OVERRUN_V = 40.0

# An electrode's tables, by stoichiometry: its share of the cell's voltage, the same per kelvin, and D/R².
POTENTIAL, ENTROPIC, DIFFUSION_RATE = range(3)
# An electrode's constants, and the cell's.
EMPTY, SPAN, EXCHANGE_A, DIFFUSION_K, REACTION_K = range(5)
CAPACITY_AS, FILM_OHM, FILM_K, REFERENCE_K, SPHERES = range(5)


class Particles(NamedTuple):
    """A definition laid out for the kernels. The working electrode comes first."""

    tables: Floats
    electrodes: Floats
    constants: Floats


def build_particles(model: ParticleDefinition, nominal_ah: float) -> Particles:
    electrodes = [
        (
            electrode.empty,
            electrode.full - electrode.empty,
            electrode.exchange_current,
            electrode.diffusion_activation_j_mol / GAS_CONSTANT,
            electrode.reaction_activation_j_mol / GAS_CONSTANT,
        )
        for electrode in model.electrodes
    ]
    constants = (
        (model.capacity or nominal_ah) * HOUR_S,
        model.film_resistance,
        model.film_activation_j_mol / GAS_CONSTANT,
        model.reference_temperature + ZERO_CELSIUS_K,
        1 if model.reduced else len(electrodes),
    )
    return Particles(np.array([_tables(e) for e in model.electrodes]), np.array(electrodes), np.array(constants))


def _tables(electrode: Electrode) -> Floats:
    low, high = sorted((electrode.empty, electrode.full))
    inside = _GRID.clip(max(low, 1e-3), min(high, 1 - 1e-3))
    potential = electrode.potential_v.at(_GRID).clip(-1.0, 6.0)
    # Fitted curves wiggle, and go astray outside their window. A plant's voltage must rise with charge.
    middle = int((low + high) / 2 * (_GRID.size - 1))
    potential[middle:] = np.fmin.accumulate(potential[middle:])
    potential[middle::-1] = np.fmax.accumulate(potential[middle::-1])
    entropic = electrode.entropic_v_k.at(inside) if electrode.entropic_v_k else np.zeros_like(_GRID)
    sign = 1.0 if electrode.full < electrode.empty else -1.0
    diffusivity = np.fmin(np.fmax(electrode.diffusivity_m2_s.at(inside), 1e-24), 1e-6)
    return np.array([sign * potential, sign * np.nan_to_num(entropic), diffusivity / electrode.radius**2])


@kernel
def tabled(cell: Particles, side: int, row: int, soc: float) -> float:
    """An electrode's property where its concentration stands at this SOC."""
    tables, electrodes = cell.tables, cell.electrodes
    x = electrodes[side, EMPTY] + electrodes[side, SPAN] * soc
    last = tables.shape[2] - 1
    inside = min(x, 1.0) if x > 0.0 else 0.0
    index = min(int(inside * last), last - 1)
    value = tables[side, row, index] + (inside * last - index) * (
        tables[side, row, index + 1] - tables[side, row, index]
    )
    if row == POTENTIAL:
        value += (x - inside) * math.copysign(_OVERRUN_V, electrodes[side, SPAN])
    return float(value)


@kernel
def kelvin(constants: Floats, temperature_c: float) -> float:
    """An unknown or absurd temperature counts as the reference."""
    return temperature_c + ZERO_CELSIUS_K if -60.0 < temperature_c < 150.0 else float(constants[REFERENCE_K])


@kernel
def speed_up(constants: Floats, activation_k: float, temperature_k: float) -> float:
    return math.exp(activation_k * (1 / constants[REFERENCE_K] - 1 / temperature_k))


@kernel
def exchange_current(cell: Particles, side: int, soc: float, temperature_k: float) -> float:
    electrodes = cell.electrodes
    x = min(max(electrodes[side, EMPTY] + electrodes[side, SPAN] * soc, 1e-3), 1 - 1e-3)
    at_reference_a = electrodes[side, EXCHANGE_A] * 2 * math.sqrt(x * (1 - x))
    return float(at_reference_a * speed_up(cell.constants, electrodes[side, REACTION_K], temperature_k))


@kernel
def reaction_voltage(current_a: float, exchange_a: float, temperature_k: float) -> float:
    return 2 * GAS_CONSTANT * temperature_k / FARADAY * math.asinh(current_a / (2 * exchange_a))


@kernel
def diffuse(leads: Floats, rates: Floats, weights: Floats, rate_per_s: float, soc_per_s: float, dt_s: float) -> float:
    """Move a sphere's modes on by a constant current, exactly. Returns the lead of its surface over its mean."""
    total = 0.0
    for mode in range(rates.size):
        settled = weights[mode] * soc_per_s / rate_per_s
        leads[mode] -= (settled - leads[mode]) * math.expm1(-rates[mode] * rate_per_s * dt_s)
        total += leads[mode]
    return total


@kernel
def diffusion_rate(cell: Particles, side: int, mean: float, surface: float, temperature_k: float) -> float:
    """D/R². Where D varies, it is averaged over the concentrations between the particle's mean and its surface."""
    total = 0.0
    for point in range(4):
        soc = mean + (surface - mean) * (point + 0.5) / 4
        total += tabled(cell, side, DIFFUSION_RATE, soc)
    return total / 4 * speed_up(cell.constants, cell.electrodes[side, DIFFUSION_K], temperature_k)


@kernel
def entropic_voltage(cell: Particles, side: int, soc: float, temperature_k: float) -> float:
    per_kelvin_v = tabled(cell, side, ENTROPIC, soc)
    return float(per_kelvin_v * (temperature_k - cell.constants[REFERENCE_K]))


@kernel
def film_factor(cell: Particles, temperature_k: float) -> float:
    """The film's resistance over that at the reference temperature."""
    return 1 / speed_up(cell.constants, cell.constants[FILM_K], temperature_k)


@kernel
def reaction_resistance(current_a: float, exchange_a: float, temperature_k: float) -> float:
    """The derivative of `reaction_voltage` by the current."""
    return 2 * GAS_CONSTANT * temperature_k / FARADAY / math.sqrt(current_a**2 + 4 * exchange_a**2)
