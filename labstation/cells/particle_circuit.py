"""The equivalent circuit of a single-particle model, for the methods that work on circuits."""

from __future__ import annotations

import numpy as np

from labstation.cells import sphere
from labstation.cells.circuit_definition import CircuitDefinition, RcPair
from labstation.cells.particle_definition import ParticleDefinition
from labstation.core.units import HOUR_S, ZERO_CELSIUS_K

_SOC = np.unique(np.concatenate([np.linspace(0, 0.05, 21), np.linspace(0, 1, 101), np.linspace(0.98, 1, 9)]).round(4))
_GAS_CONSTANT, _THERMAL_V_K = 8.314462618, 8.617333262e-5
_ROOM_K = 25 + ZERO_CELSIUS_K
# Reactions are not linear. The circuit matches them at this multiple of the capacity per hour.
_TYPICAL_C_RATE = 0.5
_ERROR_V = 0.01


def particle_circuit(model: ParticleDefinition, nominal_ah: float) -> CircuitDefinition:
    """Linearised at each SOC, at 25 °C. Three RC pairs stand for the modes of both spheres."""
    capacity_ah, reference_k = model.capacity or nominal_ah, model.reference_temperature + ZERO_CELSIUS_K
    current_a, modes = _TYPICAL_C_RATE * capacity_ah, sphere.modes(3, 2.0, 20)

    def speed_up(activation_j_mol: float) -> float:
        return float(np.exp(activation_j_mol / _GAS_CONSTANT * (1 / reference_k - 1 / _ROOM_K)))

    ocv_v = np.zeros_like(_SOC)
    r0_ohm = np.full_like(_SOC, model.film_resistance / speed_up(model.film_activation_j_mol))
    weighted_activation = r0_ohm.mean() * model.film_activation_j_mol
    taus_s, branches_ohm = [], []
    for electrode in model.electrodes:
        x = (electrode.empty + (electrode.full - electrode.empty) * _SOC).clip(1e-3, 1 - 1e-3)
        volts = electrode.potential_v.at(x)
        if electrode.entropic_v_k:
            volts = volts + electrode.entropic_v_k.at(x) * (_ROOM_K - reference_k)
        volts = np.maximum.accumulate(volts if electrode is model.positive else -volts)
        ocv_v += volts
        exchange_a = (
            electrode.exchange_current * speed_up(electrode.reaction_activation_j_mol) * 2 * np.sqrt(x * (1 - x))
        )
        reaction_ohm = 2 * _THERMAL_V_K * _ROOM_K * np.arcsinh(current_a / (2 * exchange_a)) / current_a
        r0_ohm += reaction_ohm
        weighted_activation += reaction_ohm.mean() * electrode.reaction_activation_j_mol

        diffusivity = electrode.diffusivity_m2_s.at(x) * speed_up(electrode.diffusion_activation_j_mol)
        diffusion_s = electrode.radius**2 / diffusivity
        # The surface strays some way from the mean, so the slope is taken across that much.
        low, high = (_SOC - 0.03).clip(0, 1), (_SOC + 0.03).clip(0, 1)
        slope_v = (np.interp(high, _SOC, volts) - np.interp(low, _SOC, volts)) / (high - low)
        taus_s += list(np.median(diffusion_s) / modes.rates)
        branches_ohm += list(np.outer(modes.weights, slope_v * diffusion_s / (capacity_ah * HOUR_S)))

    return CircuitDefinition(
        capacity=capacity_ah,
        soc=tuple(_SOC),
        ocv_v=tuple(ocv_v),
        r0_ohm=tuple(r0_ohm),
        rc=_three_pairs(np.array(taus_s), np.array(branches_ohm)),
        activation_energy_j_mol=weighted_activation / r0_ohm.mean(),
        voltage_error_v=_ERROR_V,
    )


def _three_pairs(taus_s: np.ndarray, branches_ohm: np.ndarray) -> tuple[RcPair, ...]:
    """Merge branches by time constant: the slowest factor of 4, the next factor of 8, and the rest."""
    sizes_ohm, pairs = np.median(branches_ohm, axis=1) + 1e-15, []
    groups = np.digitize(taus_s, taus_s.max() / np.array([32, 4]))
    for members in (groups == group for group in np.unique(groups)):
        tau_s = np.exp(np.average(np.log(taus_s[members]), weights=sizes_ohm[members]))
        pairs.append(RcPair(r_ohm=tuple(branches_ohm[members].sum(axis=0)), tau_s=tau_s))
    return tuple(pairs)
