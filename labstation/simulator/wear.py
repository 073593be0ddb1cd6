"""Aging around any plant. Every number here is assumed, to behave like such cells; none was measured."""

import math
from itertools import cycle

import numpy as np

from labstation.cells.definition import Cell
from labstation.cells.physics_definition import LEAST_HEALTH
from labstation.cells.plants import build_plant
from labstation.core.errors import InputError
from labstation.core.units import HOUR_S
from labstation.hardware.config.simulation import SimulationSettings

_YEAR_S = 365.25 * 24 * HOUR_S
_TYPICAL_CYCLES_AND_YEARS = {"li-ion": (600.0, 10.0), "lfp": (2500.0, 15.0), "lead-acid": (200.0, 6.0)}
_FADE_AT_END_OF_LIFE = 0.2
_DOUBLING_K = 12.0
# Storage costs as the square root of time, of which a new cell has already spent this share.
_SHELF_AGE = 0.05
# A new cell has this much in reserve, so a short test sees no fade at all.
_RESERVE = 0.002
_MOST_CELLS_WIRED = 24
_HALVINGS = 20
_CELL_NOISE_V, _NOISE_ROWS = 1e-4, 4999


class WornPlant:
    """Lost material crowds the current into what is left: capacity falls as resistance rises. A film adds more."""

    def __init__(self, cell: Cell, settings: SimulationSettings) -> None:
        physics = cell.simulation
        if len(physics.health) not in (1, cell.series):
            cause = f"simulation.health has {len(physics.health)} values for {cell.series} cells in series"
            raise InputError(cause, "Give one value, or one for each cell.")
        self.fresh = build_plant(cell, settings.initial_soc)
        cycles, years = _TYPICAL_CYCLES_AND_YEARS[cell.chemistry]
        self._cycle_life = physics.cycle_life or cycles
        self._calendar_life_s = physics.calendar_life or years * _YEAR_S
        self._capacity_as = cell.capacity * HOUR_S
        self._ages_when_empty = cell.chemistry == "lead-acid"
        self._r0_ohm = min(cell.model_or_typical().r0_ohm)
        self._resistor_ohm = cell.series_resistor

        crowdings = [1 / health for health in physics.health] * (cell.series // len(physics.health))
        self._initial_health = cell.series / sum(crowdings)
        self._shares = [c / sum(crowdings) for c in crowdings] if 1 < cell.series <= _MOST_CELLS_WIRED else []
        self.cell_channels = tuple(f"cell_{number + 1}_v" for number in range(len(self._shares)))
        full_v = build_plant(cell, 1.0).try_current(0.0, 0.0, 25.0) if self._shares else 0.0
        # Instruments pass further channels on as they are, so these bring their own noise, drawn beforehand.
        noise = np.random.default_rng([settings.seed, 99]).normal(
            size=(_NOISE_ROWS if self._shares else 1, len(self._shares))
        )
        offsets_v = full_v * (1 / cell.series - np.array(self._shares)) + _CELL_NOISE_V * settings.noise * noise
        self._offsets_v = cycle(offsets_v.tolist())

        self.cycled = self.stored = 0.0
        """The shares of the cycle life and of the calendar life that are used up."""
        self.side_a = 0.0
        """The part of a charging current that makes gas instead."""
        self.short_per_ohm = 0.0
        """The conductance of a short across the cell."""
        self._current_a = 0.0
        self.settle()

    def try_current(self, current_a: float, dt_s: float, temperature_c: float) -> float:
        if self.short_per_ohm:
            return self._try_shorted(current_a, dt_s, temperature_c)
        self._current_a = current_a
        if self.side_a and current_a > 0:
            current_a = max(current_a - self.side_a, 0.0)
        return self.fresh.try_current(current_a / self.health, dt_s, temperature_c) + current_a * self._added_ohm

    def _try_shorted(self, current_a: float, dt_s: float, temperature_c: float) -> float:
        """Bisect for the short's current, as a collapsing cell is too steep for anything quicker."""
        per_ohm, self.short_per_ohm = self.short_per_ohm, 0.0
        voltage_v = self.try_current(current_a, dt_s, temperature_c)
        low_a, high_a = sorted((0.0, voltage_v * per_ohm))
        for _ in range(_HALVINGS):
            short_a = (low_a + high_a) / 2
            voltage_v = self.try_current(current_a - short_a, dt_s, temperature_c)
            low_a, high_a = (short_a, high_a) if voltage_v * per_ohm > short_a else (low_a, short_a)
        self.short_per_ohm = per_ohm
        return voltage_v

    def accept(self) -> float:
        return self.fresh.accept() - self._current_a * self._unaged_ohm

    def cell_voltages(self, voltage_v: float) -> list[float]:
        """The cells are level when full, and each strays from there by its share of the battery's weakness."""
        return [offset_v + share * voltage_v for offset_v, share in zip(next(self._offsets_v), self._shares)]  # noqa: B905

    def age(self, span_s: float, passed_as: float, temperature_c: float) -> None:
        heat = 2 ** (min(temperature_c - 25.0, 100.0) / _DOUBLING_K)
        c_rate = passed_as / span_s * HOUR_S / self._capacity_as
        # Cold slows storage's reactions, but does not make cycling any gentler.
        self.cycled += passed_as / (2 * self._capacity_as * self._cycle_life) * (0.2 + 0.8 * c_rate) * max(heat, 1.0)
        soc = min(max(self.fresh.truths()[0], 0.0), 1.0)
        self.stored += span_s / self._calendar_life_s * heat * (1.5 - soc if self._ages_when_empty else 0.5 + soc)
        self.settle()

    def settle(self) -> None:
        """Work out capacity and resistance from `cycled` and `stored`."""
        shelved = math.sqrt(_SHELF_AGE)
        by_time = (math.sqrt(self.stored + _SHELF_AGE) - shelved) / (math.sqrt(1 + _SHELF_AGE) - shelved)
        by_use = 0.75 * self.cycled + 0.25 * self.cycled**5
        fade = max(_FADE_AT_END_OF_LIFE * (by_use + by_time) - _RESERVE, 0.0)
        self.health = max(self._initial_health * (1 - fade), LEAST_HEALTH)
        # A resistor outside the cell sees the crowded current too, but does not age.
        self._unaged_ohm = self._resistor_ohm * (1 / self.health - 1)
        self._added_ohm = self._r0_ohm * (1 - self.health) - self._unaged_ohm
