"""Equivalent circuits of the physical models, for the methods that work on circuits."""

import numpy as np

from labstation.cells.circuit.definition import CircuitDefinition, RcPair
from labstation.cells.circuit.equations import GAS_CONSTANT
from labstation.cells.particle import sphere
from labstation.cells.particle.definition import FARADAY, ParticleDefinition
from labstation.cells.ritz import equations as ritz
from labstation.cells.ritz.definition import RitzDefinition
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S, ZERO_CELSIUS_K

_SOC = np.unique(np.concatenate([np.linspace(0, 0.05, 21), np.linspace(0, 1, 101), np.linspace(0.98, 1, 9)]).round(4))
_ROOM_K = 25 + ZERO_CELSIUS_K
# Reactions are not linear. The circuit matches them at this multiple of the capacity per hour.
_TYPICAL_C_RATE = 0.5
_ERROR_V = 0.01


def particle_circuit(model: ParticleDefinition, nominal_ah: float) -> CircuitDefinition:
    """Linearised at each SOC, at 25 °C. Three RC pairs stand for the modes of both spheres."""
    capacity_ah, reference_k = model.capacity or nominal_ah, model.reference_temperature + ZERO_CELSIUS_K
    current_a, modes = _TYPICAL_C_RATE * capacity_ah, sphere.modes(3, 2.0, 20)

    def speed_up(activation_j_mol: float) -> float:
        return float(np.exp(activation_j_mol / GAS_CONSTANT * (1 / reference_k - 1 / _ROOM_K)))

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
        reaction_ohm = 2 * GAS_CONSTANT * _ROOM_K / FARADAY * np.arcsinh(current_a / (2 * exchange_a)) / current_a
        r0_ohm += reaction_ohm
        weighted_activation += reaction_ohm.mean() * electrode.reaction_activation_j_mol

        if electrode is model.electrodes[0] or not model.reduced:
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


def ritz_circuit(model: RitzDefinition, series: int) -> CircuitDefinition:
    """Table 2.3 of Shen 2013, and a pair for the acid's diffusion.

    A circuit has no diodes, so each resistor is the geometric mean of those for charge and discharge.
    """
    point, scale = ritz.fixed_set_point(model), series / model.plates_in_parallel
    system = ritz.cell_system(model, 0 if model.averaged else model.order, ritz.DISCHARGE, point)
    diodes, pairs = ritz.diode_circuit(model, point), []
    for ohms, farads in ((diodes.negative_ohm, diodes.negative_f), (diodes.positive_ohm, diodes.positive_f)):
        r_ohm = float(np.sqrt(np.prod(ohms)))
        pairs.append(RcPair(r_ohm=(r_ohm * scale,), tau_s=r_ohm * farads))
    diffusion_ohm = ritz.settle(system)[1] - ritz.settle(ritz.ritz_system(model, 1, ritz.DISCHARGE, point))[1]
    if diffusion_ohm > 1e-9:
        slowest_s = abs(np.linalg.eigvals(np.linalg.solve(system.stiffness[1:, 1:], system.mass[1:, 1:]))).max()
        pairs.append(RcPair(r_ohm=(diffusion_ohm * scale,), tau_s=slowest_s))
    return CircuitDefinition(
        capacity=ritz.capacity_ah(model, system),
        soc=tuple(ritz.OCV_SOC[::5]),
        ocv_v=tuple(series * ritz.ocv_table(model, model.nonlinear)[::5]),
        r0_ohm=(model.contact_resistance * scale,),
        rc=tuple(pairs),
        voltage_error_v=2 * _ERROR_V * series,
    )


def _three_pairs(taus_s: Floats, branches_ohm: Floats) -> tuple[RcPair, ...]:
    """Merge branches by time constant: the slowest factor of 4, the next factor of 8, and the rest."""
    sizes_ohm, pairs = np.median(branches_ohm, axis=1) + 1e-15, []
    groups = np.digitize(taus_s, taus_s.max() / np.array([32, 4]))
    for members in (groups == group for group in np.unique(groups)):
        tau_s = np.exp(np.average(np.log(taus_s[members]), weights=sizes_ohm[members]))
        pairs.append(RcPair(r_ohm=tuple(branches_ohm[members].sum(axis=0)), tau_s=tau_s))
    return tuple(pairs)
