"""What the simulator asks of an electrochemical model, and the circuit model that answers it."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from labstation.cells import circuit
from labstation.cells.chemistry import CHEMISTRIES
from labstation.cells.definition import Cell
from labstation.core.kernels import kernel
from labstation.core.sample import Floats


class Plant(Protocol):
    """The simulator tries currents until one respects the voltage bound, then accepts the last."""

    state: Floats
    """All that the plant remembers, so that it can be saved and restored."""
    channels: tuple[str, ...]
    """Names of the hidden truths that a simulated run records, `true_soc` first."""

    def try_current(self, current_a: float, dt_s: float, temperature_c: float) -> float:
        """Terminal voltage after `dt_s` at this current. It must rise with the current."""

    def accept(self) -> float:
        """Make the last trial the present state, and return the open-circuit voltage there."""

    def truths(self) -> tuple[float, ...]: ...


_SURFACE, _ACCEPTANCE, _OCV = range(circuit.STATES, circuit.STATES + 3)
_LAG_S, _ACCEPTANCE_OHM, _COLDEST, _HOTTEST, _FIRST_COEFFICIENT = range(5)
_SURFACE_TAU_S = 300.0
_ACCEPTANCE_TAU_S = 20.0


class CircuitPlant:
    """The cell's circuit, plus a lagging surface, falling charge acceptance and capacity lost to cold."""

    channels: tuple[str, ...] = ("true_soc",)

    def __init__(self, cell: Cell, soc: float) -> None:
        model, physics = cell.model_or_typical(), cell.simulation
        self._tables, self._constants = circuit.build_circuit(model, cell.slow_capacity_ah)
        acceptance_ohm = physics.acceptance_resistance
        if acceptance_ohm is None:
            acceptance_ohm = CHEMISTRIES[cell.chemistry].acceptance_ohm * cell.series / cell.capacity
        usable = [0.0, 0.0, 1.0]
        if law := model.capacity_by_temperature:
            relative = np.array(law.polynomial_ah) / np.polyval(law.polynomial_ah, 25.0)
            usable = [law.min_temperature, law.max_temperature, *relative]
        self._physics = np.array([physics.surface_lag, acceptance_ohm, *usable])
        self.state = np.zeros(_OCV + 1)
        self.state[circuit.SOC] = soc
        self._trial = self.state.copy()

    def try_current(self, current_a: float, dt_s: float, temperature_c: float) -> float:
        return _try_current(
            self.state, self._trial, self._tables, self._constants, self._physics, current_a, dt_s, temperature_c
        )

    def accept(self) -> float:
        self.state, self._trial = self._trial, self.state
        return self.state.item(_OCV)

    def truths(self) -> tuple[float, ...]:
        return (self.state.item(circuit.SOC),)


@kernel
def _try_current(
    before: Floats,
    state: Floats,
    tables: Floats,
    constants: Floats,
    physics: Floats,
    current_a: float,
    dt_s: float,
    temperature_c: float,
) -> float:
    for index in range(before.size):
        state[index] = before[index]
    factor = circuit.resistance_factor(constants, temperature_c)
    circuit.advance(state, tables, constants, current_a, dt_s, factor)
    soc = state[circuit.SOC]

    ahead = physics[_LAG_S] * factor * current_a / constants[circuit.CAPACITY_AS]
    state[_SURFACE] += (ahead - state[_SURFACE]) * -math.expm1(-dt_s / _SURFACE_TAU_S)
    blocked_v = physics[_ACCEPTANCE_OHM] * soc * soc / max(1.0 - soc, 1e-4) * max(current_a, 0.0)
    state[_ACCEPTANCE] += (blocked_v - state[_ACCEPTANCE]) * -math.expm1(-dt_s / _ACCEPTANCE_TAU_S)

    # Cold strands charge at the empty end. It is not lost: warming brings it back.
    usable, clamped_c = 0.0, min(max(temperature_c, physics[_COLDEST]), physics[_HOTTEST])
    for index in range(_FIRST_COEFFICIENT, physics.size):
        usable = usable * clamped_c + physics[index]
    available = 1.0 - (1.0 - soc) / usable

    state[_OCV] = circuit.open_circuit_voltage(tables, available)
    surface_v = circuit.open_circuit_voltage(tables, available + state[_SURFACE])
    return float(surface_v + state[_ACCEPTANCE] + circuit.overpotential(state, tables, current_a, factor))
