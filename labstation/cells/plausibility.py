"""Catch slips in a cell file, such as a misplaced point or mAh for Ah, that each value alone would hide."""

import math
from collections.abc import Iterator

from labstation.cells.chemistry import Chemistry
from labstation.core.errors import InputError
from labstation.core.limits import Limits

LEAST_OF_EMPTY = 0.4
"""No cell of a pack is taken below this share of its usual empty voltage."""
_ABOVE_FULL_V = 0.35
_MOST_C, _LEAST_C = 200.0, 0.005
_HOTTEST_C = 100.0


def require_a_number_of_cells(low_v: float, high_v: float, series: int | None, typical: Chemistry) -> None:
    """One cell may have any floor, as a half cell does. So may a pack whose file says how many cells it has."""
    fewest = math.ceil(high_v / typical.highest_v)
    if series is not None and series < fewest:
        raise InputError(
            f"max_voltage is {high_v / series:.3g} V a cell, and no cell of this chemistry stands over "
            f"{typical.highest_v:g} V",
            "Check its decimal point, cells_in_series and the chemistry.",
        )
    if series is None and fewest > 1 and low_v / fewest < LEAST_OF_EMPTY * typical.empty_v:
        raise InputError(
            f"the voltage limits of {low_v:g} to {high_v:g} V fit no number of cells of this chemistry, each of "
            f"which works from about {typical.empty_v:g} to {typical.full_v:g} V",
            "Check their decimal points and the chemistry. If they are meant, state cells_in_series.",
        )


def doubt_limits(limits: Limits, capacity_ah: float, series: int, typical: Chemistry) -> Iterator[str]:
    low_v, high_v = (limits.min_voltage or 0.0) / series, (limits.max_voltage or 0.0) / series
    if high_v > typical.full_v + _ABOVE_FULL_V:
        yield f"max_voltage is {high_v:.3g} V a cell, but this chemistry is usually full at {typical.full_v:g} V"
    if low_v < LEAST_OF_EMPTY * typical.empty_v and high_v >= typical.rested_full_v:
        yield f"min_voltage is {low_v:.3g} V a cell, but this chemistry is usually empty at {typical.empty_v:g} V"
    for key in ("max_charge_current", "max_discharge_current"):
        if not _LEAST_C <= (rate := getattr(limits, key) / capacity_ah) <= _MOST_C:
            yield f"{key} is {rate:.3g}C; check its unit, and that of the capacity"
    if limits.max_temperature is not None and limits.max_temperature > _HOTTEST_C:
        yield f"max_temperature is {limits.max_temperature:g} °C, at which most cells are already failing"
