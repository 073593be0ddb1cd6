"""Shen's switched lead-acid model as the simulator's cell."""

import numpy as np

from labstation.cells.ritz import equations as ritz
from labstation.cells.ritz import modal
from labstation.cells.ritz.definition import RitzDefinition
from labstation.cells.ritz.modal import Complexes
from labstation.core.kernels import kernel
from labstation.core.sample import Floats

_BANDS = 10
# The linear model knows no empty or full. Past them the voltage crosses the OCV window within 1 % of capacity.
_OVERRUN_STEEPNESS = 100.0


class RitzPlant:
    """Which reaction area is active follows the sign of the overpotential (Shen 2013, section 2.2)."""

    channels: tuple[str, ...] = ("true_soc", *(f"true_{name}" for name in ritz.ACID_QUANTITIES))

    def __init__(self, model: RitzDefinition, series: int, soc: float) -> None:
        order, ocv_v = 0 if model.averaged else model.order, ritz.ocv_table(model, model.nonlinear)
        points = ritz.schedule(model, ocv_v, _BANDS) if model.nonlinear else (ritz.fixed_set_point(model),)
        systems = [ritz.cell_system(model, order, mode, p) for p in points for mode in (ritz.CHARGE, ritz.DISCHARGE)]
        self._systems = np.array([modal.diagonalise(*system, 0 * system.drive) for system in systems])
        self._ocv_v, self._acid_rows = ocv_v, ritz.acid_rows(order)
        self._model, self._series = model, series
        self._constants = model.empty_mol_cm3, model.span_mol_cm3, model.contact_resistance
        self.state = np.zeros(systems[0].drive.size)
        self.state[0] = model.empty_mol_cm3 + model.span_mol_cm3 * soc
        self._trial, self._trial_ocv_v = self.state.copy(), 0.0

    def try_current(self, current_a: float, dt_s: float, temperature_c: float) -> float:
        plate_a = current_a / self._model.plates_in_parallel
        voltage_v, self._trial_ocv_v = _try_current(
            self.state, self._trial, plate_a, dt_s, self._systems, self._ocv_v, *self._constants
        )
        return self._series * voltage_v

    def accept(self) -> float:
        self.state, self._trial = self._trial, self.state
        return self._series * self._trial_ocv_v

    def truths(self) -> tuple[float, ...]:
        soc = (self.state.item(0) - self._constants[0]) / self._constants[1]
        return (soc, *(self._acid_rows @ self.state).tolist())


@kernel
def band_of(soc: float, bands: int) -> int:
    return min(int(soc * bands), bands - 1) if 0.0 < soc < 1.0 else bands - 1 if soc >= 1.0 else 0


@kernel
def rest_voltage(ocv_v: Floats, soc: float, steepness: float) -> float:
    """Beyond the table it runs on at `steepness` times the table's mean slope."""
    last = ocv_v.size - 1
    inside, index = min(max(soc, 0.0), 1.0), band_of(soc, last)
    tabled_v = ocv_v[index] + (inside * last - index) * (ocv_v[index + 1] - ocv_v[index])
    return float(tabled_v + (soc - inside) * steepness * (ocv_v[last] - ocv_v[0]))


@kernel
def _try_current(
    before: Floats,
    state: Floats,
    plate_a: float,
    dt_s: float,
    systems: Complexes,
    ocv_v: Floats,
    empty: float,
    span: float,
    contact_ohm: float,
) -> tuple[float, float]:
    # The mode is that at the start of the step, so that the voltage is linear in the current.
    overpotential_v = before[-2] - before[-1]
    mode = ritz.CHARGE if overpotential_v > 0.0 else ritz.DISCHARGE
    band = band_of((before[0] - empty) / span, systems.shape[0] // 2)
    modal.step(before, state, systems[2 * band + mode], dt_s, plate_a, 0.0, 0.0)
    rest_v = rest_voltage(ocv_v, (state[0] - empty) / span, _OVERRUN_STEEPNESS)
    return float(rest_v + state[-2] - state[-1] + contact_ohm * plate_a), rest_v
