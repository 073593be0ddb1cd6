"""What a station file says of each instrument."""

from __future__ import annotations

import math
import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from labstation.core import units
from labstation.core.channels import Channel
from labstation.core.errors import InputError, quoted
from labstation.core.sample import unit_of
from labstation.core.schema import (
    ANY_CASE,
    AS_TEXT,
    Amperes,
    Celsius,
    Number,
    Ohms,
    Pascals,
    Seconds,
    Section,
    Volts,
    Watts,
    quantity_of,
)

SIMULATED = "simulated"
_PLAIN_LEADS_OHM = 0.01


def _named_like(pattern: str, example: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.IGNORECASE):
            raise InputError(f"{quoted(text)} is not one terminal of the DAQ", f"Write it like {example}.")
        return text

    return AfterValidator(check)


def _not_zero(value: float) -> float:
    if not value:
        raise InputError("it must not be zero", "Correct it.")
    return value


def _per_volt(value: object) -> object:
    if not isinstance(value, str):
        return value
    if not (match := re.fullmatch(r"(.*?)\s*/\s*V", value, re.IGNORECASE)):
        raise InputError(f"{quoted(value)} is not a current per volt", "Write it like 12.5 A/V.")
    return units.parse_quantity(match[1], units.CURRENT).value


# A device in front, as in cDAQ1Mod2/ai0, overrides the DAQ's address.
InputName = Annotated[str, _named_like(r"([\w-]+/)?ai\d+", "ai0")]
OutputName = Annotated[str, _named_like(r"([\w-]+/)?ao\d+", "ao0")]
LineName = Annotated[str, _named_like(r"([\w-]+/)?port\d+/line\d+", "port0/line0")]
Gain = Annotated[Number, AfterValidator(_not_zero)]
Span = Annotated[Volts, Field(gt=0)]
Wiring = Annotated[Literal["differential", "rse", "nrse"], ANY_CASE]


class InstrumentEntry(Section):
    model: str
    address: Annotated[str, Field(max_length=200)] = ""
    baud: Annotated[int, Field(gt=0, le=4_000_000)] | None = None
    unit: Annotated[int, Field(ge=0, le=247)] | None = None
    """Its address on a shared line."""
    timeout: Annotated[Seconds, Field(ge=0.05, le=2)] = 1.0
    options: dict[str, str] = Field(default_factory=dict)
    """For a plug-in driver."""

    @property
    def is_simulated(self) -> bool:
        return self.model.lower() == SIMULATED


class OutputEntry(InstrumentEntry):
    timer: bool = True
    """Whether a load's own timer is armed, where it has one."""
    max_current: Amperes = math.inf
    max_voltage: Volts = math.inf
    max_power: Watts = math.inf
    remote_sense: bool = False
    lead_resistance: Ohms | None = None
    """The most that lies between where it senses and the cell."""

    @property
    def leads_ohm(self) -> float:
        if self.lead_resistance is not None:
            return self.lead_resistance
        return 0.0 if self.remote_sense else _PLAIN_LEADS_OHM


class ChamberEntry(InstrumentEntry):
    min_temperature: Celsius = -20.0
    max_temperature: Celsius = 60.0
    shared: bool = False
    start_output: Annotated[int, Field(ge=1)] | None = None
    """The controller's digital output that starts the chamber, where it is wired so."""
    cascade: bool = False


class PressureEntry(InstrumentEntry):
    channel: InputName | None = None
    wiring: Wiring = "differential"
    signal: tuple[Volts, Volts] = (0.0, 5.0)
    span: tuple[Pascals, Pascals] | None = None
    """The gauge pressures at the two ends of `signal`."""
    atmosphere: Pascals | None = None
    """Subtracted from the readings of an absolute sensor."""

    @model_validator(mode="after")
    def _need_a_slope(self) -> PressureEntry:
        if self.signal[0] >= self.signal[1] or (self.span and self.span[0] == self.span[1]):
            raise InputError("signal and span each need a low and a high end", "Write them like [1 V, 5 V].")
        return self


class ValveEntry(InstrumentEntry):
    relay: Annotated[int, Field(ge=0, le=31)] = 0
    line: LineName | None = None
    energised: Annotated[Literal["open", "closed"], ANY_CASE] = "open"


class _Input(Section):
    channel: InputName

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: object) -> object:
        return {"channel": data} if isinstance(data, str) else data


class VoltageInput(_Input):
    """The reading is gain x terminal voltage + offset."""

    range: Span = 10.0
    wiring: Wiring = "differential"
    gain: Gain = 1.0
    offset: Volts = 0.0


class CurrentInput(_Input):
    """The reading is gain x terminal voltage / shunt + offset, and is positive on charge."""

    shunt: Annotated[Ohms, Field(gt=0)]
    range: Span = 0.1
    wiring: Wiring = "differential"
    gain: Gain = 1.0
    offset: Annotated[float, quantity_of(units.CURRENT), AS_TEXT] = 0.0

    @property
    def full_scale_a(self) -> float:
        return abs(self.gain) * self.range / self.shunt


class Thermocouple(_Input):
    type: Annotated[Literal["b", "e", "j", "k", "n", "r", "s", "t"], ANY_CASE] = "k"
    offset: Annotated[float, quantity_of(units.TEMPERATURE, difference=True), AS_TEXT] = 0.0


