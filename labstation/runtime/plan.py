"""Read and check everything that a run needs, without touching any instrument."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from labstation.analysis import registry as analyses
from labstation.cells.definition import Cell, load_cell
from labstation.core.errors import InputError, Location, located, quoted, suggest
from labstation.core.library import PathLike, Source, Sources
from labstation.core.yaml_files import as_yaml
from labstation.engine.envelope import Envelope, build_envelope
from labstation.engine.feasibility import check_program
from labstation.estimators import registry
from labstation.hardware.config.station import Station, load_station
from labstation.runtime.loop import measured_channels
from labstation.sequence.compiler import load_protocol
from labstation.sequence.dry_run import Visit
from labstation.sequence.program import Program
from labstation.sequence.steps import Mode
from labstation.simulator.rig import Rig

Parameters = Mapping[str, object]
ProtocolLike = PathLike | Sequence[object] | Mapping[str, object]
"""A name or path, a list of steps, or what a protocol file would hold."""
_SCRIPTED = "script"


@dataclass(frozen=True)
class Plan:
    request: dict[str, Any]
    """The arguments of `make_plan`, as plain data."""
    sources: Sources
    program: Program
    station: Station
    cell: Cell
    envelope: Envelope
    estimators: tuple[str, ...]
    has_soc: bool
    visits: list[Visit]
    warnings: list[str]

    def setup(self) -> dict[str, str]:
        """What a recording keeps of the plan: enough for people to read, and for `plan_from_setup`."""
        texts = {kind: self.sources.read(kind, self.request[kind]).text for kind in ("protocol", "station", "cell")}
        return texts | {
            "parameters": json.dumps(self.request["parameters"], ensure_ascii=False),
            "request": json.dumps(self.request),
            "sources": json.dumps(self.sources.texts),
        }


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
    given = {name: _as_typed(value) for name, value in (parameters or {}).items()}
    the_cell, the_station = load_cell(cell, sources), load_station(station, sources)
    program = load_protocol(protocol, given, sources)
    if sim_soc is not None:
        registry.check_soc(sim_soc, "the simulated cell's SOC")
        if not the_station.is_simulated:
            raise InputError("--sim-soc is for a simulated station only", "Leave it out.")
        simulation = the_station.simulation.model_copy(update={"initial_soc": sim_soc})
        the_station = the_station.model_copy(update={"simulation": simulation})

    envelope = build_envelope(the_cell, the_station.abilities(), [the_station.limits, *program.limits])
    names = registry.choose([*registry.choose(estimators, the_cell), *program.estimators], the_cell)
    truths = Rig(the_cell, the_station.simulation).channels if the_station.is_simulated else ()
    channels = (*measured_channels(envelope.abilities), *truths)
    has_soc = "soc" in {
        quantity for name in names for quantity in registry.create(name, the_cell, channels, 0.5).quantities
    }
    visits, warnings = check_program(program, envelope, has_soc)
    _check_analyses(program)
    if all(visit.resolved.step.mode is not Mode.IMPEDANCE for visit in visits):
        # Only a run that measures impedance records columns for it.
        envelope = replace(envelope, abilities=replace(envelope.abilities, sine_ways=()))
    request = {
        "protocol": str(protocol),
        "station": str(station),
        "cell": str(cell),
        "parameters": given,
        "estimators": names,
        "sim_soc": sim_soc,
    }
    return Plan(request, sources, program, the_station, the_cell, envelope, names, has_soc, visits, warnings)


def plan_from_setup(setup: Mapping[str, str]) -> Plan:
    """The plan of a recorded run, from the texts that it stored."""
    sources = Sources({key: Source(*source) for key, source in json.loads(setup["sources"]).items()})
    return make_plan(**json.loads(setup["request"]), sources=sources)


def _check_analyses(program: Program) -> None:
    """A misspelt analysis or option should be found now, and not after a night's run."""
    with located(Location(program.file)):
        for kind, options in program.analyses.items():
            analyses.normal_name(kind)
            for name in options:
                if name not in (known := analyses.options_model(kind).model_fields):
                    raise InputError(f"{quoted(name)} is not an option of {quoted(kind)}", suggest(name, known))


def _as_typed(value: object) -> str | list[str]:
    return [str(item) for item in value] if isinstance(value, list | tuple) else str(value)
