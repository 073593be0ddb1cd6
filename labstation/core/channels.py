"""Everything that a run measures, counts or estimates, by name. Limits, ends, logging and plots all start here."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from fnmatch import fnmatchcase

from labstation.core import units
from labstation.core.errors import InputError, quoted
from labstation.core.sample import STANDARD_CHANNELS, UNIT_SIGNS, unit_of
from labstation.core.units import Dimension, Quantity, parse_number, parse_quantity

COUNTERS = ("step", "cycle", "ah", "wh", "charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
"""What the engine counts. Estimators never see these."""
IMPEDANCE = ("frequency_hz", "z_real_ohm", "z_imag_ohm")
WORDS = {"voltage": "voltage_v", "current": "current_a", "temperature": "temperature_c", "pressure": "pressure_pa"}
"""Plain words that stand for channels. `soc` is one too: it stands for the first estimate of SOC."""
RESERVED_NAMES = (
    *(*STANDARD_CHANNELS, *COUNTERS, *IMPEDANCE, *WORDS),
    *("soc", "time", "charge", "energy", "duration", "note", "period", "channels"),
    *("and", "or", "not", "is", "for", "until", "then", "the", "above", "below", "lowest", "highest"),
)
"""What a station cannot call a channel, as a protocol or an export would take it for something else."""
_LARGEST_SHARE = 1.25
"""Counting can pass full, and a new cell can beat its rating."""


class Origin(Enum):
    SAMPLE = auto()
    FURTHER = auto()
    """One of `Sample.others`."""
    COUNTER = auto()
    IMPEDANCE = auto()
    ESTIMATE = auto()


_FIXED = {Origin.SAMPLE: STANDARD_CHANNELS, Origin.COUNTER: COUNTERS, Origin.IMPEDANCE: IMPEDANCE}


@dataclass(frozen=True)
class Channel:
    name: str
    unit: str
    """That of its recorded values: `1` for a pure number."""
    origin: Origin = Origin.FURTHER
    place: int = 0
    """Among the values of its origin."""

    @property
    def word(self) -> str:
        """What messages call it."""
        return next((word for word, name in WORDS.items() if name == self.name), self.name)

    @property
    def sign(self) -> str:
        return UNIT_SIGNS.get(self.unit, self.unit)

    @property
    def scale(self) -> tuple[float, Dimension]:
        """One of its unit in SI. In a unit that is not in our table, it is a pure number."""
        return (1.0, units.LENGTH) if self.unit == "m" else units.UNITS.get(self.unit.lower(), (1.0, units.NUMBER))

    def quantity(self, value: float) -> Quantity:
        return Quantity(value * self.scale[0], self.scale[1])

    def value_of(self, text: str, *, difference: bool = False) -> float:
        """A typed quantity, in this channel's unit."""
        own = re.fullmatch(rf"({units.NUMBER_PATTERN}) ?{re.escape(units.tidy(self.sign))}", units.tidy(text), re.I)
        if own and self.sign:
            return parse_number(own[1])
        factor, dimension = self.scale
        if dimension == units.NUMBER and self.unit != "1" and ("%" in text or self.unit.lower() in units.UNITS):
            # It might mean the channel's own unit or a fraction, and a limit that is 100 times out is none.
            remedy = f"Write it like 2 {self.sign}, or with a parameter that is a plain number, $name {self.sign}."
            raise InputError(f"{self.name}: {quoted(text)} is not in {self.sign}", remedy)
        try:
            quantity = parse_quantity(text, dimension, difference=difference)
        except InputError as error:
            raise InputError(f"{self.name}: {error.cause}", f"Write it like 2 {self.sign}".rstrip() + ".") from None
        if self.name.endswith(("soc", "_health")) and self.unit == "1" and abs(quantity.value) > _LARGEST_SHARE:
            raise InputError(f"{self.name} runs from 0 to 1, and never reaches {quoted(text)}", "Write it like 55 %.")
        return quantity.value / factor

    def rate_of(self, text: str) -> float:
        """A typed rate, in this channel's unit per second."""
        if parts := re.fullmatch(rf"(.+?) ?(?:/|per ) ?({units.TIME_UNIT_PATTERN})", text, re.IGNORECASE):
            return self.value_of(parts[1], difference=True) / units.UNITS[parts[2].lower()][0]
        # A parameter's value is written in the usual unit of its dimension, which for SOC is a C-rate.
        if (quantity := parse_quantity(text)).dimension != self.scale[1].per_second:
            raise InputError(f"{quoted(text)} is not a rate of {self.word}", f"Write it like 2 {self.sign or '%'}/min.")
        return quantity.value / self.scale[0]

    def shown(self, value: float, form: str = "g") -> str:
        return f"{value / 1e3:{form}} kPa" if self.unit == "Pa" else f"{value:{form}} {self.sign}".rstrip()


