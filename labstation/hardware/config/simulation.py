"""The `simulation` section of a station file."""

import math
from typing import Annotated, Literal

from pydantic import Field

from labstation.core.schema import ANY_CASE, Celsius, Fraction, Number, Pascals, Seconds, Section, Volts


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


class SimulationSettings(Section):
    initial_soc: Fraction = 0.5
    ambient: Celsius = 25.0
    chamber_lag: Annotated[Seconds, Field(gt=0)] = 300.0
    seed: Annotated[int, Field(ge=0)] = 1
    noise: Annotated[Number, Field(ge=0, le=1000)] = 1.0
    """Scales every noise and offset; 0 gives perfect instruments."""
    faults: tuple[Fault, ...] = ()
