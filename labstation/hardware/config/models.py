"""Instrument model files: the ratings, commands or registers, and quirks of one family of instruments."""

from __future__ import annotations

import math
import re
from importlib.metadata import entry_points
from typing import Annotated, Literal

from pydantic import AfterValidator, Field, model_validator

from labstation.core import library
from labstation.core.errors import InputError, Location, quoted, suggest
from labstation.core.schema import ANY_CASE, Amperes, Fraction, Number, Seconds, Section, Volts, Watts, validate
from labstation.core.yaml_files import parse_yaml, place_at

ENTRY_POINT = "labstation.drivers"
BLANK = re.compile(r"\{(\w*)\}")
BLANKS = (
    "current",
    "voltage",
    "range",
    "max_current",
    "max_voltage",
    "max_power",
    "overvoltage",
    "undervoltage",
    "sense",
    "unit",
    "seconds",
)
_RESET = re.compile(r"(^|;)\s*:?(\*RST|RST|\*RCL|RCL|SYST\w*:PRES\w*)\b", re.IGNORECASE)


def _template(text: str) -> str:
    if not (text and text.isascii() and text.isprintable()):
        raise InputError(f"{quoted(text)} is not one line of plain ASCII", "Give each command a line of its own.")
    for name in BLANK.findall(text):
        if name not in BLANKS:
            raise InputError(f"{quoted(name)} is not a value that a command can hold", suggest(name, BLANKS))
    if _RESET.search(text):
        raise InputError(
            f"{quoted(text)} is a reset, which can turn an output on or drain the cell", "Set each thing by itself."
        )
    return text


def _pattern(text: str) -> str:
    try:
        re.compile(text)
    except re.error as error:
        raise InputError(f"{quoted(text)} is not a regular expression ({error})", "Correct it.") from None
    return text


Template = Annotated[str, Field(max_length=200), AfterValidator(_template)]
Pattern = Annotated[str, Field(max_length=200), AfterValidator(_pattern)]
Ending = Annotated[Literal["lf", "cr", "crlf"], ANY_CASE]
Register = Annotated[int, Field(ge=0, le=65535)]
Pause = Annotated[Seconds, Field(le=1)]


class Command(Section):
    """A setting, a query whose answer is checked, or both. Plain text stands for `send` alone."""

    send: Template | None = None
    ask: Template | None = None
    expect: Template | None = None
    """A number, or words separated by `|`."""
    wait: Pause = 0.0
    optional: bool = False
    """A refusal is noted and passed over. For commands that are unconfirmed."""
    remedy: str = ""

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, data: object) -> object:
        return {"send": data} if isinstance(data, str) else data

    @model_validator(mode="after")
    def _need_a_pair(self) -> Command:
        if (self.ask is None) != (self.expect is None):
            raise InputError("'ask' and 'expect' go together", "Add the other.")
        return self


Commands = Annotated[tuple[Command, ...], Field(max_length=40)]


class Link(Section):
    baud: Annotated[int, Field(gt=0)] = 9600
    command_end: Ending = "lf"
    serial_command_end: Ending | None = None
    reply_end: Ending = "lf"
    unit: Annotated[int, Field(ge=0, le=247)] | None = None
    """The default address on a shared line."""


class Model(Section):
    description: str = ""
    driver: Annotated[str, ANY_CASE]
    link: Link = Field(default_factory=Link)

    @property
    def roles(self) -> tuple[str, ...]:
        return _DRIVERS[self.driver][1]


class PluginModel(Model):
    settings: dict[str, str] = Field(default_factory=dict)

    @property
    def roles(self) -> tuple[str, ...]:
        return ("supply", "load", "daq", "chamber", "pressure", "valve")


class Identity(Section):
    select: Template | None = None
    """Sent first, to address the unit."""
    ask: Template = "*IDN?"
    match: Pattern
    """Groups named `volts` and `amps` give the ratings."""
    serial: Template | None = None


class Variant(Section):
    match: Pattern
    current: Amperes
    voltage: Annotated[Volts, Field(gt=0)]
    power: Watts = math.inf


class Range(Section):
    share: Annotated[Fraction, Field(gt=0)]
    """Of the rated current."""
    word: Template | None = None


class Mode(Section):
    enter: Commands = ()
    """Sent with the output off."""
    level: Annotated[Commands, Field(min_length=1)]
    measure: tuple[Template, ...] = ()
    gives: tuple[Literal["voltage", "current"], ...] = ("voltage", "current")


class Status(Section):
    ask: Template
    hexadecimal: bool = False
    faults: dict[Annotated[int, Field(ge=0, le=31)], str]
    """By bit. Bits that are left out are set in normal running."""


class Overvoltage(Section):
    """The least that the protection may be set to: all three must hold."""

    ratio: Annotated[Number, Field(ge=1, le=2)] = 1.06
    above_by_share: Fraction = 0.0
    lowest_share: Fraction = 0.0
    """Both shares are of the rated voltage."""


