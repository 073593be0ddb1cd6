"""Read and check everything that a run needs, without touching any instrument."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from msgspec import Struct

from labstation.analysis import registry as analyses
from labstation.cells.definition import Cell, load_cell
from labstation.core.channels import COUNTERS, IMPEDANCE, Channels
from labstation.core.errors import InputError, Location, located, quoted, suggest
from labstation.core.library import PathLike, Sources
from labstation.core.models import as_plain, from_json
from labstation.core.yaml_files import as_yaml
from labstation.engine.envelope import Envelope, build_envelope
from labstation.engine.feasibility import check_program
from labstation.estimators import registry
from labstation.hardware.config.station import Abilities, Station, load_station
from labstation.sequence.compiler import load_protocol
from labstation.sequence.dry_run import Visit
from labstation.sequence.program import Program
from labstation.sequence.steps import Mode
from labstation.simulator.declared import DeclaredSensors
from labstation.simulator.rig import Rig

Parameters = Mapping[str, object]
ProtocolLike = PathLike | Sequence[object] | Mapping[str, object]
"""A name or path, a list of steps, or what a protocol file would hold."""
_SCRIPTED = "script"


class Request(Struct):
    """The arguments of `make_plan`."""

    protocol: str
    station: str
    cell: str
    parameters: dict[str, str | list[str]]
    estimators: tuple[str, ...]
    sim_soc: float | None


@dataclass(frozen=True)
class Plan:
    request: Request
    sources: Sources
    program: Program
    station: Station
    cell: Cell
    envelope: Envelope
    visits: list[Visit]
    warnings: list[str]

    def setup(self) -> dict[str, str]:
        """What a recording keeps of the plan: enough for people to read, and for `plan_from_setup`."""
        texts = {
            kind: self.sources.read(kind, getattr(self.request, kind)).text for kind in ("protocol", "station", "cell")
        }
        return (
            texts
            | {
                "parameters": json.dumps(self.request.parameters, ensure_ascii=False),
                "request": json.dumps(as_plain(self.request)),
                "sources": json.dumps(self.sources.texts),
            }
            | ({"channels": json.dumps(self.station.declared_units)} if self.station.channels else {})
        )

    def on_bench(self, abilities: Abilities, further: Sequence[str], estimates: Sequence[str]) -> Envelope:
        """Check the protocol again, now that the true ratings or channels are known."""
        envelope = _envelope(self.cell, self.station, self.program, abilities, further, estimates)
        check_program(self.program, envelope)
        return envelope


def make_plan(
    protocol: ProtocolLike,
    station: PathLike,
    cell: PathLike,
    parameters: Parameters | None = None,
    estimators: Sequence[str] | None = None,
    sim_soc: float | None = None,
    sources: Sources | None = None,
) -> Plan:
    sources = sources or Sources()
    if not isinstance(protocol, str | os.PathLike):
        sources.provide("protocol", _SCRIPTED, as_yaml(protocol))
        protocol = _SCRIPTED
    given = as_typed(parameters or {})
    the_cell, the_station = load_cell(cell, sources), load_station(station, sources)
    program = load_protocol(protocol, given, sources)
    if sim_soc is not None:
        registry.check_soc(sim_soc, "the simulated cell's SOC")
        if not the_station.is_simulated:
            raise InputError("--sim-soc is for a simulated station only", "Leave it out.")
        simulation = the_station.simulation.model_copy(update={"initial_soc": sim_soc})
        the_station = the_station.model_copy(update={"simulation": simulation})

    abilities, further = the_station.abilities(), the_station.other_channels
    names = registry.choose([*registry.choose(estimators, the_cell), *program.estimators], the_cell)
    if the_station.is_simulated or the_station.channels:
        rig = Rig(the_cell, the_station.simulation)
        declared = DeclaredSensors(the_station, rig, 0.0)
        if the_station.is_simulated:
            further = (*rig.channels, *declared.names) if the_station.instruments.daq else ()
    measured = (*abilities.standard_channels, *further)
    estimates = [f"{name}/{q}" for name in names for q in registry.create(name, the_cell, measured, 0.5).quantities]
    envelope = _envelope(the_cell, the_station, program, abilities, further, estimates)
    visits, warnings = check_program(program, envelope)
    _check_analyses(program)
    if all(visit.resolved.step.mode is not Mode.IMPEDANCE for visit in visits):
        # Only a run that measures impedance records columns for it.
        envelope = replace(envelope, abilities=replace(envelope.abilities, sine_ways=()))
    request = Request(str(protocol), str(station), str(cell), given, names, sim_soc)
    return Plan(request, sources, program, the_station, the_cell, envelope, visits, warnings)


def _envelope(
    cell: Cell,
    station: Station,
    program: Program,
    abilities: Abilities,
    further: Sequence[str],
    estimates: Sequence[str],
) -> Envelope:
    names = (*abilities.standard_channels, *further, *COUNTERS, *IMPEDANCE * bool(abilities.sine_ways), *estimates)
    return build_envelope(cell, abilities, [station.limits, *program.limits], Channels(names, station.declared_units))


def plan_from_setup(setup: Mapping[str, str], station: str | None = None) -> Plan:
    """The plan of a recorded run, from the texts that it stored. `station` is a file to read in place of its own."""
    request, sources = from_json(setup["request"], Request), Sources.recorded(setup)
    if station is not None:
        sources.forget("station", "instrument")
    names = request.protocol, station or request.station, request.cell
    return make_plan(*names, request.parameters, request.estimators, request.sim_soc, sources)


def _check_analyses(program: Program) -> None:
    """A misspelt analysis or option should be found now, and not after a night's run."""
    with located(Location(program.file)):
        for kind, options in program.analyses.items():
            analyses.normal_name(kind)
            for name in options:
                if name not in (known := analyses.options_model(kind).model_fields):
                    raise InputError(f"{quoted(name)} is not an option of {quoted(kind)}", suggest(name, known))


def as_typed(parameters: Parameters) -> dict[str, str | list[str]]:
    return {
        name: [str(item) for item in value] if isinstance(value, list | tuple) else str(value)
        for name, value in parameters.items()
    }
