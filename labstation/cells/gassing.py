"""The arithmetic of water loss: gas as water, and the acid's activities."""

import numpy as np

from labstation.cells.circuit.equations import GAS_CONSTANT
from labstation.cells.particle.definition import FARADAY
from labstation.core.sample import Floats
from labstation.core.units import ZERO_CELSIUS_K

WATER_G_MOL = 18.015
ROOM_K = 25.0 + ZERO_CELSIUS_K

_GAS_PER_WATER = 1.5
_WATER_MOL_KG = 55.51
_WATER_ACTIVITY_AT_ONE_MOLAL = 0.962
# Shen 2013, equation 2.5: a cell's voltage as a polynomial in the logarithm of the molality.
_EMF_V = (0.0012, 0.0060, 0.0120, 0.0641, 1.9228)


def water_g_per_pa_k(volume_m3: float) -> float:
    """The water whose gas raises pressure over temperature, in this volume, by 1 Pa/K."""
    return volume_m3 / GAS_CONSTANT / _GAS_PER_WATER * WATER_G_MOL


def activities(cell_v: Floats) -> tuple[Floats, Floats]:
    """Those of water and of acid in a cell with this open-circuit voltage, at 25 °C.

    Water's follows from Gibbs-Duhem, and the acid's then from Cao 2015, equation 52.
    """
    molality = np.geomspace(0.05, 20.0, 1000)
    emf_v = np.polyval(_EMF_V, np.log(molality))
    share = molality / (molality + _WATER_MOL_KG)
    fall = np.cumsum(share * np.gradient(emf_v)) - share * np.gradient(emf_v) / 2
    fall = (fall - np.interp(1.0, molality, fall)) * FARADAY / (GAS_CONSTANT * ROOM_K)
    by_molality = np.where(
        molality < 1, _WATER_ACTIVITY_AT_ONE_MOLAL**molality, _WATER_ACTIVITY_AT_ONE_MOLAL * np.exp(-fall)
    )
    cell_v = np.clip(cell_v, emf_v[0], emf_v[-1])
    water = np.interp(cell_v, emf_v, by_molality)
    return water, water * 10 ** ((cell_v - 2.041) / 0.059)
