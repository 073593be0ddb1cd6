"""The cell file: what the cell is, what it tolerates, and optionally how it behaves."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, model_validator

from labstation.cells.chemistry import CHEMISTRIES, HALF_CELL, Tolerances, typical_circuit
from labstation.cells.circuit.definition import CircuitDefinition
from labstation.cells.estimator_settings import EstimatorSettings
from labstation.cells.particle.bpx import read_bpx
from labstation.cells.particle.definition import Electrode, ParticleDefinition
from labstation.cells.physics_definition import PhysicsDefinition
from labstation.cells.plausibility import doubt_limits, require_a_number_of_cells
from labstation.cells.ritz.definition import RitzDefinition
from labstation.cells.water_loss_definition import WaterLossDefinition
from labstation.core.errors import InputError, Location, located, quoted
from labstation.core.library import PathLike, Source, Sources
from labstation.core.limits import Limits
from labstation.core.schema import ANY_CASE, AmpereHours, Amperes, Ohms, Section, Volts, validate
from labstation.core.yaml_files import Fields, parse_yaml, place_at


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
    ritz: RitzDefinition | None = None
    series_resistor: Ohms = 0.0
    """A resistor in series with the cell, inside the voltage's sense leads."""
    estimators: EstimatorSettings = Field(default_factory=EstimatorSettings)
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

    @model_validator(mode="after")
    def _match_physical_model_to_chemistry(self) -> Cell:
        wrong, right = ("particle", "ritz") if self.chemistry == "lead-acid" else ("ritz", "particle")
        if getattr(self, wrong):
            raise InputError(f"'{wrong}' is no model of a {self.chemistry} cell", f"Remove it, or use '{right}'.")
        if self.particle and self.series > 1:
            raise InputError("'particle' describes one cell, and not several in series", "Use a 'model' section.")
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

    @property
    def energy_wh(self) -> float:
        return self.capacity * (self.full_v + self.empty_v) / 2

    @property
    def tolerances(self) -> Tolerances:
        """A half cell shows itself by a model with one electrode, or by limits below where a whole cell works."""
        typical = CHEMISTRIES[self.chemistry]
        is_anode = self.chemistry != "lead-acid" and self.limits.max_voltage < typical.rested_full_v
        return HALF_CELL if is_anode or (self.particle and not self.particle.negative) else typical.tolerances

    def doubts(self) -> list[str]:
        """What is allowed in its file, but looks like a slip."""
        doubts = list(doubt_limits(self.limits, self.capacity, self.series, CHEMISTRIES[self.chemistry]))
        if not 1 / 3 <= self.slow_capacity_ah / self.capacity <= 3:
            doubts.append(f"its model holds {self.slow_capacity_ah:.4g} Ah, but its capacity is {self.capacity:g} Ah")
        return doubts

    def model_or_typical(self) -> CircuitDefinition:
        """The cell's model, or a typical one of its chemistry and size, for simulation and first guesses."""
        return self.model or typical_circuit(self.chemistry, self.capacity, self.series)


def load_cell(name: PathLike, sources: Sources | None = None) -> Cell:
    sources = sources or Sources()
    source = sources.read("cell", name)
    return parse_cell(source, partial(sources.read, "BPX", beside=source.file))


def stored_cell(setup: Mapping[str, str]) -> Cell | None:
    """The cell of a recording's `/setup`, with its BPX file as that was stored."""

    def stored(name: str) -> Source:
        for key, (file, text) in reversed(json.loads(setup.get("sources", "{}")).items()):
            if key.startswith("BPX|") and key.endswith(f"|{name}"):
                return Source(file, text)
        raise InputError(f"the recording does not hold the BPX file {quoted(name)}", "Name the cell with --cell.")

    if not setup.get("cell"):
        return None
    # A recording must open even if its cell would now be refused.
    return _parse(Source("the recording's cell", setup["cell"]), stored)


def parse_cell(source: Source, read_named: Callable[[str], Source] | None = None) -> Cell:
    """`read_named` fetches the BPX file that the cell names. By default it is looked for beside the source."""
    cell = _parse(source, read_named)
    low_v, high_v = cell.limits.min_voltage, cell.limits.max_voltage
    try:
        require_a_number_of_cells(low_v, high_v, cell.cells_in_series, CHEMISTRIES[cell.chemistry])
    except InputError as error:
        raise InputError(error.cause, error.remedy, place_at(parse_yaml(source), "limits", "max_voltage")) from None
    return cell


def _parse(source: Source, read_named: Callable[[str], Source] | None) -> Cell:
    if '"Parameterisation"' in source.text and source.text.lstrip().startswith("{"):
        raise InputError(
            "this is a BPX file, which states no current limits",
            f"Name it in a cell file that has the limits, as 'particle: {{bpx: {Path(source.file).name}}}'.",
            Location(source.file),
        )
    document = parse_yaml(source)
    section = document.get("particle") if isinstance(document, dict) else None
    if isinstance(section, Fields) and isinstance(name := section.get("bpx"), str):
        with located(section.place("bpx")):
            bpx = read_named(name) if read_named else Sources().read("BPX", name, source.file)
        _fill_in(section, read_bpx(bpx))
    cell = validate(Cell, document, Location(source.file))
    return cell if cell.model or not (cell.particle or cell.ritz) else _with_circuit(cell, Location(source.file))


def _fill_in(section: dict[str, object], defaults: Mapping[str, object]) -> None:
    for key, value in defaults.items():
        if isinstance(typed := section.setdefault(key, value), Fields) and isinstance(value, Electrode):
            _fill_in(typed, {name: entry for name, entry in value if entry is not None})


def _with_circuit(cell: Cell, where: Location) -> Cell:
    from labstation.cells.equivalent_circuits import particle_circuit, ritz_circuit

    try:
        if cell.particle:
            return cell.model_copy(update={"model": particle_circuit(cell.particle, cell.capacity)})
        assert cell.ritz is not None
        return cell.model_copy(update={"model": ritz_circuit(cell.ritz, cell.series)})
    except ValueError:
        raise InputError(
            "its physical model gives no sensible circuit", "Check the units of its numbers.", where
        ) from None
