"""The single-particle model as the estimators of Dey and Moura carry it.

Their corrections shift a whole particle at once. So they act on its mean alone, and the lead of its
surface over the mean follows from the current. `leads` holds, for each electrode: that lead, its
derivative by the logarithm of the diffusivity, and then the same pair for each mode of the sphere.
"""

import math

import numpy as np

from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.cells.particle import equations as particle
from labstation.cells.particle import sphere
from labstation.cells.particle.definition import ParticleDefinition
from labstation.cells.particle.equations import POTENTIAL, Particles
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.estimators.parts.linear_circuit import linearise

MODES = sphere.modes(5, 1.7, 200)
_RATES, _WEIGHTS = MODES
_PER_SIDE = 2 + 2 * _RATES.size
LEADS = 2 * _PER_SIDE
_SLOPE_SOC = 0.002
# An RC pair quicker than this counts as film, and the slower ones as diffusion.
_INSTANT_S = 5.0


def particle_of_circuit(cell: Cell) -> ParticleDefinition:
    """One sphere behind the circuit's OCV, whose steady polarisation is that of its slow pairs."""
    model = cell.model_or_typical()
    whole = circuit.build_circuit(model, cell.slow_capacity_ah)
    ocv_v, (r0_ohm, pairs, slope_v) = whole.tables[circuit.OCV], linearise(whole)
    soc, slow_ohm = np.linspace(0.0, 1.0, ocv_v.size), sum(r_ohm for tau_s, r_ohm in pairs if tau_s > _INSTANT_S)
    diffusion_s = slow_ohm * cell.slow_capacity_ah * HOUR_S / (slope_v * sphere.STEADY_LEAD)
    electrode = {
        "radius": 1e-5,
        "diffusivity_m2_s": 1e-10 / float(np.clip(diffusion_s, 10.0, 3e4)),
        "empty": 1.0,
        "full": 0.0,
        "potential_v": {"x": (1 - soc).tolist(), "y": (ocv_v / cell.series).tolist()},
        "exchange_current": 1e6 * cell.capacity,
        "diffusion_activation_j_mol": model.activation_energy_j_mol,
    }
    return ParticleDefinition.model_validate(
        {
            "positive": electrode,
            "capacity": cell.slow_capacity_ah,
            "film_resistance": (r0_ohm + sum(r_ohm for _, r_ohm in pairs) - slow_ohm) / cell.series,
            "film_activation_j_mol": model.activation_energy_j_mol,
        }
    )


def film_scale_ohm(cell: Cell, model: ParticleDefinition) -> float:
    """The size of the doubt about the film's resistance, which a cell file may put at zero."""
    return max(model.film_resistance, 0.2 * float(np.median(cell.model_or_typical().r0_ohm)) / cell.series, 1e-6)


@kernel
def advance(
    cell: Particles, leads: Floats, soc: float, current_a: float, dt_s: float, temperature_k: float, log_ratio: float
) -> float:
    """Move the surfaces on, with diffusivities of exp(`log_ratio`) times the file's. Returns the change of SOC."""
    soc_per_s = current_a / cell.constants[particle.CAPACITY_AS]
    lead = by_diffusion = 0.0
    for side in range(cell.electrodes.shape[0]):
        first = side * _PER_SIDE
        if side < cell.constants[particle.SPHERES]:
            rate = particle.diffusion_rate(cell, side, soc, soc + leads[first], temperature_k) * math.exp(log_ratio)
            lead = by_diffusion = 0.0
            for mode in range(_RATES.size):
                at = first + 2 + 2 * mode
                elapsed, settled = _RATES[mode] * rate * dt_s, _WEIGHTS[mode] * soc_per_s / rate
                kept = math.exp(-elapsed)
                leads[at + 1] = kept * (leads[at + 1] - (leads[at] - settled) * elapsed) - settled * (1 - kept)
                leads[at] = settled + (leads[at] - settled) * kept
                lead += leads[at]
                by_diffusion += leads[at + 1]
        leads[first], leads[first + 1] = lead, by_diffusion
    return float(soc_per_s * dt_s)


@kernel
def change_diffusion(leads: Floats, log_change: float) -> None:
    """Make the leads what they would be had the diffusivity always had its new value."""
    for at in range(0, leads.size, 2):
        leads[at] += leads[at + 1] * log_change


@kernel
def surface(leads: Floats, side: int, soc: float) -> float:
    return float(soc + leads[side * _PER_SIDE])


@kernel
def surface_voltage(cell: Particles, leads: Floats, soc: float, temperature_k: float) -> tuple[float, float, float]:
    """The surfaces' rest voltage, and its derivatives by SOC and by the logarithm of the diffusivity."""
    volts = by_soc = by_diffusion = 0.0
    for side in range(cell.electrodes.shape[0]):
        at = surface(leads, side, soc)
        volts += particle.tabled(cell, side, POTENTIAL, at) + particle.entropic_voltage(cell, side, at, temperature_k)
        rise = particle.tabled(cell, side, POTENTIAL, at + _SLOPE_SOC)
        slope = (rise - particle.tabled(cell, side, POTENTIAL, at - _SLOPE_SOC)) / (2 * _SLOPE_SOC)
        by_soc += slope
        by_diffusion += slope * leads[side * _PER_SIDE + 1]
    return volts, max(by_soc, 1e-3), by_diffusion
