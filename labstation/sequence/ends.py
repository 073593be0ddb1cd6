"""Parse the second half of a step: `for 1 h or until 2.5 V then exit loop`."""

from __future__ import annotations

import re
from dataclasses import replace

from labstation.core import units
from labstation.core.errors import InputError, quoted, suggest
from labstation.core.units import Dimension, Quantity, parse_quantity
from labstation.sequence.steps import End, Mode, Step, Then, Watched

_DIMENSIONS: dict[Watched, tuple[Dimension, ...]] = {
    Watched.VOLTAGE: (units.VOLTAGE,),
    Watched.CURRENT: (units.CURRENT, units.RATE),
    Watched.CHARGE: (units.CHARGE,),
    Watched.ENERGY: (units.ENERGY,),
    Watched.TEMPERATURE: (units.TEMPERATURE,),
    Watched.PRESSURE: (units.PRESSURE,),
    Watched.SLOPE: (units.SLOPE,),
    Watched.SOC: (units.NUMBER,),
    Watched.TIME: (units.TIME,),
}
_WATCHED = {dimension: watched for watched, dimensions in _DIMENSIONS.items() for dimension in dimensions}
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
_PASSED = (Watched.TIME, Watched.CHARGE, Watched.ENERGY)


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


def parse_endings(text: str, step: Step, capacity_ah: float) -> tuple[End, ...]:
    """The ends of a step, of which the first to be met counts."""
    ends = []
    keyword = ""
    for clause in re.split(r",? or |,? (?=(?:for|until) )", text, flags=re.IGNORECASE):
        if opening := re.match(r"(for|until) (.*)", clause, re.IGNORECASE):
            keyword, clause = opening[1].lower(), opening[2]
        clause, *destination = re.split(r",? then ", clause, maxsplit=1, flags=re.IGNORECASE)
        if keyword == "for":
            passed = positive(clause, units.TIME, units.CHARGE, units.ENERGY)
            clause = clause if passed.dimension != units.TIME else f"time {clause}"
        end = _condition(clause, step, capacity_ah)
        if destination:
            name = destination[0].lower().replace(" the ", " ")
            if name not in _DESTINATIONS:
                raise InputError(f"an end cannot lead to {quoted(destination[0])}", suggest(name, _DESTINATIONS))
            end = replace(end, then=_DESTINATIONS[name])
        ends.append(end)
    return tuple(ends)


def _condition(text: str, step: Step, capacity_ah: float) -> End:
    match = _CONDITION.fullmatch(text)
    if match is None:
        raise InputError("'until' has no condition", "Write it like 'until 4.2 V'.")
    name, operator, value = match[1], (match[2] or match[3] or "").lower(), match[4]
    named = Watched(name.lower()) if name else Watched.SOC if match[5] else None
    quantity = parse_quantity(value, *_DIMENSIONS[named]) if named else parse_quantity(value)
    watched = named or _WATCHED.get(quantity.dimension)
    if watched is None or (named is None and watched is Watched.SOC and "%" not in value):
        raise InputError(
            f"a step cannot end on {quoted(value)}",
            "Give a voltage, current, charge, energy, temperature, pressure, dV/dt or SOC, with its unit.",
        )
    rising = operator in (">", "above") if operator else None
    threshold = amperes(quantity, capacity_ah)

    if watched is Watched.CURRENT:
        if step.mode in (Mode.CURRENT, Mode.REST):
            raise InputError(
                f"the current is fixed in this step, so 'until {text}' can never end it",
                "End it on a voltage or a time, or hold a voltage so that the current falls.",
            )
        if operator and not named and quantity.dimension == units.CURRENT:
            # PyBaMM compares the signed current here, and counts discharge as positive.
            return End(Watched.SIGNED_CURRENT, not rising, -threshold, f"current {text} (discharge positive)")
        if rising and not named:
            raise InputError(
                f"PyBaMM ignores the operator in 'until {text}'",
                f"Write 'until {value}' for a falling current, or 'until current > {value}' for a rising one.",
            )
    if watched in (*_PASSED, Watched.CURRENT, Watched.SLOPE) and threshold <= 0:
        raise InputError(f"{quoted(value)} can never be met: this end compares a magnitude", "Give a value above zero.")
    if watched in _PASSED:
        if rising is False or (watched is not Watched.TIME and step.mode is Mode.REST):
            raise InputError(f"'until {text}' can never be met in this step", "End it on a time or a voltage.")
        scale = 1.0 if watched is Watched.TIME else units.HOUR_S
        return End(watched, True, threshold / scale, f"{watched} {value}")
    if watched is Watched.SOC and not 0 <= threshold <= 1:
        raise InputError(f"an SOC of {quoted(value)} can never be met", "Give 0 to 1, or 0 % to 100 %.")
    if rising is None:
        rising = _natural_direction(watched, step, value)
    label = {Watched.SLOPE: "dV/dt", Watched.SOC: "SOC"}.get(watched, watched.value)
    return End(watched, rising, threshold, f"{label} {'>=' if rising else '<='} {value}")


def _natural_direction(watched: Watched, step: Step, value: str) -> bool:
    if watched in (Watched.CURRENT, Watched.SLOPE):
        return False
    follows_current = watched is Watched.SOC or (watched is Watched.VOLTAGE and step.mode is not Mode.VOLTAGE)
    if follows_current and step.direction:
        return step.direction > 0
    raise InputError(
        f"'until {value}' does not say whether the {watched} is to rise or fall in this step",
        f"Write 'until {watched} > {value}' or 'until {watched} < {value}'.",
    )
