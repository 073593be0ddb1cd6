"""Quantities as people type them: `750 mA`, `C/20`, `1 h 30 min`, `25 °C`.

This is a table of our own because a general units library reads `C` as coulomb and `MA` as
megaampere, and takes longer to load than the whole command line.
"""

from __future__ import annotations

import math
import re
import unicodedata
from typing import NamedTuple

from labstation.core.errors import InputError, quoted


class Dimension(NamedTuple):
    """Exponents of the base units. Hertz and ppm have their own, so as not to pass for a C-rate or a number."""

    ampere: int = 0
    volt: int = 0
    second: int = 0
    celsius: int = 0
    pascal: int = 0
    metre: int = 0
    hertz: int = 0
    gram: int = 0
    ppm: int = 0

    @property
    def per_second(self) -> Dimension:
        return self._replace(second=self.second - 1)


NUMBER = Dimension()
CURRENT = Dimension(ampere=1)
VOLTAGE = Dimension(volt=1)
TIME = Dimension(second=1)
RATE = Dimension(second=-1)
POWER = Dimension(ampere=1, volt=1)
RESISTANCE = Dimension(ampere=-1, volt=1)
CHARGE = Dimension(ampere=1, second=1)
ENERGY = Dimension(ampere=1, volt=1, second=1)
SLOPE = Dimension(volt=1, second=-1)
TEMPERATURE = Dimension(celsius=1)
PRESSURE = Dimension(pascal=1)
LENGTH = Dimension(metre=1)
VOLUME = Dimension(metre=3)
FREQUENCY = Dimension(hertz=1)
FORCE = Dimension(pascal=1, metre=2)
MASS = Dimension(gram=1)
CONCENTRATION = Dimension(ppm=1)

HOUR_S = 3600.0
ZERO_CELSIUS_K = 273.15
ATMOSPHERE_PA = 101_325.0


class Kind(NamedTuple):
    """How a dimension is named and shown."""

    name: str
    unit: str
    scale: float
    example: str


KINDS = {
    NUMBER: Kind("number", "", 1, "3"),
    CURRENT: Kind("current", "A", 1, "750 mA"),
    VOLTAGE: Kind("voltage", "V", 1, "4.2 V"),
    TIME: Kind("time", "s", 1, "30 min"),
    RATE: Kind("C-rate", "C", 1 / HOUR_S, "C/5"),
    POWER: Kind("power", "W", 1, "6 W"),
    RESISTANCE: Kind("resistance", "Ohm", 1, "4.7 Ohm"),
    CHARGE: Kind("charge", "Ah", HOUR_S, "2.9 Ah"),
    ENERGY: Kind("energy", "Wh", HOUR_S, "10 Wh"),
    SLOPE: Kind("voltage slope", "mV/h", 1e-3 / HOUR_S, "2 mV/h"),
    TEMPERATURE: Kind("temperature", "°C", 1, "25 °C"),
    PRESSURE: Kind("pressure", "kPa", 1e3, "2 psi"),
    LENGTH: Kind("length", "m", 1, "5 um"),
    VOLUME: Kind("volume", "ml", 1e-6, "100 ml"),
    FREQUENCY: Kind("frequency", "Hz", 1, "10 Hz"),
    FORCE: Kind("force", "N", 1, "900 N"),
    MASS: Kind("mass", "g", 1, "20 mg"),
    CONCENTRATION: Kind("concentration", "ppm", 1, "400 ppm"),
    TEMPERATURE.per_second: Kind("temperature slope", "K/min", 1 / 60, "1 K/min"),
    PRESSURE.per_second: Kind("pressure slope", "Pa/s", 1, "5 Pa/s"),
    FORCE.per_second: Kind("force slope", "N/s", 1, "2 N/min"),
    CURRENT.per_second: Kind("current slope", "A/s", 1, "1 mA/min"),
}

