"""Recognise a full charge: a current that has tapered while the charging voltage was held."""

import numpy as np

from labstation.cells.definition import Cell
from labstation.core.kernels import kernel
from labstation.core.sample import Floats

_LOWEST_V, _LEAST_A, _FINISHED_A, _TAPERED_A = range(4)
_BAND_V = 0.02
# Regeneration touches the charging voltage too, but only for seconds.
_HELD_S = 60.0
_LONGEST_CREDIT_S = 30.0


def thresholds(cell: Cell) -> Floats:
    return np.array([cell.full_v - _BAND_V * cell.series, cell.capacity / 500, cell.capacity / 45, cell.capacity / 15])


@kernel
def is_full(state: Floats, held: int, limits: Floats, dt_s: float, current_a: float, voltage_v: float) -> bool:
    """True while a taper is under C/45, and as one ends under C/15. `state[held]` is how long it has lasted."""
    if np.isnan(current_a + voltage_v):
        return False
    has_tapered = state[held] >= _HELD_S
    if voltage_v >= limits[_LOWEST_V] and limits[_LEAST_A] < current_a <= limits[_TAPERED_A]:
        state[held] += min(dt_s, _LONGEST_CREDIT_S)
        return bool(has_tapered and current_a <= limits[_FINISHED_A])
    state[held] = 0.0
    return bool(has_tapered and current_a <= limits[_LEAST_A])