class Timer(Section):
    """A load's own timer, which turns it off a set time after it was turned on."""

    arm: Annotated[Commands, Field(min_length=1)]
    disarm: Annotated[Commands, Field(min_length=1)]
    longest: Annotated[Seconds, Field(gt=0)]


class OutputModel(Model):
    identity: Identity
    ratings: tuple[Variant, ...] = ()
    errors: Template | None = None
    acknowledge: Template | None = None
    refusals: dict[str, str] = Field(default_factory=dict)
    checksum: bool = False
    ignore: Pattern | None = None
    before_off: Commands = ()
    """What makes "off" harmless. It is sent before the first `turn_off`."""
    connect: Commands = ()
    limits: Commands = ()
    watchdog: Commands = ()
    """What makes it turn off by itself when its link goes quiet."""
    timer: Timer | None = None
    ranges: tuple[Range, ...] = ()
    overvoltage: Overvoltage = Field(default_factory=Overvoltage)
    constant_current: Mode
    constant_voltage: Mode | None = None
    turn_on: Template
    turn_off: Template
    is_on: Template
    measure: Annotated[tuple[Template, ...], Field(min_length=1, max_length=2)]
    status: Status | None = None
    release: Commands = ()
    settle: Annotated[Pause, Field(gt=0)] = 0.1

    @model_validator(mode="after")
    def _need_what_the_driver_uses(self) -> OutputModel:
        if (self.errors is None) == (self.acknowledge is None):
            raise InputError("a refused command must be noticed", "Give one of 'errors' and 'acknowledge'.")
        if self.timer and self.driver != "load":
            raise InputError("only a load's timer can be used", "Remove 'timer'.")
        sent = " ".join(command.send or "" for command in self.constant_current.level)
        for blank in ("{current}", "{voltage}") if self.driver == "supply" else ("{current}",):
            if blank not in sent:
                raise InputError(f"constant_current.level never sends {blank}", "Add the command that sets it.")
        if self.constant_voltage is None and "{voltage}" not in sent:
            raise InputError("nothing here can hold a voltage", "Add 'constant_voltage'.")
        return self

    def variant_of(self, identity: str) -> Variant | None:
        named = re.search(self.identity.match, identity, re.IGNORECASE)
        if named and {"volts", "amps"} <= named.groupdict().keys():
            return Variant(match="", current=float(named["amps"]), voltage=float(named["volts"]))
        return next((each for each in self.ratings if re.search(each.match, identity, re.IGNORECASE)), None)


class Registers(Section):
    temperature: Register
    setpoint: Register
    cascade_setpoint: Register | None = None
    setpoint_limits: Register
    """The lowest allowed setpoint; the highest follows it."""
    units: Register
    decimals: Register | None = None
    """Without it, temperatures are floats in two registers."""
    part_number: Register | None = None
    profile_state: Register | None = None
    control_mode: Register | None = None
    start_outputs: tuple[Register, ...] = ()


class Codes(Section):
    celsius: Register
    fahrenheit: Register
    output_on: Register = 1
    automatic: Register = 0
    profile_running: tuple[Register, ...] = ()


class ModbusModel(Model):
    identity: str
    framing: Annotated[Literal["rtu", "tcp"], ANY_CASE]
    registers: Registers
    codes: Codes


class EspecModel(Model):
    after_query: Pause = 0.2
    after_setting: Pause = 0.5


_DRIVERS: dict[str, tuple[type[Model], tuple[str, ...]]] = {
    "supply": (OutputModel, ("supply",)),
    "load": (OutputModel, ("load",)),
    "source": (OutputModel, ("source", "supply", "load")),
    "modbus-chamber": (ModbusModel, ("chamber",)),
    "espec": (EspecModel, ("chamber",)),
    "px409": (Model, ("pressure",)),
    "numato": (Model, ("valve",)),
    "ni-daq": (Model, ("daq", "pressure", "valve")),
}


def load_model(name: str, sources: library.Sources, beside: str) -> Model:
    """A model by name or path. A plug-in driver's own name needs no file."""
    try:
        source = sources.read("instrument", name if re.search(r"[./\\]", name) else name.lower(), beside)
    except InputError:
        plugins = entry_points(group=ENTRY_POINT).names
        if name in plugins:
            return PluginModel(driver=name)
        if re.search(r"[./\\]", name) or name.lower() in library.names("instrument"):
            raise
        known = ["simulated", *library.names("instrument"), *plugins]
        raise InputError(f"{quoted(name)} is not a known model", suggest(name, known)) from None
    document, where = parse_yaml(source), Location(source.file)
    driver = str(document.get("driver", "")).lower() if isinstance(document, dict) else ""
    if driver in _DRIVERS or not driver:
        return validate(_DRIVERS[driver][0] if driver else PluginModel, document, where)
    if driver not in (plugins := entry_points(group=ENTRY_POINT).names):
        raise InputError(
            f"there is no driver named {quoted(driver)}",
            suggest(driver, [*_DRIVERS, *plugins]),
            place_at(document, "driver"),
        )
    return validate(PluginModel, document, where)
