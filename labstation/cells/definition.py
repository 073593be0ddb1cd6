"""The cell file: what the cell is, what it tolerates, and optionally how it behaves."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field, model_validator

from labstation.cells.chemistry import CHEMISTRIES, typical_circuit
from labstation.cells.circuit_definition import CircuitDefinition
from labstation.cells.particle_circuit import particle_circuit
from labstation.cells.particle_definition import ParticleDefinition
from labstation.cells.physics_definition import PhysicsDefinition
from labstation.cells.water_loss_definition import WaterLossDefinition
from labstation.core.errors import InputError, Location
from labstation.core.library import PathLike, Source, Sources
from labstation.core.limits import Limits
from labstation.core.schema import ANY_CASE, AmpereHours, Amperes, Section, Volts, validate
from labstation.core.yaml_files import parse_yaml


class CellLimits(Limits):
    """A cell must state its electrical limits: nothing else knows them."""

    min_voltage: Volts
    max_voltage: Annotated[Volts, Field(gt=0)]
    max_charge_current: Amperes
    max_discharge_current: Amperes


class Cell(Section):
    name: str
    description: str = ""
    chemistry: Annotated[Literal["li-ion", "lfp", "lead-acid"], ANY_CASE]
    capacity: AmpereHours
    """Nominal capacity in Ah, to which C-rates refer."""
    limits: CellLimits
    cells_in_series: Annotated[int, Field(ge=1, le=1000)] | None = None
    charge_voltage: Volts | None = None
    discharge_voltage: Volts | None = None
    model: CircuitDefinition | None = None
    """Where the file gives none, that of its physical model."""
    particle: ParticleDefinition | None = None
    water_loss: WaterLossDefinition = Field(default_factory=WaterLossDefinition)
    simulation: PhysicsDefinition = Field(default_factory=PhysicsDefinition)

    @model_validator(mode="after")
    def _keep_working_range_inside_limits(self) -> Cell:
        if not self.limits.min_voltage < self.empty_v < self.full_v < self.limits.max_voltage:
            raise InputError(
                "discharge_voltage and charge_voltage must lie, in that order, inside the voltage limits",
                "Leave some room, so that noise does not trip a limit.",
            )
        return self

    @property
    def series(self) -> int:
        """Cells in series, as stated or as the voltage limits imply."""
        return self.cells_in_series or max(1, round(self.limits.max_voltage / CHEMISTRIES[self.chemistry].full_v))

    @property
    def full_v(self) -> float:
        """Where an ordinary charge ends."""
        if self.charge_voltage is not None:
            return self.charge_voltage
        return self._inside_limits(CHEMISTRIES[self.chemistry].full_v, self.limits.max_voltage - self._room_v)

    @property
    def empty_v(self) -> float:
        """Where an ordinary discharge ends."""
        if self.discharge_voltage is not None:
            return self.discharge_voltage
        return self._inside_limits(CHEMISTRIES[self.chemistry].empty_v, self.limits.min_voltage + self._room_v)

    @property
    def _room_v(self) -> float:
        return (self.limits.max_voltage - self.limits.min_voltage) / 40

    def _inside_limits(self, usual_per_cell_v: float, otherwise_v: float) -> float:
        usual_v = usual_per_cell_v * self.series
        fits = self.limits.min_voltage + self._room_v <= usual_v <= self.limits.max_voltage - self._room_v
        return round(usual_v if fits else otherwise_v, 4)

    @property
    def slow_capacity_ah(self) -> float:
        """The charge between SOC 0 and 1."""
        return self.model.capacity if self.model and self.model.capacity else self.capacity

    def model_or_typical(self) -> CircuitDefinition:
        """The cell's model, or a typical one of its chemistry and size, for simulation and first guesses."""
        return self.model or typical_circuit(self.chemistry, self.capacity, self.series)


def load_cell(name: PathLike, sources: Sources | None = None) -> Cell:
    return parse_cell((sources or Sources()).read("cell", name))


def parse_cell(source: Source) -> Cell:
    cell = validate(Cell, parse_yaml(source), Location(source.file))
    if cell.model is None and cell.particle:
        return cell.model_copy(update={"model": particle_circuit(cell.particle, cell.capacity)})
    return cell