class Channels:
    def __init__(self, names: Iterable[str], declared_units: Mapping[str, str] | None = None) -> None:
        """A channel's unit is the one declared, or else the one that its name ends in. Empty names are passed over."""
        self._all: dict[str, Channel] = {}
        for name in filter(None, names):
            origin = next((origin for origin, fixed in _FIXED.items() if name in fixed), None)
            origin = origin or (Origin.ESTIMATE if "/" in name else Origin.FURTHER)
            place = _FIXED[origin].index(name) if origin in _FIXED else len(self.names(origin))
            unit = (declared_units or {}).get(name) or unit_of(name.rpartition("/")[2])
            self._all[name] = Channel(name, unit, origin, place)
        self._words = WORDS | {"soc": next((name for name in self._all if name.endswith("/soc")), "")}

    def __iter__(self) -> Iterator[Channel]:
        return iter(self._all.values())

    def names(self, *origins: Origin) -> tuple[str, ...]:
        return tuple(channel.name for channel in self if channel.origin in origins or not origins)

    def get(self, name: str) -> Channel | None:
        """By its own name only."""
        return self._all.get(name) or next((each for each in self if _plain(each.name) == _plain(name)), None)

    def matching(self, pattern: str) -> tuple[Channel, ...]:
        """Those that a name or word stands for, in which `*` matches anything. There must be one, and only one unit."""
        wanted = _plain(self._words.get(pattern.lower(), pattern))
        found = tuple(each for each in self if fnmatchcase(_plain(each.name), re.sub(r"[\[?]", r"[\g<0>]", wanted)))
        if not found:
            raise self._lacking(pattern.lower())
        if other := next((each for each in found if each.unit != found[0].unit), None):
            cause = f"{quoted(pattern)} matches {found[0].name} and {other.name}, whose units differ"
            raise InputError(cause, "Narrow the pattern.")
        return found

    def _lacking(self, name: str) -> InputError:
        if name == "soc":
            return InputError("none of the chosen estimators gives SOC", "Add --estimator coulomb.")
        if name in WORDS:
            return InputError(
                f"the station has no {name} sensor", "Add one to the station, or do without this reading."
            )
        nearest = difflib.get_close_matches(
            name[:80], [*self._all, *(w for w, n in self._words.items() if n in self._all)]
        )
        listed = f"The nearest are {', '.join(nearest)}" if nearest else f"It has {', '.join(self.names()[:40])}"
        if "/" in name:
            return InputError(f"none of the chosen estimators gives {quoted(name)}", f"{listed}. See --estimator.")
        return InputError(f"the station has no channel {quoted(name)}", f"{listed}. Its file can declare others.")


def extreme(values: Sequence[float], pick: str) -> float:
    """The `lowest` or highest. It is NaN if any is, as the one that is missing might be it."""
    return math.nan if math.isnan(sum(values)) else min(values) if pick == "lowest" else max(values)


def _plain(name: str) -> str:
    """As a key of a YAML file, `joint-ekf/soc` arrives with an underscore."""
    return name.lower().replace("-", "_")


USUAL_CHANNELS = Channels((*STANDARD_CHANNELS, *COUNTERS, "model/soc"))
"""For a protocol that is read with no station."""
