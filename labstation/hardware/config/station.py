"""The station file: which instruments a bench has, and what they can do."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, PrivateAttr, model_validator

from labstation.core.channels import RESERVED_NAMES
from labstation.core.errors import InputError, Location, located, quoted
from labstation.core.library import PathLike, Sources
from labstation.core.limits import Limits
from labstation.core.sample import STANDARD_CHANNELS
from labstation.core.schema import ANY_CASE, Celsius, Seconds, Section, validate
from labstation.core.states import SafePart
from labstation.core.yaml_files import parse_yaml, place_at
from labstation.hardware.config.addresses import is_placeholder, parse_address
from labstation.hardware.config.entries import (
    ChamberEntry,
    ChannelEntry,
    DaqEntry,
    InstrumentEntry,
    OutputEntry,
    PressureEntry,
    ValveEntry,
)
from labstation.hardware.config.models import Model, OutputModel, PluginModel, load_model
from labstation.hardware.config.simulation import SimulationSettings

FASTEST_TICK_S = 0.01
RECONNECT_FOR_S = 600.0
_FASTEST_POLLED_TICK_S = 0.1
_LEAST_SAMPLES_PER_PERIOD = 8


class Instruments(Section):
    supply: OutputEntry | None = None
    load: OutputEntry | None = None
    source: OutputEntry | None = None
    """One instrument that charges and discharges. Once loaded, it stands as both supply and load."""
    daq: DaqEntry | None = None
    chamber: ChamberEntry | None = None
    pressure: PressureEntry | None = None
    valve: ValveEntry | None = None

    @model_validator(mode="after")
    def _need_a_voltmeter(self) -> Instruments:
        if not (self.supply or self.load or self.source or self.daq):
            raise InputError("nothing here can measure the cell", "Add a supply, a load or a daq.")
        if self.source and (self.supply or self.load):
            raise InputError("a source is both supply and load", "Remove it, or them.")
        if len({entry.is_simulated for _, entry in self if entry}) > 1:
            raise InputError(
                "simulated and real instruments cannot share a cell",
                "Name a real model for each; `labstation simulate` can stand in for them all.",
            )
        return self


class SafeState(Section):
    """How the valve and chamber are left. The chamber is touched only if the run set it."""

    valve: Annotated[Literal["open", "closed"], ANY_CASE] = "closed"
    chamber: Celsius = 25.0

    def relieving(self) -> SafeState:
        """After over-pressure, a valve is left open."""
        return self.model_copy(update={"valve": "open"})

    @property
    def of_valve(self) -> SafePart:
        return SafePart("valve", self.valve, carries_current=False)

    @property
    def of_chamber(self) -> SafePart:
        return SafePart("chamber", f"set to {self.chamber:g} °C", carries_current=False)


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

    @property
    def standard_channels(self) -> tuple[str, ...]:
        """With an empty name for each that the station cannot measure."""
        has = (
            True,
            True,
            True,
            self.measures_temperature,
            self.measures_pressure,
            self.has_valve,
            self.chamber_range_c,
        )
        return tuple(name if present else "" for name, present in zip(STANDARD_CHANNELS, has, strict=True))


class Station(Section):
    name: str
    description: str = ""
    instruments: Instruments
    channels: Annotated[dict[str, ChannelEntry], Field(max_length=32)] = Field(default_factory=dict)
    """Further things to measure, by name."""
    limits: Limits = Field(default_factory=Limits)
    safe_state: SafeState = Field(default_factory=SafeState)
    fastest_period: Annotated[Seconds, Field(ge=FASTEST_TICK_S, le=10)] | None = None
    """As `doctor` measured it."""
    reconnect_for: Annotated[Seconds, Field(le=86_400)] = RECONNECT_FOR_S
    """How long a run waits for a silent instrument that it needs."""
    simulation: SimulationSettings = Field(default_factory=SimulationSettings)
    _models: dict[str, Model] = PrivateAttr(default_factory=dict)
    _places: dict[str, Location] = PrivateAttr(default_factory=dict)

    @property
    def is_simulated(self) -> bool:
        """Whether the whole bench runs inside this process."""
        return all(entry.is_simulated for _, entry in self.instruments if entry)

    @property
    def other_channels(self) -> tuple[str, ...]:
        """The further channels of a real DAQ."""
        return (*self.instruments.daq.other_channels, *self.channels) if self.instruments.daq else ()

    @property
    def declared_units(self) -> dict[str, str]:
        return {name: entry.channel(name).unit for name, entry in self.channels.items()}

    def entries(self) -> dict[str, InstrumentEntry]:
        """By role. A source is listed once, as `source`."""
        twins = ("supply", "load") if self.instruments.source else ()
        return {role: entry for role, entry in self.instruments if entry and role not in twins}

    def model_of(self, role: str) -> Model:
        return self._models[role]

    def place_of(self, role: str) -> Location | None:
        return self._places.get(role)

    def is_on_daq(self, role: str) -> bool:
        """Whether this role is a terminal of the DAQ, and no instrument of its own."""
        return role in ("pressure", "valve") and role in self._models and self._models[role].driver == "ni-daq"

    def resources(self) -> dict[str, str]:
        """For each real instrument, a key that is the same in every station file that names it."""
        keys = {}
        for role, model in self._models.items():
            entry = self.entries()[role]
            if self.is_on_daq(role) or is_placeholder(entry.address):
                continue
            if isinstance(model, PluginModel) or isinstance(entry, DaqEntry):
                keys[role] = f"{model.driver} {entry.address.lower()}"
            else:
                keys[role] = parse_address(entry.address).key
        return keys

    def abilities(self) -> Abilities:
        instruments, chamber, daq = self.instruments, self.instruments.chamber, self.instruments.daq
        ways = tuple(way for way, output in ((-1, instruments.load), (1, instruments.supply)) if output and daq)
        fastest_s = settle_s = FASTEST_TICK_S
        highest_hz = Abilities.highest_sine_hz
        if not self.is_simulated:
            fastest_s = FASTEST_TICK_S if daq else _FASTEST_POLLED_TICK_S
            outputs = [model for model in self._models.values() if isinstance(model, OutputModel)]
            settle_s = max((model.settle for model in outputs), default=_FASTEST_POLLED_TICK_S)
            if daq and daq.analog_output:
                ways = (daq.analog_output.way,) if daq.analog_output.way else (0, *ways)
                highest_hz = min(highest_hz, daq.rate / _LEAST_SAMPLES_PER_PERIOD)
            else:
                ways = ()
        return Abilities(
            self._rating("supply"),
            self._rating("load"),
            (chamber.min_temperature, chamber.max_temperature) if chamber else None,
            measures_temperature=daq is not None and (daq.is_simulated or bool(daq.thermocouples)),
            measures_pressure=instruments.pressure is not None,
            has_valve=instruments.valve is not None,
            fastest_tick_s=self.fastest_period or fastest_s,
            settle_s=settle_s,
            sine_ways=ways,
            highest_sine_hz=highest_hz,
        )

    def _rating(self, role: str) -> Rating | None:
        """What the file states, or else the best of the family. The instrument's own is known on connection."""
        if (entry := getattr(self.instruments, role)) is None:
            return None
        model = self._models.get("source") or self._models.get(role)
        stated = (entry.max_current, entry.max_voltage, entry.max_power)
        if not isinstance(model, OutputModel) or not model.ratings or math.isfinite(max(stated[:2])):
            return Rating(*stated)
        family = zip(*((each.current, each.voltage, each.power) for each in model.ratings), strict=True)
        return Rating(*(own if math.isfinite(own) else max(all_) for own, all_ in zip(stated, family, strict=True)))


