"""What a recording says it set out to do: its limits, and its protocol as an outline."""

import json
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from labstation.cells.definition import load_cell
from labstation.core.channels import Channels
from labstation.core.errors import LabstationError
from labstation.core.library import Sources
from labstation.engine.envelope import build_envelope
from labstation.hardware.config.station import load_station
from labstation.sequence import program as code
from labstation.sequence.compiler import load_protocol
from labstation.sequence.expressions import fill
from labstation.sequence.interpreter import Position

_MOST_LINES = 2000


class OutlineLine(NamedTuple):
    text: str
    is_current: bool
    is_step: bool


class RecordedPlan:
    def __init__(self, setup: Mapping[str, str], channels: Channels) -> None:
        request, sources = json.loads(setup["request"]), Sources.recorded(setup)
        cell, station = load_cell(request["cell"], sources), load_station(request["station"], sources)
        self._program = load_protocol(request["protocol"], request["parameters"], sources)
        self.envelope = build_envelope(cell, station.abilities(), [station.limits, *self._program.limits], channels)

    def limits(self) -> dict[str, list[float]]:
        """By column."""
        limits = self.envelope.limits
        found = {
            "voltage_v": [self.envelope.min_v, self.envelope.max_v],
            "current_a": [-(limits.max_discharge_current or 0.0), limits.max_charge_current or 0.0],
        }
        for channel, low, high, _ in self.envelope.bounds:
            found.setdefault(channel.name, []).extend(filter(math.isfinite, (low, high)))
        return found

    def entry(self, position: Position) -> tuple[str, str] | None:
        """The name and unit of what the present step asks the operator for."""
        for instruction in self._program.instructions[position.index :][:1]:
            if isinstance(instruction, code.Do):
                return instruction.entry
        return None

    def outline(self, place: Position, is_going: bool) -> list[OutlineLine]:
        """Steps, loops and conditions, with the variables' present values filled in."""
        interpreter = self.envelope.interpreter(self._program, place)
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
