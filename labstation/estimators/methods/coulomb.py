"""Coulomb counting. It is left free to pass 0 or 1, which shows a wrong start or capacity."""

from __future__ import annotations

import numpy as np

from labstation.cells.definition import Cell
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.estimators.interface import CURRENT, OWN_STATE, TIME, Estimator, interval

_SOC = OWN_STATE


class Coulomb(Estimator):
    quantities = ("soc",)

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        self._capacity_as = cell.slow_capacity_ah * HOUR_S
        self.state = np.zeros(_SOC + 1)
        self.state[_SOC] = soc

    def update(self, rows: Floats, out: Floats) -> None:
        _count(self.state, self._capacity_as, rows, out)


@kernel
def _count(state: Floats, capacity_as: float, rows: Floats, out: Floats) -> None:
    for row in range(rows.shape[0]):
        dt_s, mean_a = interval(state, rows[row, TIME], rows[row, CURRENT])
        state[_SOC] += mean_a * dt_s / capacity_as
        out[row, 0] = state[_SOC]


ESTIMATOR = Coulomb
