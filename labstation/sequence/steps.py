"""A step with every value known, in amperes, volts and seconds. Positive current charges."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import StrEnum
from typing import Literal

from labstation.core.channels import Channel


class Mode(StrEnum):
    REST = "rest"
    CURRENT = "current"
    VOLTAGE = "voltage"
    CCCV = "cccv"
    POWER = "power"
    RESISTANCE = "resistance"
    PROFILE = "profile"
    IMPEDANCE = "impedance"
    CHAMBER = "chamber"
    VALVE = "valve"
    RELIEF = "relief"
    OPERATOR = "operator"


class Watched(StrEnum):
    """What an end looks at."""

    TIME = "time"
    VOLTAGE = "voltage"
    CURRENT = "current"
    """Its magnitude."""
    SIGNED_CURRENT = "signed current"
    CHARGE = "charge"
    """Magnitude of the net Ah since the step began."""
    ENERGY = "energy"
    CHANNEL = "channel"
    """Any other reading, or a trend of any."""
    ALL = "all"
    """Several conditions at once."""


SUMS = (Watched.TIME, Watched.CHARGE, Watched.ENERGY)
"""These start each step at zero, and noise cannot make them flicker."""


class Trend(StrEnum):
    LEVEL = "level"
    RATE = "rate"
    """Per second, with its sign."""
    SPEED = "speed"
    """The magnitude of the rate."""
    CHANGE = "change"
    """The rise above the step's lowest reading, or the fall below its highest."""


class Then(StrEnum):
    NEXT = "next"
    EXIT_LOOP = "exit loop"
    END = "end"


@dataclass(frozen=True, slots=True)
class End:
    watched: Watched
    rising: bool
    """Met at or above the threshold; otherwise at or below it."""
    threshold: float
    text: str
    then: Then = Then.NEXT
    implied: bool = False
    """The time limit of a step that states none."""
    name: str = ""
    """What the table of steps calls it, where `watched` does not say."""
    channels: tuple[Channel, ...] = ()
    """Any one of them can meet it, unless `pick` makes one reading of them all."""
    pick: Literal["", "lowest", "highest"] = ""
    trend: Trend = Trend.LEVEL
    parts: tuple[End, ...] = ()

    @property
    def conditions(self) -> tuple[End, ...]:
        return self.parts or (self,)

    @property
    def ended_by(self) -> str:
        return self.name or self.watched.value


@dataclass(frozen=True, slots=True)
class Step:
    text: str
    mode: Mode
    direction: int = 0
    """+1 charges and -1 discharges. A hold, a profile or the bias of a sine with 0 may do either."""
    level: float = 0.0
    """By mode: a magnitude in A, W or ohm; a profile's scale; a sine's amplitude; a chamber's °C;
    1 to open a valve; the Pa at which relief opens it.

    In a voltage step it is the current limit, and infinite where none is stated.
    """
    voltage_v: float = math.nan
    """The voltage that a voltage or CCCV step holds."""
    ends: tuple[End, ...] = ()
    period_s: float | None = None
    soak_s: float | None = None
    """None where a chamber step does not wait for the temperature."""
    tolerance_k: float = 1.0
    reseat_pa: float | None = None
    sweep_hz: tuple[float, ...] = ()
    subject: str = ""
    """A profile's file, or the message for the operator."""
    profile_kind: str = ""
    """`current` or `power`, where the step says which."""
    repeats: bool = False
    """A profile starts again when it ends."""
    was_met: bool = False
    """A computed target was passed before the step began, so it rests for one sample in place of its action."""

    @property
    def duration_s(self) -> float:
        """The longest that the step may last."""
        return min((end.threshold for end in self.ends if end.watched is Watched.TIME), default=math.inf)
