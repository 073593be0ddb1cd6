"""Choose the model that stands in for a cell on the simulator."""

from __future__ import annotations

from labstation.cells.definition import Cell
from labstation.cells.plant import CircuitPlant, Plant


def build_plant(cell: Cell, soc: float) -> Plant:
    return CircuitPlant(cell, soc)
