"""The names that a protocol can use without defining them."""

import math
import re

from labstation.cells.definition import Cell
from labstation.core import units
from labstation.core.errors import InputError, Location, quoted
from labstation.core.units import Quantity
from labstation.sequence.expressions import KEYWORDS

MEASURED = {
    "cycle": units.NUMBER,
    "test.time": units.TIME,
    "test.charge_in": units.CHARGE,
    "test.charge_out": units.CHARGE,
    "last.duration": units.TIME,
    "last.charge": units.CHARGE,
    "last.energy": units.ENERGY,
    "last.voltage": units.VOLTAGE,
    "last.current": units.CURRENT,
    "last.temperature": units.TEMPERATURE,
    "last.pressure": units.PRESSURE,
    "last.soc": units.NUMBER,
}


def unmeasured() -> dict[str, Quantity]:
    return {name: Quantity(math.nan, dimension) for name, dimension in MEASURED.items()}


def cell_names(cell: Cell, max_charge_a: float, max_discharge_a: float) -> dict[str, Quantity]:
    """The currents are the most that cell and station allow together."""
    is_lead_acid = cell.chemistry == "lead-acid"
    charge_h, discharge_h, taper_h, rest_h = (5, 20, 50, 4) if is_lead_acid else (2, 5, 20, 1)
    charge_a = min(cell.capacity / charge_h, max_charge_a or math.inf)
    return {
        "cell.charge_current": Quantity(charge_a, units.CURRENT),
        "cell.discharge_current": Quantity(
            min(cell.capacity / discharge_h, max_discharge_a or math.inf), units.CURRENT
        ),
        "cell.taper_current": Quantity(min(cell.capacity / taper_h, charge_a / 2), units.CURRENT),
        "cell.rest_time": Quantity(rest_h * units.HOUR_S, units.TIME),
        "cell.capacity": Quantity(cell.capacity * units.HOUR_S, units.CHARGE),
        "cell.charge_voltage": Quantity(cell.full_v, units.VOLTAGE),
        "cell.discharge_voltage": Quantity(cell.empty_v, units.VOLTAGE),
        "cell.series": Quantity(cell.series),
        "cell.lead_acid": Quantity(float(is_lead_acid)),
        "cell.max_charge_current": Quantity(max_charge_a, units.CURRENT),
        "cell.max_discharge_current": Quantity(max_discharge_a, units.CURRENT),
    }


def check_new_name(name: str, where: Location) -> None:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        raise InputError(f"{quoted(name)} cannot be a name", "Use up to 40 letters, digits and underscores.", where)
    if name in MEASURED or name in KEYWORDS:
        raise InputError(f"the name {quoted(name)} is taken", "Choose another.", where)