class ChannelEntry(Section):
    """A further channel. Its reading is scale x terminal voltage + offset."""

    unit: Annotated[str, Field(pattern=r"^[^\x00-\x1f<>&]{0,16}$")] = ""
    """By default, the one that its name ends in."""
    input: InputName | None = None
    scale: str = ""
    """Such as `250 N/V`."""
    offset: str = ""
    range: Span = 10.0
    wiring: Wiring = "differential"
    simulated: str = ""
    """What it reads on the simulator: an expression of soc, voltage, current, temperature, pressure and time."""
    noise: str = ""
    """On the simulator, as a standard deviation."""

    def channel(self, name: str) -> Channel:
        unit = {"°c": "degC", "degc": "degC", "ohm": "ohm"}.get(units.tidy(self.unit).lower(), self.unit)
        channel, implied = Channel(name, unit or unit_of(name)), Channel(name, unit_of(name))
        if channel.unit != "degC" and channel.scale[1] in (units.TEMPERATURE, units.RATE):
            raise InputError("temperatures are recorded in °C", "Give that unit, and scale the signal to it.")
        suffix = units.UNITS.get(name.rpartition("_")[2], channel.scale)
        if self.unit and suffix[1] == channel.scale[1] and suffix[0] != channel.scale[0]:
            raise InputError(f"its name says a unit other than {quoted(self.unit)}", "Change one of them.")
        if implied.unit != "1" and (channel.scale, channel.unit.lower()) != (implied.scale, implied.unit.lower()):
            raise InputError(
                f"its name says {implied.sign}, but its unit is {quoted(self.unit)}", "Change one of them."
            )
        return implied if implied.unit != "1" else channel

    def calibration(self, name: str) -> tuple[float, float]:
        """Its reading for each volt, and at none."""
        channel = self.channel(name)
        offset = channel.value_of(self.offset) if self.offset else 0.0
        if channel.unit == "V" and "/" not in self.scale:
            return _not_zero(units.parse_number(self.scale or "1")), offset
        if not (match := re.fullmatch(r"(.*?)\s*/\s*(m?V)", self.scale, re.IGNORECASE)):
            raise InputError("it needs a scale, as a reading per volt", f"Write it like 250 {channel.sign}/V.")
        return _not_zero(channel.value_of(match[1], difference=True) / units.UNITS[match[2].lower()][0]), offset


class Contactors(Section):
    """A high line closes each."""

    supply: LineName | None = None
    load: LineName | None = None
    amplifier: LineName | None = None
    delay: Annotated[Seconds, Field(le=1)] = 0.05


class AnalogOutput(Section):
    channel: OutputName
    drives: Annotated[Literal["load", "supply", "amplifier"], ANY_CASE]
    gain: Annotated[float, AfterValidator(_not_zero), BeforeValidator(_per_volt), AS_TEXT]
    mode: Annotated[Literal["adds", "replaces"], ANY_CASE] = "adds"
    """What the programming input does to the current that was set by command."""
    range: Span = 10.0

    @property
    def way(self) -> int:
        return {"load": -1, "supply": 1, "amplifier": 0}[self.drives]


class DaqEntry(InstrumentEntry):
    rate: Annotated[float, Field(ge=100, le=1e6), quantity_of(units.FREQUENCY), AS_TEXT] = 10_000.0
    """Of each channel."""
    current: CurrentInput | None = None
    voltage: VoltageInput | None = None
    cells: Annotated[tuple[VoltageInput, ...], Field(max_length=64)] = ()
    thermocouples: Annotated[tuple[Thermocouple, ...], Field(max_length=32)] = ()
    cold_junction: Annotated[str, Field(max_length=100)] = "built-in"
    """Or a fixed temperature, or the name of a temperature channel saved in NI MAX."""
    contactors: Contactors = Field(default_factory=Contactors)
    interlock: LineName | None = None
    """High while it is safe to run, so that a broken wire stops the test."""
    analog_output: AnalogOutput | None = None
    watchdog: Annotated[Seconds, Field(le=30)] = 5.0
    """Zero turns it off."""

    @property
    def other_channels(self) -> tuple[str, ...]:
        temperatures = (f"temperature_{number}_c" for number in range(2, len(self.thermocouples) + 1))
        return (*temperatures, *(f"cell_{number}_v" for number in range(1, len(self.cells) + 1)))

    @property
    def fixed_junction_c(self) -> float | None:
        if not re.match(r"[-+\d]", self.cold_junction):
            return None
        return units.parse_quantity(self.cold_junction, units.TEMPERATURE).value

    @property
    def simulator_port(self) -> int | None:
        """The loopback port of `labstation simulate`, where that stands in for the board."""
        match = re.fullmatch(r"(?:127\.0\.0\.1|localhost):(\d{1,5})", self.address)
        return int(match[1]) if match and 0 < int(match[1]) < 65536 else None

    def terminal(self, name: str) -> str:
        """Its full name, device and all."""
        has_device = name.count("/") == (2 if "line" in name.rpartition("/")[2].lower() else 1)
        return name if has_device else f"{self.device}/{name}"

    @property
    def device(self) -> str:
        return "Dev1" if self.simulator_port else self.address
