"""The gas above a battery's plates: what makes it, and the valve, vent, leak and syringe that move it."""

import math

from labstation.cells.definition import Cell
from labstation.cells.gassing import WATER_G_MOL, water_g_per_pa_k
from labstation.cells.particle.definition import FARADAY
from labstation.core.units import ATMOSPHERE_PA, ZERO_CELSIUS_K

# Assumed: the gassing current per Ah at 2.23 V a cell and 25 °C, and how its logarithm rises from there.
_FLOAT_A_PER_AH, _FLOAT_V, _PER_VOLT, _PER_KELVIN = 2e-4, 2.23, 11.0, 0.06
# Below this voltage the gas comes from self-discharge, whose charge is not simulated.
_OVERCHARGE_V = 2.2
# Oxygen reaches the negative plate only so fast: at this C-rate, recombination is halved.
_CHOKING_C_RATE = 0.2
_VALVE_TAU_S = 2.0
_USUAL_VOLUME_M3, _USUAL_VENT_PA, _VENT_RESEATS_AT = 100e-6, 25e3, 0.8


class GasSpace:
    SAVED = ("pa_per_k", "water_loss_g", "water_g_s", "syringe_m3")

    def __init__(self, cell: Cell, temperature_c: float) -> None:
        physics, is_lead_acid = cell.simulation, cell.chemistry == "lead-acid"
        self._cell = cell
        self._volume_m3 = physics.free_volume or cell.water_loss.free_volume or _USUAL_VOLUME_M3
        self._float_a = _FLOAT_A_PER_AH * cell.capacity * physics.gassing * is_lead_acid
        self._vent_pa = physics.vent_pressure or (_USUAL_VENT_PA if is_lead_acid else math.inf)
        self._leak_per_s = 1 / (physics.leak_time or math.inf)
        self._series = cell.series
        self.is_inert = not (is_lead_acid or physics.vent_pressure or physics.leak_time)
        """Whether only the valve and the syringe can change it."""
        self.pa_per_k = ATMOSPHERE_PA / (temperature_c + ZERO_CELSIUS_K)
        """Absolute pressure over temperature, which measures the amount of gas."""
        self.water_loss_g = self.water_g_s = self.syringe_m3 = 0.0

    def react(self, voltage_v: float, temperature_c: float) -> float:
        """Set the rate of water loss, and return the current that overcharge turns into gas."""
        cell, cell_v = self._cell, min(voltage_v / self._series, 3.0)
        warm_a = self._float_a * math.exp(_PER_KELVIN * min(temperature_c - 25.0, 100.0))
        gassing_a = min(warm_a * math.exp(_PER_VOLT * (cell_v - _FLOAT_V)), cell.capacity)
        recombined = cell.simulation.recombination / (1 + gassing_a / (_CHOKING_C_RATE * cell.capacity))
        self.water_g_s = (1 - recombined) * gassing_a * self._series * WATER_G_MOL / (2 * FARADAY)
        return max(gassing_a - warm_a * math.exp(_PER_VOLT * (_OVERCHARGE_V - _FLOAT_V)), 0.0)

    def advance(self, dt_s: float, temperature_c: float, valve_open: bool) -> None:
        kelvin, lost_g = temperature_c + ZERO_CELSIUS_K, self.water_g_s * dt_s
        self.water_loss_g += lost_g
        self.pa_per_k += lost_g / water_g_per_pa_k(self._volume_m3 + self.syringe_m3)
        if valve_open or self._leak_per_s:
            escape = dt_s * (self._leak_per_s + valve_open / _VALVE_TAU_S)
            self.pa_per_k -= (ATMOSPHERE_PA / kelvin - self.pa_per_k) * math.expm1(-escape)
        if self.pa_per_k * kelvin > ATMOSPHERE_PA + self._vent_pa:
            self.pa_per_k = (ATMOSPHERE_PA + _VENT_RESEATS_AT * self._vent_pa) / kelvin

    def use_syringe(self, action: str, volume_m3: float, temperature_c: float) -> None:
        """Fit a `syringe` of air, have its piston `pushed` in further, or have air `injected` from a loose one."""
        before_m3 = self._volume_m3 + self.syringe_m3
        amount = self.pa_per_k * before_m3
        if action == "pushed":
            self.syringe_m3 = max(self.syringe_m3 - volume_m3, 0.0)
        elif action in ("syringe", "injected") and volume_m3 > 0:
            amount += volume_m3 * ATMOSPHERE_PA / (temperature_c + ZERO_CELSIUS_K)
            self.syringe_m3 += volume_m3 if action == "syringe" else 0.0
        self.pa_per_k = amount / (self._volume_m3 + self.syringe_m3)
