"""What passes between the bench and the engine. Positive current charges the cell."""

from math import nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Sample(NamedTuple):
    """One reading of the whole bench. What is not measured, or could not be, is NaN."""

    time_s: float
    current_a: float
    voltage_v: float
    temperature_c: float = nan
    pressure_pa: float = nan
    valve_open: float = nan
    chamber_c: float = nan
    others: tuple[float, ...] = ()
    """Further channels, in the order of `Bench.other_channels`."""
    age_s: float = 0.0
    """How long before `time_s` the current and voltage were measured."""


STANDARD_CHANNELS = Sample._fields[:7]


class Setpoint(NamedTuple):
    """Drive `current_a`, but no further than `voltage_v`: a ceiling on charge, a floor on discharge.

    Constant current, constant voltage and CCCV are all this one pair, so no setpoint can lack a
    bound. Zero current turns both outputs off.
    """

    current_a: float
    voltage_v: float
    holds_voltage: bool = False
    """The step means to sit at `voltage_v`; otherwise that is only a backstop."""
    sine_a: float = 0.0
    """The amplitude of a sine on top of `current_a`, which is zero only where the hardware can reverse."""
    sine_hz: float = 0.0


class Waveform(NamedTuple):
    """Raw samples, not averaged to the tick. Their time is the DAQ's own, and runs on from call to call."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    skew_s: float = 0.0
    """How long after each current sample its voltage sample was taken."""


OFF = Setpoint(0.0, 0.0)

_UNIT_BY_SUFFIX = {
    "m2_s": "m2/s",
    "ah_per_v": "Ah/V",
    "per_s": "1/s",
    "mol_s": "mol/s",
    "mg_h": "mg/h",
    "j_mol": "J/mol",
    "percent": "%",
    "day": "d",
    "mol_l": "mol/L",
    "s": "s",
    "a": "A",
    "v": "V",
    "w": "W",
    "c": "degC",
    "pa": "Pa",
    "ah": "Ah",
    "wh": "Wh",
    "ohm": "ohm",
    "f": "F",
    "g": "g",
    "m3": "m3",
    "m": "m",
    "henry": "H",
    "ml": "ml",
    "um": "um",
    "hz": "Hz",
    "deg": "deg",
}
UNIT_SIGNS = {"1": "", "degC": "°C", "deg": "°", "ohm": "Ω", "um": "µm", "m2/s": "m²/s", "m3": "m³"}
"""How people are shown the units that files spell in ASCII."""


def split_unit(column: str, declared: str = "") -> tuple[str, str]:
    """A name without the unit that it carries, and that unit: `1` for a pure number.

    In a name like `diffusivity_m2_s.sphere` or `cao.rate_mg_h`, either part may carry it.
    `declared` is a unit that a station's file gave it.
    """
    parts = column.split(".")
    for index, part in enumerate(parts):
        for suffix, unit in _UNIT_BY_SUFFIX.items():
            if f"_{part}".endswith(f"_{suffix}"):
                parts[index] = part.removesuffix(suffix).rstrip("_")
                return ".".join(parts), unit
    return column.removesuffix(f"_{declared.lower()}"), declared or "1"


def unit_of(column: str) -> str:
    return split_unit(column)[1]
