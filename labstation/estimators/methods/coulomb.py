"""Coulomb counting, set to 1 at each full charge. It is free to pass 0 or 1, which shows a wrong start or capacity."""

import numpy as np

from labstation.cells.definition import Cell
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.estimators.interface import CURRENT, OWN_STATE, TIME, VOLTAGE, Estimator, interval
from labstation.estimators.parts import full_charge

_SOC, _HELD = OWN_STATE, OWN_STATE + 1


class Coulomb(Estimator):
    quantities = ("soc",)

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        self._capacity_as = cell.slow_capacity_ah * HOUR_S
        self._full = full_charge.thresholds(cell)
        self.state = np.zeros(_HELD + 1)
        self.state[_SOC] = soc

    def update(self, rows: Floats, out: Floats) -> None:
        _count(self.state, self._capacity_as, self._full, rows, out)


class PlainCoulomb(Coulomb):
    """Never anchored, to show the drift."""

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        super().__init__(cell, channels, soc)
        self._full[:] = np.inf


@kernel
def _count(state: Floats, capacity_as: float, full: Floats, rows: Floats, out: Floats) -> None:
    for row in range(rows.shape[0]):
        dt_s, mean_a = interval(state, rows[row, TIME], rows[row, CURRENT])
        if full_charge.is_full(state, _HELD, full, dt_s, rows[row, CURRENT], rows[row, VOLTAGE]):
            state[_SOC], mean_a = 1.0, min(mean_a, 0.0)
        state[_SOC] += mean_a * dt_s / capacity_as
        out[row, 0] = state[_SOC]


ESTIMATOR = Coulomb
VARIANTS = {"plain": PlainCoulomb}
