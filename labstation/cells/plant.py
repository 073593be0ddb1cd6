"""What the simulator asks of an electrochemical model, and the circuit model that answers it."""

import math
from typing import Protocol

import numpy as np

from labstation.cells.chemistry import CHEMISTRIES
from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S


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
_SURFACE_TAU_S = 300.0
_ACCEPTANCE_TAU_S = 20.0
# In capacities per second: the discharge at which an exhausted cell's voltage has collapsed in full.
_COLLAPSING_RATE = 0.01 / HOUR_S


class CircuitPlant:
    """The cell's circuit, plus a further lag of the surface, falling charge acceptance and a collapse when empty."""

    channels: tuple[str, ...] = ("true_soc",)

    def __init__(self, cell: Cell, soc: float) -> None:
        model, physics = cell.model_or_typical(), cell.simulation
        self._tables, self._constants = circuit.build_circuit(model, cell.slow_capacity_ah)
        self._constants[circuit.RESPONSE_S] = 0.0  # It belongs to the cycler that measured the cell.
        self._lag_s, self._acceptance_ohm = physics.surface_lag, physics.acceptance_resistance or 0.0
        if physics.acceptance_resistance is None and not (model.charge_transfer and model.charge_transfer.charge_r_ohm):
            self._acceptance_ohm = CHEMISTRIES[cell.chemistry].acceptance_ohm * cell.series / cell.capacity
        self.state = np.zeros(_OCV + 1)
        self.state[circuit.SOC] = soc
        self._trial = self.state.copy()

    def try_current(self, current_a: float, dt_s: float, temperature_c: float) -> float:
        return _try_current(
            self.state,
            self._trial,
            self._tables,
            self._constants,
            self._lag_s,
            self._acceptance_ohm,
            current_a,
            dt_s,
            temperature_c,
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
    lag_s: float,
    acceptance_ohm: float,
    current_a: float,
    dt_s: float,
    temperature_c: float,
) -> float:
    for index in range(before.size):
        state[index] = before[index]
    volts = circuit.step(state, tables, constants, current_a, current_a, dt_s, temperature_c)
    soc, rate = state[circuit.SOC], current_a / constants[circuit.CAPACITY_AS]

    factor = math.exp(constants[circuit.ACTIVATION_K] * circuit.coldness(circuit.usable_temperature(temperature_c)))
    state[_SURFACE] += (lag_s * factor * rate - state[_SURFACE]) * -math.expm1(-dt_s / _SURFACE_TAU_S)
    blocked_v = acceptance_ohm * soc * soc / max(1.0 - soc, 1e-4) * max(current_a, 0.0)
    state[_ACCEPTANCE] += (blocked_v - state[_ACCEPTANCE]) * -math.expm1(-dt_s / _ACCEPTANCE_TAU_S)

    surface = state[circuit.SURFACE] + state[_SURFACE]
    if surface < 0.0:
        surface *= min(max(-rate / _COLLAPSING_RATE, 0.0), 1.0)
    volts += circuit.open_circuit_voltage(tables, surface) - circuit.lookup(tables, circuit.OCV, state[circuit.SURFACE])
    state[_OCV] = circuit.open_circuit_voltage(tables, max(state[circuit.AVAILABLE], 0.0))
    return float(volts + state[_ACCEPTANCE])
