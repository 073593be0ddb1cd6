"""Water loss by gas balance (Cao 2015, section 4.2.3), as it happens."""

import math

import numpy as np

from labstation.cells.definition import Cell
from labstation.cells.gassing import ROOM_K, water_g_per_pa_k
from labstation.core.errors import InputError
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import ATMOSPHERE_PA, HOUR_S, ZERO_CELSIUS_K
from labstation.estimators.interface import LAST_TIME, OWN_STATE, STARTED, TEMPERATURE, TIME, Estimator

# Gas is absolute pressure over temperature, in Pa/K.
_MADE, _GAS, _KELVIN, _RATE, _JITTER, _WAS_OPEN, _VENTING_S, _VENTINGS = range(OWN_STATE, OWN_STATE + 8)
_RATE_TAU_S = 120.0
_LEAST_FALL_PA_K, _JITTERS = 0.5, 7.0


class GasBalance(Estimator):
    quantities = ("water_loss_g", "ventings")

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        if cell.water_loss.free_volume is None:
            raise InputError(
                "the estimator water-loss needs the battery's free volume",
                "Measure it with the protocol free-volume, and add 'water_loss: {free_volume: ...}' to the cell file.",
            )
        if "pressure_pa" not in channels:
            raise InputError("the estimator water-loss needs a pressure sensor", "Use water-loss-sensorless.")
        self._columns = channels.index("pressure_pa"), channels.index("valve_open") if "valve_open" in channels else -1
        self._constants = water_g_per_pa_k(cell.water_loss.free_volume), 1 / (cell.water_loss.leak_time or math.inf)
        self.state = np.zeros(_VENTINGS + 1)
        self.state[_KELVIN] = ROOM_K

    def update(self, rows: Floats, out: Floats) -> None:
        _balance(self.state, *self._columns, *self._constants, rows, out)

    def skip_gap(self) -> None:
        """Nobody knows what the valve did meanwhile, so the balance starts again from the next row."""
        self.state[STARTED] = 0.0


@kernel
def _balance(
    state: Floats, pressure: int, valve: int, g_per_pa_k: float, leak_per_s: float, rows: Floats, out: Floats
) -> None:
    for row in range(rows.shape[0]):
        time_s, gauge_pa = rows[row, TIME], rows[row, pressure]
        if -100.0 < rows[row, TEMPERATURE] < 200.0:
            state[_KELVIN] = rows[row, TEMPERATURE] + ZERO_CELSIUS_K
        if math.isfinite(time_s) and -ATMOSPHERE_PA < gauge_pa < 100 * ATMOSPHERE_PA:
            gas = (gauge_pa + ATMOSPHERE_PA) / state[_KELVIN]
            is_open = valve >= 0 and rows[row, valve] > 0.5
            if state[STARTED]:
                dt_s = max(time_s - state[LAST_TIME], 0.0)
                _count(state, gas - state[_GAS], dt_s, is_open or state[_WAS_OPEN] > 0.0)
                state[_MADE] += gauge_pa / state[_KELVIN] * leak_per_s * dt_s
            state[STARTED], state[LAST_TIME], state[_GAS], state[_WAS_OPEN] = 1.0, time_s, gas, 1.0 * is_open
        out[row, 0], out[row, 1] = state[_MADE] * g_per_pa_k, state[_VENTINGS]


@kernel
def _count(state: Floats, gain: float, dt_s: float, is_open: bool) -> None:
    """While gas escapes, by the valve or in a sudden fall, it is taken to be made at the rate from before."""
    is_venting = state[_VENTING_S] > 0.0
    least = state[_JITTER] if is_venting else max(_JITTERS * state[_JITTER], _LEAST_FALL_PA_K)
    surprise = gain - state[_RATE] * dt_s
    if is_open or gain < -least:
        state[_VENTINGS] += 0.0 if is_venting else 1.0
        state[_VENTING_S] += dt_s + 1e-9
        if state[_VENTING_S] < HOUR_S:
            state[_MADE] += max(state[_RATE], 0.0) * dt_s
    else:
        state[_VENTING_S] = 0.0
        state[_MADE] += gain
        state[_RATE] += surprise / (_RATE_TAU_S + dt_s)
    if not is_open:
        # Capped, so that ventings hardly count as noise, while noise that passes for them is still learnt.
        state[_JITTER] += (min(abs(surprise), 3 * state[_JITTER] + _LEAST_FALL_PA_K) - state[_JITTER]) / 20


ESTIMATOR = GasBalance
