"""Shen 2013, chapter 3: a Luenberger observer on the Ritz model, switched between charge and discharge."""

import math
from functools import partial

import numpy as np

from labstation.cells.definition import Cell
from labstation.cells.ritz import equations as ritz
from labstation.cells.ritz import modal
from labstation.cells.ritz.modal import Complexes
from labstation.cells.ritz.plant import band_of, rest_voltage
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.estimators.interface import CURRENT, GAP_S, OWN_STATE, TIME, VOLTAGE, Estimator
from labstation.estimators.parts import ritz_observer
from labstation.estimators.parts.recursion import held_interval

_MODE, _FILTERED_A, _HAS_LAST_V, _LAST_V, _MODEL = range(OWN_STATE, OWN_STATE + 5)
_PLATES, _SERIES, _CONTACT_OHM, _EMPTY, _SPAN, _DEADBAND_A, _FILTER_S, _FIRST_SLOPE = range(8)
_OPEN, _CLOSED = range(2)
_BANDS = 5
_DEADBAND_C_RATE = 0.005


class SwitchedObserver(Estimator):
    quantities = ("soc", "voltage_v", "charging", *ritz.ACID_QUANTITIES)

    def __init__(
        self,
        cell: Cell,
        channels: tuple[str, ...],
        soc: float,
        *,
        fixed_mode: int | None = None,
        mean_acid_only: bool = False,
        **overrides: object,
    ) -> None:
        settings = cell.estimators.switched_observer.model_copy(update=overrides)
        if cell.ritz:
            model, scheduled = cell.ritz, settings.scheduled
            ocv_v = ritz.ocv_table(model, nonlinear=scheduled)
        else:
            (model, ocv_v), scheduled = ritz_observer.borrowed_plate(cell), True
        points = ritz.schedule(model, ocv_v, _BANDS) if scheduled else (ritz.fixed_set_point(model),)
        if mean_acid_only:
            order, contact_ohm, systems = 0, 0.0, [ritz_observer.averaged_systems(model, point) for point in points]
        else:
            order, contact_ohm = settings.order, model.contact_resistance
            systems = [ritz_observer.switched_systems(model, order, p, settings.gain_penalty) for p in points]

        if fixed_mode is not None:
            law = math.inf, 0.0
        elif settings.law == "sign":
            law = settings.deadband or _DEADBAND_C_RATE * cell.capacity, 0.0
        else:
            law = 0.0, settings.filter_time
        sizes = model.plates_in_parallel, cell.series, contact_ohm, model.empty_mol_cm3, model.span_mol_cm3
        constants = np.array([*sizes, *law, *(point.slope_v_cm3_mol for point in points)])
        acid_rows = ritz.acid_rows(order)
        self._model = np.array(systems), ocv_v, acid_rows, constants
        self.state = np.zeros(_MODEL + acid_rows.shape[1])
        self.state[[_MODE, _MODEL]] = fixed_mode or ritz.CHARGE, model.empty_mol_cm3 + model.span_mol_cm3 * soc

    def update(self, rows: Floats, out: Floats) -> None:
        _observe(self.state, rows, out, *self._model)

    def skip_gap(self) -> None:
        super().skip_gap()
        self.state[_HAS_LAST_V] = 0.0


@kernel
def _observe(
    state: Floats, rows: Floats, out: Floats, systems: Complexes, ocv_v: Floats, acid_rows: Floats, constants: Floats
) -> None:
    x, before = state[_MODEL:], np.empty(state.size - _MODEL)
    empty, span, plates = constants[_EMPTY], constants[_SPAN], constants[_PLATES]
    for row in range(rows.shape[0]):
        current_a = rows[row, CURRENT]
        dt_s, mean_a = held_interval(state, rows[row, TIME], current_a)
        deciding_a = mean_a
        if constants[_FILTER_S] > 0.0:
            state[_FILTERED_A] -= (mean_a - state[_FILTERED_A]) * math.expm1(-dt_s / constants[_FILTER_S])
            deciding_a = state[_FILTERED_A]
        if abs(deciding_a) > constants[_DEADBAND_A]:
            state[_MODE] = ritz.CHARGE if deciding_a > 0.0 else ritz.DISCHARGE

        band = band_of((x[0] - empty) / span, systems.shape[0])
        inner_v = rows[row, VOLTAGE] / constants[_SERIES] - constants[_CONTACT_OHM] * current_a / plates
        loop, start_v, end_v = _OPEN, 0.0, 0.0
        if math.isfinite(inner_v):
            slope, overpotential_v = constants[_FIRST_SLOPE + band], x[-2] - x[-1]
            last_v = state[_LAST_V] if state[_HAS_LAST_V] and dt_s <= GAP_S else inner_v
            # A curved OCV is mapped on to the straight one for which the gains were designed.
            start_v = slope * (empty + span * _soc_at(ocv_v, last_v - overpotential_v)) + overpotential_v
            end_v = slope * (empty + span * _soc_at(ocv_v, inner_v - overpotential_v)) + overpotential_v
            loop, state[_LAST_V] = _CLOSED, inner_v
        state[_HAS_LAST_V] = loop
        for index in range(x.size):
            before[index] = x[index]
        modal.step(before, x, systems[band, int(state[_MODE]), loop], dt_s, mean_a / plates, start_v, end_v)

        soc = (x[0] - empty) / span
        drop_v = constants[_CONTACT_OHM] * (current_a if math.isfinite(current_a) else mean_a) / plates
        out[row, 0] = min(max(soc, 0.0), 1.0)
        out[row, 1] = constants[_SERIES] * (rest_voltage(ocv_v, soc, 1.0) + x[-2] - x[-1] + drop_v)
        out[row, 2] = 1.0 if state[_MODE] == ritz.CHARGE else 0.0
        for place in range(acid_rows.shape[0]):
            out[row, 3 + place] = 0.0
            for index in range(x.size // 2):
                out[row, 3 + place] += acid_rows[place, index] * x[index]


@kernel
def _soc_at(ocv_v: Floats, rest_v: float) -> float:
    low, high = 0, ocv_v.size - 1
    if not ocv_v[low] < rest_v < ocv_v[high]:
        return float((rest_v - ocv_v[low]) / (ocv_v[high] - ocv_v[low]))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if ocv_v[middle] <= rest_v else (low, middle)
    return float((low + (rest_v - ocv_v[low]) / (ocv_v[high] - ocv_v[low])) / (ocv_v.size - 1))


ESTIMATOR = SwitchedObserver
VARIANTS = {
    "sign": partial(SwitchedObserver, law="sign"),
    "low-pass": partial(SwitchedObserver, law="low-pass"),
    "linear-charge": partial(SwitchedObserver, fixed_mode=ritz.CHARGE),
    "linear-discharge": partial(SwitchedObserver, fixed_mode=ritz.DISCHARGE),
    "averaged": partial(SwitchedObserver, mean_acid_only=True),
    "circuit": partial(SwitchedObserver, order=0),
    "scheduled": partial(SwitchedObserver, scheduled=True),
}
