"""The physical world of a simulated bench: one cell, what drives it, and the air around it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from labstation.cells.definition import Cell
from labstation.cells.plants import build_plant
from labstation.core.sample import OFF, Setpoint
from labstation.core.units import ATMOSPHERE_PA, ZERO_CELSIUS_K
from labstation.hardware.simulation_settings import SimulationSettings

_LONGEST_STEP_S = 10.0
_VENT_TAU_S = 2.0
_SAVED = ("time_s", "temperature_c", "air_c", "chamber_setpoint_c", "valve_open", "gas_pa_per_k")


class Rig:
    """Holds true values only. Noise belongs to the instruments that read them."""

    def __init__(self, cell: Cell, settings: SimulationSettings) -> None:
        self.cell = cell
        self.plant = build_plant(cell, settings.initial_soc)
        # Typical cells store about 4.5 J/K per Wh, and shed heat through a surface that grows as size^(2/3).
        size_wh = cell.capacity * (cell.full_v + cell.empty_v) / 2
        per_wh = 22.0 if cell.chemistry == "lead-acid" else 4.5
        self._heat_capacity_j_k = cell.simulation.heat_capacity_j_k or per_wh * size_wh
        self._cooling_w_k = cell.simulation.cooling_w_k or 0.01 * self._heat_capacity_j_k ** (2 / 3)
        self._chamber_lag_s = settings.chamber_lag
        self.supply = self.load = OFF
        self.time_s = self.current_a = 0.0
        self.temperature_c = self.air_c = self.chamber_setpoint_c = settings.ambient
        self.valve_open = False
        self.gas_pa_per_k = ATMOSPHERE_PA / (settings.ambient + ZERO_CELSIUS_K)
        self.voltage_v = self.plant.try_current(0.0, 0.0, self.temperature_c)

    @property
    def channels(self) -> tuple[str, ...]:
        """Names of the further channels that a simulated DAQ records, `true_soc` first."""
        return self.plant.channels

    def truths(self) -> tuple[float, ...]:
        return self.plant.truths()

    @property
    def pressure_pa(self) -> float:
        return self.gas_pa_per_k * (self.temperature_c + ZERO_CELSIUS_K) - ATMOSPHERE_PA

    def advance_to(self, time_s: float) -> None:
        """Let time pass under the present setpoints. Call it before changing or reading anything."""
        while self.time_s < time_s:
            reached_s = min(time_s, self.time_s + _LONGEST_STEP_S)
            self._step(reached_s - self.time_s)
            self.time_s = reached_s

    def _step(self, dt_s: float) -> None:
        plant, temperature_c = self.plant, self.temperature_c
        setpoint = self.supply if self.supply.current_a else self.load
        current_a = self.supply.current_a + self.load.current_a
        voltage_v = plant.try_current(current_a, dt_s, temperature_c)
        if (voltage_v - setpoint.voltage_v) * current_a > 0:
            current_a, voltage_v = self._regulate(setpoint._replace(current_a=current_a), voltage_v, dt_s)
        heat_w = abs(current_a * (voltage_v - plant.accept()))
        self.current_a, self.voltage_v = current_a, voltage_v

        self.air_c -= (self.chamber_setpoint_c - self.air_c) * math.expm1(-dt_s / self._chamber_lag_s)
        settled_c = self.air_c + heat_w / self._cooling_w_k
        self.temperature_c -= (settled_c - temperature_c) * math.expm1(
            -dt_s * self._cooling_w_k / self._heat_capacity_j_k
        )
        if self.valve_open:
            vented = ATMOSPHERE_PA / (self.temperature_c + ZERO_CELSIUS_K)
            self.gas_pa_per_k -= (vented - self.gas_pa_per_k) * math.expm1(-dt_s / _VENT_TAU_S)

    def _regulate(self, setpoint: Setpoint, full_current_v: float, dt_s: float) -> tuple[float, float]:
        """The current, between zero and the setpoint's, that holds the bound. Illinois's false position."""
        plant, temperature_c, bound_v = self.plant, self.temperature_c, setpoint.voltage_v
        far_a, far_error = setpoint.current_a, full_current_v - bound_v
        near_a = self.current_a if 0 < self.current_a / far_a < 1 else 0.0
        near_error = plant.try_current(near_a, dt_s, temperature_c) - bound_v
        if near_error * far_error > 0 and near_a:
            far_a, far_error, near_a = near_a, near_error, 0.0
            near_error = plant.try_current(0.0, dt_s, temperature_c) - bound_v
        if near_error * far_error > 0:
            return 0.0, near_error + bound_v
        for _ in range(60):
            if abs(near_error) < 1e-6:
                break
            current_a = near_a - near_error * (far_a - near_a) / (far_error - near_error)
            error = plant.try_current(current_a, dt_s, temperature_c) - bound_v
            far_a, far_error = (near_a, near_error) if error * near_error < 0 else (far_a, far_error / 2)
            near_a, near_error = current_a, error
        return near_a, near_error + bound_v

    def save(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SAVED} | {"plant": self.plant.state.tolist()}

    def restore(self, saved: Mapping[str, Any]) -> None:
        for name in _SAVED:
            setattr(self, name, saved[name])
        self.plant.state[:] = saved["plant"]
        self.voltage_v = self.plant.try_current(0.0, 0.0, self.temperature_c)