_PREFIXES = {"": 1.0, "k": 1e3, "kilo": 1e3, "m": 1e-3, "milli": 1e-3, "u": 1e-6, "micro": 1e-6}
_PREFIXED = {
    "a amp amps ampere amperes": (1.0, CURRENT),
    "v volt volts": (1.0, VOLTAGE),
    "w watt watts": (1.0, POWER),
    "ohm ohms": (1.0, RESISTANCE),
    "ah a.h a·h ahr": (HOUR_S, CHARGE),
    "wh w.h w·h whr": (HOUR_S, ENERGY),
    "hz": (1.0, FREQUENCY),
    "n newton newtons": (1.0, FORCE),
    "g gram grams": (1.0, MASS),
    "bar": (1e5, PRESSURE),
    "l litre litres liter liters": (1e-3, VOLUME),
}
_TIMES = {
    "ms msec millisecond milliseconds": 1e-3,
    "s sec secs second seconds": 1.0,
    "m min mins minute minutes": 60.0,
    "h hr hrs hour hours": HOUR_S,
    "d day days": 24 * HOUR_S,
    "week weeks": 168 * HOUR_S,
}
_PLAIN = {
    "na": (1e-9, CURRENT),
    "c": (1 / HOUR_S, RATE),
    "mc": (1e-3 / HOUR_S, RATE),
    "% percent": (0.01, NUMBER),
    "°c degc oc celsius": (1.0, TEMPERATURE),
    "°f degf fahrenheit": (5 / 9, TEMPERATURE),
    "k kelvin": (1.0, TEMPERATURE),
    "pa": (1.0, PRESSURE),
    "hpa": (100.0, PRESSURE),
    "kpa": (1e3, PRESSURE),
    "mpa": (1e6, PRESSURE),
    "psi psig": (6894.757293168, PRESSURE),
    "ppm": (1.0, CONCENTRATION),
    "ppb": (1e-3, CONCENTRATION),
    "lbf": (4.4482216152605, FORCE),
    "nm": (1e-9, LENGTH),
    "um micron microns": (1e-6, LENGTH),
    "mm": (1e-3, LENGTH),
    "cm": (1e-2, LENGTH),
    "cm3 cc": (1e-6, VOLUME),
    "m3": (1.0, VOLUME),
}
UNITS: dict[str, tuple[float, Dimension]] = {
    **{
        prefix + name: (factor * scale, dimension)
        for names, (scale, dimension) in _PREFIXED.items()
        for name in names.split()
        for prefix, factor in _PREFIXES.items()
    },
    **{name: (scale, TIME) for names, scale in _TIMES.items() for name in names.split()},
    **{
        f"{volts}/{name}": (factor / scale, SLOPE)
        for volts, factor in (("v", 1.0), ("mv", 1e-3), ("uv", 1e-6))
        for names, scale in _TIMES.items()
        for name in names.split()
    },
    **{name: unit for names, unit in _PLAIN.items() for name in names.split()},
}

TIME_UNIT_PATTERN = f"(?:{'|'.join(' '.join(_TIMES).split())})"
NUMBER_PATTERN = r"[+-]?(?:\d+(?:[.,]\d+)?\.?|\.\d+)(?:[eE][+-]?\d+)?"
_QUANTITY = re.compile(rf"({NUMBER_PATTERN}) ?(\D.*)?")
_FRACTION_OF_C = re.compile(rf"({NUMBER_PATTERN})? ?c ?/ ?({NUMBER_PATTERN})", re.IGNORECASE)
_TIME_PART = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]+) ?(?:and )?", re.IGNORECASE)
_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u03bc": "u", "\u03a9": "Ohm", "\u03c9": "ohm"}
    | {"\u201c": '"', "\u201d": '"', "\u2264": "<=", "\u2265": ">=", "\u200b": "", "\ufeff": ""}
)
_LONGEST = 80


class Quantity(NamedTuple):
    """A value in SI units, except that temperatures are in °C."""

    value: float
    dimension: Dimension = NUMBER

    def __str__(self) -> str:
        kind = KINDS.get(self.dimension)
        if kind is None:
            raise InputError("the units of this result are not those of any quantity known here")
        if self.dimension == TIME:
            for unit, scale in (("h", HOUR_S), ("min", 60.0)):
                if self.value >= scale and self.value % scale == 0:
                    return f"{self.value / scale:.10g} {unit}"
        if self.dimension == PRESSURE and self.value:
            psi = self.value / UNITS["psi"][0]
            if math.isclose(psi, round(psi, 3), rel_tol=1e-12):
                return f"{psi:.10g} psi"
        if self.dimension == RATE and 0 < self.value * HOUR_S < 1:
            hours = 1 / (self.value * HOUR_S)
            if abs(hours - round(hours)) < 1e-9 * hours:
                return f"C/{round(hours)}"
        return f"{self.value / kind.scale:.10g} {kind.unit}".rstrip()


def kind_name(dimension: Dimension) -> str:
    return KINDS[dimension].name if dimension in KINDS else "quantity of mixed units"


def tidy(text: str) -> str:
    """Replace typographic characters with their plain forms, and collapse white space."""
    # The ordinal sign is often typed for the degree sign, and NFKC would turn it into an "o".
    plain = unicodedata.normalize("NFKC", text.replace("\u00ba", "°").replace("\u02da", "°"))
    return " ".join(plain.translate(_LOOKALIKES).split())


