"""How columns, times and the states of a run read on screen."""

import math
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from labstation.core.sample import UNIT_SIGNS, split_unit, unit_of
from labstation.core.states import State

ALARMING = (State.TRIPPED, State.FAILED)
_TONES = {"running": "good", "completed": "accent", "stopped": "", "tripped": "danger", "failed": "danger"}
_NAMES = {
    "ah": "Net charge",
    "wh": "Net energy",
    "charge_ah": "Charge in",
    "discharge_ah": "Charge out",
    "charge_wh": "Energy in",
    "discharge_wh": "Energy out",
    "valve_open": "Valve",
}
_CAPITALS = ("soc", "ocv", "rc", "daq", "bpx", "ekf", "soh", "r0", "r1", "r2")


class Unit(NamedTuple):
    symbol: str
    scale: float = 1.0
    """What a stored value is multiplied by."""
    form: str = ".5g"
    least_span: float = 0.0
    """A plot spans at least this, so that noise does not look like an event."""

    def text(self, value: float) -> str:
        return f"{value * self.scale:{self.form}} {self.symbol}".strip() if math.isfinite(value) else "–"


def unit_for(column: str, peak: float = 1.0, declared: str = "") -> Unit:
    """`peak` is the largest magnitude to be shown, since a coin cell's current reads better in mA."""
    quantity = column.rpartition("/")[2]
    unit = declared or unit_of(quantity)
    if quantity.removesuffix("_std").endswith("soc"):
        return Unit("%", 100, "z.1f", 1.0)
    if unit in ("A", "Ah", "W", "Wh"):
        form = "z.3f" if quantity.startswith(("charge", "discharge", "capacity")) else "+z.3f"
        prefix, scale = ("m", 1e3) if 0 < peak < 0.05 else ("", 1.0)
        return Unit(prefix + unit, scale, form, 0.01 * peak * scale * (unit == "A"))
    if unit == "ohm" and peak < 1:
        return Unit("mΩ", 1e3, ".4g")
    usual = {"V": Unit("V", 1, "z.4f", 0.002), "degC": Unit("°C", 1, "z.1f", 2), "Pa": Unit("kPa", 1e-3, "z.2f", 0.5)}
    return usual.get(unit, Unit(UNIT_SIGNS.get(unit, unit)))


def title_of(key: str) -> str:
    """`max_voltage` as `Max voltage`."""
    words = " ".join(word.upper() if word in _CAPITALS else word for word in key.replace(".", "_").split("_"))
    return words[:1].upper() + words[1:]


def name_of(column: str, declared: str = "") -> str:
    """A column's quantity, without its estimator and unit."""
    quantity = column.rpartition("/")[2]
    return _NAMES.get(quantity, title_of(split_unit(quantity, declared)[0] or quantity))


def heading_of(column: str) -> str:
    """A name that ends in its unit, as a heading for values that are not scaled."""
    unit = unit_of(column)
    symbol, (_, dot, detail) = UNIT_SIGNS.get(unit, unit), column.partition(".")
    return name_of(column.partition(".")[0]) + f" {detail}" * bool(dot) + f" / {symbol}" * bool(symbol)


def clock(seconds: float, decimals: int = 0) -> str:
    """Such as `0:05:00` or `2 d 03:00:00`."""
    if not math.isfinite(seconds):
        return "–"
    minutes, rest_s = divmod(round(abs(seconds), decimals), 60)
    hours, minutes = divmod(int(minutes), 60)
    days, hours = divmod(hours, 24)
    head = f"{days} d {hours:02d}" if days else str(hours)
    return f"{'-' * (seconds < 0)}{head}:{minutes:02d}:{rest_s:0{2 + decimals + bool(decimals)}.{decimals}f}"


def local_time(utc: object) -> str:
    with suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(str(utc)).astimezone().strftime("%Y-%m-%d %H:%M")
    return ""


def tone_of(state: str) -> str:
    return _TONES.get(state, "warning")
