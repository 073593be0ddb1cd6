"""Take a column's heading apart: `Current(mA)`, `I/mA`, `current_ma`, `Current, mA`, `Current#mA`."""

import re
from functools import lru_cache
from typing import NamedTuple

from labstation.core import units
from labstation.core.errors import InputError

_BRACKETED = re.compile(r"(.*)[(\[{]([^()\[\]]*)[)\]}](.*)")
_SEPARATED = (re.compile(r"(.+?) ?(?:/|#|,| in ) ?([^/]+)"), re.compile(r"(.+)[_ .-]([^_ ]+)"))
# Impedance is written a + jb, and these letters are no units.
_LETTERED = re.compile(r"""(-?Z['"]{1,2}) ?\([ab]\)""", re.IGNORECASE)
_CLOCK_FORM = re.compile(r"[dhms:. -]*[:.](?:min)?[dhms:. ]*|h:min[:.ms]*|ss\.x+")
_SPELLINGS = (
    (r" ?vs\.? .*|[ *·-]", ""),
    (r"^(m?)amp(?:ere)?s?(?:hours?|hrs?)$", r"\1ah"),
    (r"^(m?)watts?(?:hours?|hrs?)$", r"\1wh"),
    # A code page has mangled the signs for degree, micro and ohm.
    (r"^(?:[^\x00-\x7f]{1,3}|\?{1,3}|deg\.?|degrees?)(c|f)$|^(c)\d$", r"°\1\2"),
    (r"^(?:°|deg)k$", "k"),
    (r"^(?:[^\x00-\x7f]{1,3}|\?)(a|ah|a\.h|v|w|wh|w\.h|s)$", r"u\1"),
    (r"^(m?)o$", r"\1ohm"),
)
_FURTHER_UNITS = {
    "us": (1e-6, units.TIME),
    "ns": (1e-9, units.TIME),
    "as": (1.0, units.CHARGE),
    "coulomb": (1.0, units.CHARGE),
    "j": (1.0, units.ENERGY),
    "hertz": (1.0, units.FREQUENCY),
    "vdc": (1.0, units.VOLTAGE),
    "adc": (1.0, units.CURRENT),
}
_TAKES_DEGREES = re.compile(r"temp|chamber|amb|env|^tc?\d*$|current|rate|charge|^q$", re.IGNORECASE)
_PRIMES = str.maketrans({"\u2032": "'", "\u2019": "'", "\u2033": "''", "\u201d": "''"})
_LONGEST = 200


class Scale(NamedTuple):
    """SI units (and °C) are `value * factor + offset`."""

    factor: float
    dimension: units.Dimension
    offset: float = 0.0


class Heading(NamedTuple):
    text: str
    name: str
    """The text without its unit."""
    unit: str

    @property
    def key(self) -> str:
        """The name in lower case with no punctuation, but for the marks that tell parts of an impedance apart."""
        return re.sub(r"(?!^-)[^\w'|]|_", "", self.name.lower().replace('"', "''"))


def is_clock_form(unit: str) -> bool:
    """Whether this is a layout such as `h:min:s.ms`, and not a unit."""
    return bool(_CLOCK_FORM.fullmatch(unit.lower()))


@lru_cache(maxsize=1024)
def scale_of(unit: str, wanted: units.Dimension | None = None) -> Scale | None:
    """None if the unit is unknown, or not of the dimension wanted."""
    plain = units.tidy(unit).lower()
    for pattern, replacement in _SPELLINGS:
        plain = re.sub(pattern, replacement, plain)
    if plain == "c" and wanted == units.CHARGE:
        plain = "coulomb"
    elif (plain == "c" and wanted != units.RATE) or (wanted == units.TEMPERATURE and not re.search(r"[a-z]", plain)):
        plain = "°c"
    elif plain == "f" and wanted == units.TEMPERATURE:
        plain = "°f"
    if plain in _FURTHER_UNITS:
        scale = Scale(*_FURTHER_UNITS[plain])
    elif not plain or plain[0].isdigit() or plain[0] in ".,+":
        return None
    else:
        try:
            zero = units.parse_quantity(f"0 {plain}")
            factor = units.UNITS[plain][0]
        except (InputError, KeyError):
            return None
        scale = Scale(factor, zero.dimension, zero.value)
    if scale.dimension in (units.FORCE, units.MASS, units.CONCENTRATION):
        return None  # In a heading, N and G are far more often a count or a name.
    return scale if wanted in (None, scale.dimension) else None


@lru_cache(maxsize=4096)
def parse_heading(text: str, unit: str = "") -> Heading:
    """`unit` is the cell below, where units have a row of their own."""
    # Tidying would spell the ohm sign out as part of a word, so it comes after the split.
    plain = (
        " ".join(text[:_LONGEST].replace("（", "(").replace("）", ")").split())
        .lstrip("~#%\ufeff ")
        .strip('"')
        .translate(_PRIMES)
    )
    name, own_unit = _split(plain)
    below = unit.strip("[]() ")
    return Heading(text.strip(), units.tidy(name), below if scale_of(below) or not own_unit else own_unit)


def _split(text: str) -> tuple[str, str]:
    if scale_of(text):
        return text, ""
    slash, last_word = (pattern.fullmatch(text) for pattern in _SEPARATED)
    if slash and (scale_of(slash[2]) or re.search("/ ?(1|deg)$", text)):
        return slash[1], slash[2]
    if parts := _LETTERED.fullmatch(text):
        return parts[1], ""
    if (parts := _BRACKETED.fullmatch(text)) and parts[1].strip() and parts[2].upper() != "Z":
        return f"{parts[1].strip()} {parts[3].strip()}".strip(), parts[2].strip()
    # In `Cycle C` the letter is no unit.
    if last_word and last_word[2] in ("c", "C", "k", "K") and not _TAKES_DEGREES.search(last_word[1]):
        return text, ""
    if last_word and (scale_of(last_word[2]) or last_word[2].lower() == "deg"):
        return last_word[1], last_word[2]
    return text, ""