def load_station(name: PathLike, sources: Sources | None = None) -> Station:
    sources = sources or Sources()
    source = sources.read("station", name)
    document = parse_yaml(source)
    station = validate(Station, document, Location(source.file))
    places = {role: place_at(document, "instruments", role) for role in station.entries()}
    models = {}
    for role, entry in station.entries().items():
        if not entry.is_simulated:
            with located(places[role]):
                models[role] = load_model(entry.model, sources, source.file)
    instruments = station.instruments
    for role in ("supply", "load"):
        # A source may also be listed as the supply, or as both supply and load.
        if role in models and models[role].driver == "source":
            entry, twins = getattr(instruments, role), [each for each in ("supply", "load") if each in models]
            if all(getattr(instruments, twin).address == entry.address for twin in twins):
                instruments = instruments.model_copy(update={"source": entry})
                places["source"] = places[role]
                models = {"source": models[role]} | {key: model for key, model in models.items() if key not in twins}
    if instruments.source:
        instruments = instruments.model_copy(update={"supply": instruments.source, "load": instruments.source})
    station = station.model_copy(update={"instruments": instruments})
    station._models, station._places = models, places
    for role in models:
        with located(places[role]):
            _check_entry(station, role)
    for channel in station.channels:
        station._places[f"channels.{channel}"] = place = place_at(document, "channels", channel)
        with located(place):
            _check_channel(station, channel)
    taken: dict[str, str] = {}
    for role, key in station.resources().items():
        if taken.setdefault(key, role) != role:
            raise InputError(f"the {role} has the address of the {taken[key]}", "Give each its own.", places[role])
    return station


