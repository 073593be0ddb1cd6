"""The `simulation` section of a station file."""

import math
from typing import Annotated, Literal

from pydantic import Field

from labstation.core import units
from labstation.core.schema import (
    ANY_CASE,
    AS_TEXT,
    Celsius,
    Fraction,
    Kelvins,
    Number,
    Ohms,
    Pascals,
    Seconds,
    Section,
    Volts,
    Watts,
    quantity_of,
)


class Fault(Section):
    """What goes wrong from `at`, for `duration`. The first three are what the sensors then report."""

    at: Seconds
    duration: Seconds = math.inf
    temperature: Celsius | None = None
    voltage: Volts | None = None
    pressure: Pascals | None = None
    daq: Annotated[Literal["nan", "stale", "error"], ANY_CASE] | None = None
    valve: Annotated[Literal["stuck"], ANY_CASE] | None = None
    pressure_sensor: Annotated[Literal["dead"], ANY_CASE] | None = None
    short: Annotated[Ohms, Field(gt=0)] | None = None
    """A resistance across the cell, inside it: no instrument sees its current, and its heat warms the cell."""
    heating: Watts | None = None
    """Heat that the cell makes by itself."""
    chamber_drift: Kelvins | None = None
    """How far from its setting the chamber settles."""
    frozen: Annotated[Literal["voltage", "current", "temperature"], ANY_CASE] | None = None
    """This sensor repeats its last reading."""
    voltage_offset: Volts | None = None
    current_offset: Annotated[float, quantity_of(units.CURRENT), AS_TEXT] | None = None
    temperature_offset: Kelvins | None = None
    """Each is added to what its sensor reads."""
    fails_on: Annotated[Literal["supply", "load"], ANY_CASE] | None = None
    """This output keeps driving when it is told to turn off."""
    outage: Annotated[Literal["supply", "load", "daq", "chamber", "pressure", "valve"], ANY_CASE] | None = None
    """This instrument neither answers nor obeys."""


class SimulationSettings(Section):
    initial_soc: Fraction = 0.5
    ambient: Celsius = 25.0
    chamber_lag: Annotated[Seconds, Field(gt=0)] = 300.0
    seed: Annotated[int, Field(ge=0)] = 1
    noise: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    """Scales every noise and offset; 0 gives perfect instruments."""
    faults: tuple[Fault, ...] = ()
