"""The physical world of a simulated bench: one cell, what drives it, and the air around it."""

import math

from labstation.cells.chemistry import CHEMISTRIES
from labstation.cells.definition import Cell
from labstation.core.sample import OFF
from labstation.core.units import ATMOSPHERE_PA, VOLUME, ZERO_CELSIUS_K, Quantity
from labstation.hardware.config.simulation import SimulationSettings
from labstation.simulator.gas_space import GasSpace
from labstation.simulator.wear import WornPlant

SavedRig = dict[str, float | bool | list[float]]

_LONGEST_STEP_S = 10.0
# How often the slow physics is brought up to date: wear alone, and with it the rate of gassing.
_AGE_EVERY_S, _GAS_EVERY_S = 60.0, 10.0
_SAVED = ("time_s", "temperature_c", "air_c", "chamber_setpoint_c", "valve_open", "_unaged_s", "_unaged_as")
_SAVED_WEAR = ("cycled", "stored", "side_a")


class Rig:
    """Holds true values, but for those of single cells. Other noise belongs to the instruments that read them."""

    def __init__(self, cell: Cell, settings: SimulationSettings) -> None:
        self.cell = cell
        self.plant = WornPlant(cell, settings)
        typical_j_k = CHEMISTRIES[cell.chemistry].heat_j_k_wh * cell.energy_wh
        self._heat_capacity_j_k = cell.simulation.heat_capacity_j_k or typical_j_k
        # Heat is shed through a surface that grows as size^(2/3).
        self._cooling_w_k = cell.simulation.cooling_w_k or 0.01 * self._heat_capacity_j_k ** (2 / 3)
        self._chamber_lag_s = settings.chamber_lag
        self.supply = self.load = OFF
        self.time_s = self.current_a = 0.0
        self.temperature_c = self.air_c = self.chamber_setpoint_c = settings.ambient
        self.valve_open = False
        self.gas = GasSpace(cell, settings.ambient)
        self._gasses = cell.chemistry == "lead-acid"
        self._slow_step_s = _GAS_EVERY_S if self._gasses else _AGE_EVERY_S
        self._unaged_s = self._unaged_as = 0.0
        self.voltage_v = self.plant.try_current(0.0, 0.0, self.temperature_c)
        self._faults = [fault for fault in settings.faults if fault.short or fault.heating or fault.chamber_drift]
        self._heating_w = self._drift_k = 0.0
        self._lags_for_s = self._air_lag = self._cell_lag = 0.0

    @property
    def channels(self) -> tuple[str, ...]:
        """Names of the further channels that a simulated DAQ records, `true_soc` first."""
        water = ("true_water_loss_g",) if self._gasses else ()
        return (*self.plant.fresh.channels, "true_health", *water, *self.plant.cell_channels)

    def truths(self) -> tuple[float, ...]:
        plant = self.plant
        truths = plant.fresh.truths() + (plant.health,)  # noqa: RUF005 (three times as quick)
        if self._gasses:
            truths += (self.gas.water_loss_g,)
        return (*truths, *plant.cell_voltages(self.voltage_v)) if plant.cell_channels else truths

    @property
    def pressure_pa(self) -> float:
        return self.gas.pa_per_k * (self.temperature_c + ZERO_CELSIUS_K) - ATMOSPHERE_PA

    def act_out(self, name: str, value: Quantity) -> None:
        """Do what the operator's entry says was done by hand. Only work with a syringe has an effect."""
        if value.dimension == VOLUME:
            self.gas.use_syringe(name, value.value, self.temperature_c)

    def advance_to(self, time_s: float) -> None:
        """Let time pass under the present setpoints. Call it before changing or reading anything."""
        if self._faults:
            edges = {edge for fault in self._faults for edge in (fault.at, fault.at + fault.duration)}
            for edge_s in sorted(edge for edge in edges if self.time_s < edge < time_s):
                self.advance_to(edge_s)
            self._suffer_faults()
        while time_s - self.time_s > _LONGEST_STEP_S:
            self._step(_LONGEST_STEP_S)
            self.time_s += _LONGEST_STEP_S
        if self.time_s < time_s:
            self._step(time_s - self.time_s)
            self.time_s = time_s

    def _suffer_faults(self) -> None:
        present = [fault for fault in self._faults if fault.at <= self.time_s < fault.at + fault.duration]
        self.plant.short_per_ohm = sum(1 / fault.short for fault in present if fault.short)
        self._heating_w = sum(fault.heating or 0.0 for fault in present)
        self._drift_k = sum(fault.chamber_drift or 0.0 for fault in present)

    def _step(self, dt_s: float) -> None:
        plant, temperature_c = self.plant, self.temperature_c
        setpoint = self.supply if self.supply.current_a else self.load
        current_a = self.supply.current_a + self.load.current_a
        voltage_v = plant.try_current(current_a, dt_s, temperature_c)
        if (voltage_v - setpoint.voltage_v) * current_a > 0.0:
            current_a, voltage_v = self._regulate(current_a, setpoint.voltage_v, voltage_v, dt_s)
        if self._faults:
            short_a = voltage_v * plant.short_per_ohm
            heat_w = abs((current_a - short_a) * (voltage_v - plant.accept())) + short_a * voltage_v + self._heating_w
        else:
            heat_w = abs(current_a * (voltage_v - plant.accept()))
        self.current_a, self.voltage_v = current_a, voltage_v

        if dt_s != self._lags_for_s:
            self._lags_for_s, self._air_lag = dt_s, math.expm1(-dt_s / self._chamber_lag_s)
            self._cell_lag = math.expm1(-dt_s * self._cooling_w_k / self._heat_capacity_j_k)
        self.air_c = air_c = self.air_c - (self.chamber_setpoint_c + self._drift_k - self.air_c) * self._air_lag
        self.temperature_c = temperature_c - (air_c + heat_w / self._cooling_w_k - temperature_c) * self._cell_lag
        if self.valve_open or not self.gas.is_inert:
            self.gas.advance(dt_s, self.temperature_c, self.valve_open)
        self._unaged_as += abs(current_a) * dt_s
        self._unaged_s += dt_s
        if self._unaged_s >= self._slow_step_s:
            plant.age(self._unaged_s, self._unaged_as, temperature_c)
            self._unaged_s = self._unaged_as = 0.0
            if self._gasses:
                plant.side_a = self.gas.react(voltage_v, temperature_c)

    def _regulate(self, full_a: float, bound_v: float, full_current_v: float, dt_s: float) -> tuple[float, float]:
        """The current, between zero and `full_a`, that holds the bound. Illinois's false position."""
        plant, temperature_c = self.plant, self.temperature_c
        far_a, far_error = full_a, full_current_v - bound_v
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

    def _saved(self) -> list[tuple[object, str]]:
        parts = ((self, _SAVED), (self.plant, _SAVED_WEAR), (self.gas, GasSpace.SAVED))
        return [(part, name) for part, names in parts for name in names]

    def save(self) -> SavedRig:
        return {name: getattr(part, name) for part, name in self._saved()} | {"plant": self.plant.fresh.state.tolist()}

    def restore(self, saved: SavedRig) -> None:
        for part, name in self._saved():
            setattr(part, name, saved[name])
        self.plant.fresh.state[:] = saved["plant"]
        self.plant.settle()
        self.voltage_v = self.plant.try_current(0.0, 0.0, self.temperature_c)