def recorded_station(setup: Mapping[str, str]) -> Station:
    return load_station(json.loads(setup["request"])["station"], Sources.recorded(setup))


def _check_entry(station: Station, role: str) -> None:
    entry, model = station.entries()[role], station.model_of(role)
    if role not in model.roles or (model.driver == "source" and role != "source"):
        raise InputError(f"{quoted(entry.model)} cannot be the {role} here", f"List it as the {model.roles[0]}.")
    if isinstance(model, PluginModel):
        return
    if station.is_on_daq(role):
        if "daq" not in station.entries() or station.model_of("daq").driver != "ni-daq":
            raise InputError(f"the {role} is wired to a DAQ that the station lacks", "Add a daq of model ni-daq.")
        _require(entry, role, ("channel", "span") if role == "pressure" else ("line",))
        return
    _require(entry, role, ("address",))
    if isinstance(entry, DaqEntry):
        _check_daq(station, entry)
    elif not is_placeholder(entry.address):
        if parse_address(entry.address).kind == "visa" and not isinstance(model, OutputModel):
            raise InputError(f"the {role} needs a serial port or a TCP port", "Write it like COM3 or 192.0.2.7:502.")


def _check_channel(station: Station, name: str) -> None:
    entry, daq = station.channels[name], station.instruments.daq
    if daq is None:
        raise InputError(f"the channel {quoted(name)} needs a daq to read it", "Add one under 'instruments'.")
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        raise InputError(f"{quoted(name)} cannot be a channel's name", "Use up to 40 letters, digits and underscores.")
    if name in (*RESERVED_NAMES, *daq.other_channels) or name.startswith("true_"):
        raise InputError(f"the name {quoted(name)} is taken", "Choose another.")
    channel = entry.channel(name)
    if entry.noise and channel.value_of(entry.noise, difference=True) < 0:
        raise InputError("its noise is below zero", "Give a standard deviation.")
    if station.is_simulated:
        if not entry.simulated:
            example = f"simulated: 2 {channel.sign} + 3 {channel.sign} * soc"
            raise InputError(f"the simulator does not know what {quoted(name)} reads", f"Add a line like '{example}'.")
    elif isinstance(station.model_of("daq"), PluginModel):
        if entry.input or entry.scale or entry.offset:
            raise InputError("a plug-in driver gives its channels ready scaled", "State only the unit.")
    elif not entry.input:
        raise InputError(f"the channel {quoted(name)} has no input", "Name its terminal, like 'input: ai6'.")
    if entry.input or entry.scale:
        entry.calibration(name)


def _require(entry: InstrumentEntry, role: str, keys: tuple[str, ...]) -> None:
    for key in keys:
        if not getattr(entry, key):
            raise InputError(f"{role}: {quoted(key)} is missing", "Add it; the station cao-rack is an example.")


def _check_daq(station: Station, daq: DaqEntry) -> None:
    _require(daq, "daq", ("current", "voltage"))
    if not (is_placeholder(daq.address) or re.fullmatch(r"[\w-]+", daq.device)):
        raise InputError(f"{quoted(daq.address)} is not a DAQ's name", "Give the one that NI MAX shows, such as Dev1.")
    _ = daq.fixed_junction_c
    wired = [role for role in ("supply", "load") if getattr(daq.contactors, role)]
    if wired and station.instruments.source:
        raise InputError("a source needs no contactor: it opens its own relay", "Remove the contactor.")
    if daq.analog_output and daq.analog_output.way:
        wired.append(daq.analog_output.drives)
    for role in wired:
        if role not in station.entries():
            raise InputError(f"the DAQ is wired to a {role} that the station lacks", "Add it, or remove that key.")
    names = [daq.terminal(name).lower() for name in _terminals(station, daq) if name]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"the DAQ's terminal {quoted(name.partition('/')[2])} is used twice", "Correct one.")


def _terminals(station: Station, daq: DaqEntry) -> Iterator[str | None]:
    pressure, valve = station.instruments.pressure, station.instruments.valve
    yield from (each.channel for each in (daq.current, daq.voltage, *daq.cells, *daq.thermocouples, pressure) if each)
    yield from (daq.contactors.supply, daq.contactors.load, daq.contactors.amplifier, daq.interlock)
    yield from (channel.input for channel in station.channels.values())
    yield valve.line if valve else None
