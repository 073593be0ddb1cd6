"""What a recording says it set out to do: its limits, and its protocol as an outline."""

from __future__ import annotations

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from labstation.cells.definition import load_cell
from labstation.core.errors import LabstationError
from labstation.core.library import Source, Sources
from labstation.engine.envelope import build_envelope
from labstation.hardware.config.station import load_station
from labstation.sequence import program as code
from labstation.sequence.compiler import load_protocol
from labstation.sequence.expressions import fill
from labstation.sequence.interpreter import Interpreter, Position

_MOST_LINES = 2000


class OutlineLine(NamedTuple):
    text: str
    is_current: bool
    is_step: bool


def recorded_sources(setup: Mapping[str, str]) -> Sources:
    return Sources({key: Source(*source) for key, source in json.loads(setup.get("sources", "{}")).items()})


class RecordedPlan:
    def __init__(self, setup: Mapping[str, str]) -> None:
        request, sources = json.loads(setup["request"]), recorded_sources(setup)
        cell, station = load_cell(request["cell"], sources), load_station(request["station"], sources)
        self._program = load_protocol(request["protocol"], request["parameters"], sources)
        self.envelope = build_envelope(cell, station.abilities(), [station.limits, *self._program.limits])

    def limits(self) -> dict[str, list[float]]:
        """By column."""
        limits = self.envelope.limits
        by_column = {
            "voltage_v": (limits.min_voltage, limits.max_voltage),
            "current_a": (-(limits.max_discharge_current or 0.0), limits.max_charge_current),
            "temperature_c": (limits.min_temperature, limits.max_temperature),
            "pressure_pa": (limits.max_pressure,),
        }
        return {name: [value for value in values if value is not None] for name, values in by_column.items()}

    def entry(self, position: Mapping[str, Any]) -> tuple[str, str] | None:
        """The name and unit of what the present step asks the operator for."""
        for instruction in self._program.instructions[position["index"] :][:1]:
            if isinstance(instruction, code.Do):
                return instruction.entry
        return None

    def outline(self, position: Mapping[str, Any], is_going: bool) -> list[OutlineLine]:
        """Steps, loops and conditions, with the variables' present values filled in."""
        place = Position.restore(position)
        interpreter = Interpreter(self._program, self.envelope.names(), place)
        passes = {index: (begun, total) for index, begun, total in place.loops}
        lines, ends = [], list[int]()
        for index, instruction in enumerate(self._program.instructions[:_MOST_LINES]):
            ends = [end for end in ends if end > index]
            depth, text = len(ends), ""
            if isinstance(instruction, code.Do):
                text = instruction.sentence
            elif isinstance(instruction, code.Loop):
                text = instruction.describe()
                ends.append(instruction.end)
            elif isinstance(instruction, code.Branch):
                text, depth = (f"if {instruction.condition}", depth) if instruction.condition else ("else", depth - 1)
                ends.append(instruction.target)
            with suppress(LabstationError):
                filled, known = fill(text, interpreter.lookup(instruction.scope))
                text = filled if known else text
            if index in passes:
                text += f"  ({pass_count(*passes[index])})"
            if text:
                is_step = isinstance(instruction, code.Do)
                lines.append(OutlineLine("    " * depth + text, is_going and index == place.index, is_step))
        return lines


def pass_count(begun: int, total: int) -> str:
    return f"pass {begun}" + f" of {total}" * (total > 0)
