"""Choose the model that stands in for a cell on the simulator."""

from __future__ import annotations

from labstation.cells.definition import Cell
from labstation.cells.particle_plant import ParticlePlant
from labstation.cells.plant import CircuitPlant, Plant


def build_plant(cell: Cell, soc: float) -> Plant:
    if cell.particle:
        return ParticlePlant(cell.particle, cell.capacity, soc)
    return CircuitPlant(cell, soc)
