"""The SOC whose open-circuit voltage is the measured one. It is right only after a long rest."""

import math

import numpy as np

from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.estimators.interface import OWN_STATE, VOLTAGE, Estimator, required_circuit

_SOC = OWN_STATE


class VoltageLookup(Estimator):
    quantities = ("soc",)

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        self._ocv_v = np.maximum.accumulate(required_circuit(cell, "voltage-lookup").tables[circuit.OCV])
        self.state = np.zeros(_SOC + 1)
        self.state[_SOC] = soc

    def update(self, rows: Floats, out: Floats) -> None:
        _look_up(self.state, self._ocv_v, rows, out)


@kernel
def _look_up(state: Floats, ocv_v: Floats, rows: Floats, out: Floats) -> None:
    last = ocv_v.size - 1
    for row in range(rows.shape[0]):
        voltage_v, below, above = rows[row, VOLTAGE], 0, last
        if math.isfinite(voltage_v):
            # By hand, since numpy's search takes seconds to compile.
            while above - below > 1:
                middle = (below + above) // 2
                below, above = (middle, above) if ocv_v[middle] < voltage_v else (below, middle)
            share = (voltage_v - ocv_v[below]) / max(ocv_v[above] - ocv_v[below], 1e-12)
            state[_SOC] = min(max((below + share) / last, 0.0), 1.0)
        out[row, 0] = state[_SOC]


ESTIMATOR = VoltageLookup