def parse_number(text: str) -> float:
    """A finite number, with a decimal point or an unmistakable decimal comma."""
    plain = tidy(text)
    if len(plain) > _LONGEST or not re.fullmatch(NUMBER_PATTERN, plain):
        raise InputError(f"{quoted(text)} is not a number", "Write it like 1.5 or 2e-3.")
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", plain):
        raise InputError(
            f"the comma in {quoted(text)} may mark decimals or thousands",
            f"Write {plain.replace(',', '.')} or {plain.replace(',', '')}.",
        )
    value = float(plain.replace(",", ".").rstrip("."))
    if not math.isfinite(value):
        raise InputError(f"{quoted(text)} is too large", "Check the exponent.")
    return value


def parse_quantity(text: str, *expected: Dimension, difference: bool = False) -> Quantity:
    """Read a quantity, which must have one of the expected dimensions if any are given.

    With `difference`, a temperature is a span: `2 K` is 2, not -271.15.
    """
    quantity = _parse(tidy(text), expected, difference)
    if quantity is not None and (not expected or quantity.dimension in expected):
        if not math.isfinite(quantity.value):
            raise InputError(f"{quoted(text)} is too large", "Check the exponent.")
        return quantity
    wanted = " or ".join(KINDS[d].name for d in expected) or "quantity"
    examples = " or ".join(KINDS[d].example for d in expected or (CURRENT, RATE, TIME))
    if quantity is None:
        cause = f"{quoted(text)} is not a {wanted} with a known unit"
    elif quantity.dimension == NUMBER and "%" not in text:
        cause = f"{quoted(text)} has no unit"
    else:
        cause = f"{quoted(text)} is a {kind_name(quantity.dimension)}, not a {wanted}"
    raise InputError(cause, f"Write it like {examples}.")


def _parse(text: str, expected: tuple[Dimension, ...], difference: bool) -> Quantity | None:
    if len(text) > _LONGEST:
        return None
    if fraction := _FRACTION_OF_C.fullmatch(text):
        divisor = parse_number(fraction[2])
        if divisor == 0:
            raise InputError(f"{quoted(text)} divides by zero", "Write it like C/20.")
        return Quantity(parse_number(fraction[1] or "1") / divisor / HOUR_S, RATE)
    match = _QUANTITY.fullmatch(text)
    if match is None:
        return None
    number = parse_number(match[1])
    if not match[2]:
        return Quantity(number)
    typed = match[2].replace(" ", "")
    if typed in ("MOhm", "Mohm", "MOhms", "Mohms"):
        raise InputError(f"{quoted(text)} may mean milliohm or megaohm", "Write mOhm, or use kOhm.")
    unit = re.sub(r"^degrees?(?=.)", "°", typed.lower()).replace("°celsius", "°c")
    if unit == "c" and TEMPERATURE in expected and RATE not in expected:
        unit = "°c"
    if unit == "m" and LENGTH in expected:
        return Quantity(number, LENGTH)
    amount, _, per = re.sub("^c/", "°c/", unit).partition("/")
    if unit not in UNITS and amount in UNITS and UNITS.get(per, (0.0, NUMBER))[1] == TIME:
        return Quantity(number * UNITS[amount][0] / UNITS[per][0], UNITS[amount][1].per_second)
    if unit not in UNITS:
        return _sum_of_times(text)
    scale, dimension = UNITS[unit]
    if dimension == TEMPERATURE and not difference:
        number -= ZERO_CELSIUS_K if unit[0] == "k" else 32.0 if scale != 1 else 0.0
    # Dividing keeps 3650 mV equal to 3.65 V to the last bit.
    return Quantity(number / round(1 / scale) if scale in (1e-3, 1e-6) else number * scale, dimension)


def _sum_of_times(text: str) -> Quantity | None:
    total, position = 0.0, 0
    while position < len(text):
        part = _TIME_PART.match(text, position)
        scale, dimension = UNITS.get(part[2].lower(), (0.0, NUMBER)) if part else (0.0, NUMBER)
        if part is None or dimension != TIME:
            return None
        total += parse_number(part[1]) * scale
        position = part.end()
    return Quantity(total, TIME)


def format_duration(seconds: float) -> str:
    """A duration to about three figures, such as `2 h 05 min`."""
    if not math.isfinite(seconds):
        return "unknown"
    if seconds < 59.5:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes} min {rest_s:02d} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02d} min" if hours < 48 else f"{hours // 24} d {hours % 24} h"
