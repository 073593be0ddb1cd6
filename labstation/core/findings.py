"""What a protocol finds out by itself: the values that it saves, and whether its expectations are met."""

from enum import StrEnum

from labstation.core.units import KINDS, Quantity


class Finding(StrEnum):
    """The kinds of event that hold them."""

    SAVED = "saved"
    MET = "met"
    UNMET = "unmet"
    UNDECIDED = "undecided"


def as_saved(name: str, value: Quantity) -> str:
    """Each kind of quantity has one unit here, so that a column of them can be compared."""
    kind = KINDS.get(value.dimension)
    number, unit = (value.value / kind.scale, kind.unit) if kind else (value.value, "in SI units")
    return f"{name} = {number:.10g} {unit}".rstrip()
