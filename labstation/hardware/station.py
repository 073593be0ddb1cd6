"""The station file: which instruments a bench has, and what they can do."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, model_validator

from labstation.core.errors import InputError, Location, quoted, suggest
from labstation.core.library import PathLike, Sources
from labstation.core.limits import Limits
from labstation.core.schema import ANY_CASE, Amperes, Celsius, Section, Volts, Watts, validate
from labstation.core.yaml_files import parse_yaml
from labstation.hardware.simulation_settings import SimulationSettings

SIMULATED = "simulated"
FASTEST_TICK_S = 0.01


class InstrumentEntry(Section):
    model: Annotated[str, ANY_CASE]

    @model_validator(mode="after")
    def _know_the_model(self) -> InstrumentEntry:
        if self.model != SIMULATED:
            raise InputError(f"{quoted(self.model)} is not a known model", suggest(self.model, [SIMULATED]))
        return self


class OutputEntry(InstrumentEntry):
    max_current: Amperes = math.inf
    max_voltage: Volts = math.inf
    max_power: Watts = math.inf


class ChamberEntry(InstrumentEntry):
    min_temperature: Celsius = -20.0
    max_temperature: Celsius = 60.0


class Instruments(Section):
    supply: OutputEntry | None = None
    load: OutputEntry | None = None
    daq: InstrumentEntry | None = None
    chamber: ChamberEntry | None = None
    pressure: InstrumentEntry | None = None
    valve: InstrumentEntry | None = None

    @model_validator(mode="after")
    def _need_a_voltmeter(self) -> Instruments:
        if not (self.supply or self.load or self.daq):
            raise InputError("nothing here can measure the cell", "Add a supply, a load or a daq.")
        return self


class SafeState(Section):
    """How the valve and chamber are left. The chamber is touched only if the run set it."""

    valve: Annotated[Literal["open", "closed"], ANY_CASE] = "closed"
    chamber: Celsius = 25.0


@dataclass(frozen=True)
class Rating:
    current_a: float
    voltage_v: float
    power_w: float


@dataclass(frozen=True)
class Abilities:
    """What a station can do, known without touching it. None marks what it lacks."""

    charge: Rating | None
    discharge: Rating | None
    chamber_range_c: tuple[float, float] | None
    measures_temperature: bool
    measures_pressure: bool
    has_valve: bool
    fastest_tick_s: float = FASTEST_TICK_S
    settle_s: float = FASTEST_TICK_S
    """How long after switching a reading shows the new setpoint."""
    sine_ways: tuple[int, ...] = ()
    """The DC biases on which a sine can ride: +1 charge, -1 discharge, 0 none, as the hardware can reverse."""
    highest_sine_hz: float = 1000.0


class Station(Section):
    name: str
    description: str = ""
    instruments: Instruments
    limits: Limits = Field(default_factory=Limits)
    safe_state: SafeState = Field(default_factory=SafeState)
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)

    @property
    def is_simulated(self) -> bool:
        """Whether the whole bench runs inside this process."""
        return all(entry.model == SIMULATED for _, entry in self.instruments if entry)

    def abilities(self) -> Abilities:
        def rating(entry: OutputEntry | None) -> Rating | None:
            return Rating(entry.max_current, entry.max_voltage, entry.max_power) if entry else None

        instruments, chamber = self.instruments, self.instruments.chamber
        return Abilities(
            rating(instruments.supply),
            rating(instruments.load),
            (chamber.min_temperature, chamber.max_temperature) if chamber else None,
            measures_temperature=instruments.daq is not None,
            measures_pressure=instruments.pressure is not None,
            has_valve=instruments.valve is not None,
            sine_ways=tuple(way for way, output in ((-1, instruments.load), (1, instruments.supply)) if output)
            if instruments.daq
            else (),
        )


def load_station(name: PathLike, sources: Sources | None = None) -> Station:
    source = (sources or Sources()).read("station", name)
    return validate(Station, parse_yaml(source), Location(source.file))
