"""Parse the second half of a step: `for 1 h or until 2.5 V then exit loop`."""

import re
from dataclasses import replace
from typing import Literal, cast

from labstation.core import units
from labstation.core.channels import Channels
from labstation.core.errors import InputError, quoted, suggest
from labstation.core.units import Dimension, Quantity, parse_quantity
from labstation.sequence.steps import End, Mode, Step, Then, Trend, Watched

_DIMENSIONS: dict[str, tuple[Dimension, ...]] = {
    "voltage": (units.VOLTAGE,),
    "current": (units.CURRENT, units.RATE),
    "charge": (units.CHARGE,),
    "energy": (units.ENERGY,),
    "temperature": (units.TEMPERATURE,),
    "pressure": (units.PRESSURE,),
    "dv/dt": (units.SLOPE,),
    "soc": (units.NUMBER,),
    "time": (units.TIME,),
}
"""The words that a quantity's unit can stand in for."""
_WORDS = {dimension: word for word, dimensions in _DIMENSIONS.items() for dimension in dimensions}
_DESTINATIONS = {
    "next": Then.NEXT,
    "next step": Then.NEXT,
    "exit loop": Then.EXIT_LOOP,
    "break": Then.EXIT_LOOP,
    "end": Then.END,
    "end test": Then.END,
    "stop": Then.END,
}
_CONDITION = re.compile(rf"(?:({'|'.join(_DIMENSIONS)})\b ?)?(?:([<>])=? ?|(above|below) )?(.+?)( soc)?", re.IGNORECASE)
_BY_NAME = re.compile(
    r"(?:the )?(?P<rate>rate of (?:the )?)?(?:(?P<pick>lowest|highest) )?(?!above |below )(?P<name>[a-z*][\w*/:-]*)"
    r"(?: ?(?P<sign>[<>])=? ?| (?P<words>above|below|(?:falls|drops|rises) by) | (?=[-+.\d]))(?P<value>.+)",
    re.IGNORECASE,
)
_AND_IN_A_TIME = re.compile(rf"(\d ?{units.TIME_UNIT_PATTERN}) and (?=[\d.,]+ ?{units.TIME_UNIT_PATTERN}\b)", re.I)
_PASSED = ("time", "charge", "energy")


def positive(text: str, *dimensions: Dimension) -> Quantity:
    quantity = parse_quantity(text, *dimensions)
    if quantity.value <= 0:
        raise InputError(f"{quoted(text)} must be above zero", "Give a positive value.")
    return quantity


def amperes(quantity: Quantity, capacity_ah: float) -> float:
    """A current or C-rate as a current."""
    if quantity.dimension != units.RATE:
        return quantity.value
    return float(f"{quantity.value * capacity_ah * units.HOUR_S:.13g}")


def parse_ends(text: str, step: Step, capacity_ah: float, channels: Channels) -> tuple[End, ...]:
    """The ends of a step, of which the first to be met counts."""
    ends = []
    keyword = ""
    for clause in re.split(
        r",? or |,?(?<! and) (?=(?:for|until) )", _AND_IN_A_TIME.sub(r"\1 ", text), flags=re.IGNORECASE
    ):
        clause, *destination = re.split(r",? then ", clause, maxsplit=1, flags=re.IGNORECASE)
        parts: list[End] = []
        for part in re.split(r",? and ", clause, flags=re.IGNORECASE):
            if opening := re.match(r"(for|until) (.*)", part, re.IGNORECASE):
                keyword, part = opening[1].lower(), opening[2]
            elif parts:
                keyword = "until"
            if (
                keyword == "for"
                and parse_quantity(part, units.TIME, units.CHARGE, units.ENERGY).dimension == units.TIME
            ):
                part = f"time {part}"
            parts.append(_condition(part, step, capacity_ah, channels))
        end = parts[0]
        if len(parts) > 1:
            name, words = (" and ".join(each) for each in zip(*((p.ended_by, p.text) for p in parts), strict=True))
            end = End(Watched.ALL, True, 0.0, words, name=name, parts=tuple(parts))
        if destination:
            name = destination[0].lower().replace(" the ", " ")
            if name not in _DESTINATIONS:
                raise InputError(f"an end cannot lead to {quoted(destination[0])}", suggest(name, _DESTINATIONS))
            end = replace(end, then=_DESTINATIONS[name])
        ends.append(end)
    return tuple(ends)


