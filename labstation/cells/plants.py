"""Choose the model that stands in for a cell on the simulator."""

from labstation.cells.definition import Cell
from labstation.cells.particle.plant import ParticlePlant
from labstation.cells.plant import CircuitPlant, Plant
from labstation.cells.ritz.plant import RitzPlant
from labstation.core.sample import Floats


def build_plant(cell: Cell, soc: float) -> Plant:
    """The cell's physical model if it has one, or else its circuit."""
    plant: Plant
    if cell.particle:
        plant = ParticlePlant(cell.particle, cell.capacity, soc)
    elif cell.ritz:
        plant = RitzPlant(cell.ritz, cell.series, soc)
    else:
        plant = CircuitPlant(cell, soc)
    return _BehindResistor(plant, cell.series_resistor) if cell.series_resistor else plant


class _BehindResistor:
    def __init__(self, plant: Plant, resistor_ohm: float) -> None:
        self._plant, self._resistor_ohm, self._drop_v = plant, resistor_ohm, 0.0
        self.channels = plant.channels

    @property
    def state(self) -> Floats:
        return self._plant.state

    @state.setter
    def state(self, state: Floats) -> None:
        self._plant.state = state

    def try_current(self, current_a: float, dt_s: float, temperature_c: float) -> float:
        self._drop_v = current_a * self._resistor_ohm
        return self._plant.try_current(current_a, dt_s, temperature_c) + self._drop_v

    def accept(self) -> float:
        """The resistor's drop counts as open-circuit voltage, so that its heat does not warm the cell."""
        return self._plant.accept() + self._drop_v

    def truths(self) -> tuple[float, ...]:
        return self._plant.truths()