def _condition(text: str, step: Step, capacity_ah: float, channels: Channels) -> End:
    if turned := re.fullmatch(r"(lowest|highest) rate of (.*)", text, re.IGNORECASE):
        remedy = f"Write 'rate of {turned[1]} {turned[2]}', or leave out '{turned[1]}' to mean any one of them."
        raise InputError(f"{quoted(text)} cannot be read", remedy)
    if not (match := _BY_NAME.fullmatch(text)):
        return _by_unit(text, step, capacity_ah, channels)
    name, value, operator = match["name"].lower(), match["value"], (match["sign"] or match["words"] or "").lower()
    is_change = operator.endswith(" by")
    if not (match["rate"] or match["pick"] or is_change):
        if name in _DIMENSIONS:
            return _by_unit(text, step, capacity_ah, channels)
        if name == "voltage_v":
            return _by_unit(f"voltage{text[match.end('name') :]}", step, capacity_ah, channels)
    found, rising = channels.matching(name), operator in (">", "above", "rises by")
    subject = " ".join(filter(None, (match["rate"] and "rate of", match["pick"], name))).lower()
    if not operator or (is_change and match["rate"]):
        raise _no_direction(text, subject, value)
    pick = cast(Literal["", "lowest", "highest"], (match["pick"] or "").lower())
    words = f"{subject} {operator if is_change else '>=' if rising else '<='} {value}"
    end = End(Watched.CHANNEL, rising, 0.0, words, name=subject if match["rate"] else name, channels=found, pick=pick)
    if not (match["rate"] or is_change):
        return replace(end, threshold=found[0].value_of(value))
    threshold = found[0].value_of(value, difference=True) if is_change else found[0].rate_of(value)
    if threshold == 0 or (is_change and threshold < 0):
        raise InputError(f"noise would decide {quoted(text)}", "Give a value above zero.")
    # Below a positive rate means settled, either way. A discharge can only speed its voltage's fall.
    is_speed = threshold > 0 and (not rising or (step.direction < 0 and found[0].name == "voltage_v"))
    return replace(
        end, threshold=threshold, trend=Trend.CHANGE if is_change else Trend.SPEED if is_speed else Trend.RATE
    )


def _by_unit(text: str, step: Step, capacity_ah: float, channels: Channels) -> End:
    """The short forms, PyBaMM's among them, in which the name may be left out."""
    match = _CONDITION.fullmatch(text)
    if match is None:
        raise InputError("'until' has no condition", "Write it like 'until 4.2 V'.")
    operator, value = (match[2] or match[3] or "").lower(), match[4]
    named = match[1].lower() if match[1] else "soc" if match[5] else None
    quantity = parse_quantity(value, *_DIMENSIONS[named]) if named else parse_quantity(value)
    word = named or _WORDS.get(quantity.dimension)
    if word is None or (named is None and word == "soc" and "%" not in value):
        raise InputError(
            f"a step cannot end on {quoted(value)}",
            "Give a voltage, current, charge, energy, temperature, pressure, dV/dt or SOC, with its unit, "
            "or name a channel, as in 'until swelling_n > 900 N'.",
        )
    rising = operator in (">", "above") if operator else None
    threshold = amperes(quantity, capacity_ah)
    if word == "current":
        if step.mode in (Mode.CURRENT, Mode.REST):
            raise InputError(
                f"the current is fixed in this step, so 'until {text}' can never end it",
                "End it on a voltage or a time, or hold a voltage so that the current falls.",
            )
        # PyBaMM has no 'above' or 'below', so these keep their plain sense.
        is_magnitude = named or (match[3] and threshold > 0)
        if operator and not is_magnitude and quantity.dimension == units.CURRENT:
            # PyBaMM compares the signed current here, and counts discharge as positive.
            words, found = f"current {text} (discharge positive)", channels.matching(word)
            return End(Watched.SIGNED_CURRENT, not rising, -threshold, words, name=word, channels=found)
        if rising and not is_magnitude:
            raise InputError(
                f"PyBaMM ignores the operator in 'until {text}'",
                f"Write 'until {value}' for a falling current, or 'until current > {value}' for a rising one.",
            )
    if word in ("current", "dv/dt") and threshold <= 0:
        raise InputError(f"{quoted(value)} can never be met: this end compares a magnitude", "Give a value above zero.")
    if word in _PASSED:
        if rising is False or (word != "time" and step.mode is Mode.REST):
            raise InputError(f"'until {text}' can never be met in this step", "End it on a time or a voltage.")
        return End(Watched(word), True, threshold / (1.0 if word == "time" else units.HOUR_S), f"{word} {value}")
    if word == "soc" and not 0 <= threshold <= 1:
        raise InputError(f"an SOC of {quoted(value)} can never be met", "Give 0 to 1, or 0 % to 100 %.")
    if rising is None:
        follows_current = word == "soc" or (word == "voltage" and step.mode is not Mode.VOLTAGE)
        if word not in ("current", "dv/dt") and not (follows_current and step.direction):
            raise _no_direction(value, word, value)
        rising = follows_current and step.direction > 0
    words = f"{ {'dv/dt': 'dV/dt', 'soc': 'SOC'}.get(word, word) } {'>=' if rising else '<='} {value}"
    watched = Watched(word) if word in ("voltage", "current") else Watched.CHANNEL
    found, trend = (
        (channels.matching("voltage"), Trend.SPEED) if word == "dv/dt" else (channels.matching(word), Trend.LEVEL)
    )
    return End(watched, rising, threshold, words, name=word, channels=found, trend=trend)


def _no_direction(text: str, subject: str, value: str) -> InputError:
    return InputError(
        f"'until {text}' does not say whether the {subject} is to rise or fall in this step",
        f"Write 'until {subject} > {value}' or 'until {subject} < {value}'.",
    )
