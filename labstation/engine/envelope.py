"""What cell, station and protocol allow together."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from labstation.cells.definition import Cell
from labstation.core.channels import Channel, Channels
from labstation.core.errors import InputError, located, quoted
from labstation.core.limits import Limits, strictest
from labstation.core.units import TIME, Quantity
from labstation.hardware.config.station import Abilities, Rating
from labstation.sequence.interpreter import Interpreter, Position
from labstation.sequence.names import cell_names
from labstation.sequence.program import Program

_NO_OUTPUT = Rating(0.0, math.inf, math.inf)


class Bound(NamedTuple):
    """The limits of one channel, other than the cell's own voltage, current and power."""

    channel: Channel
    low: float
    high: float
    key: str
    """What the files call them, with `{}` for min or max."""


@dataclass(frozen=True)
class Envelope:
    cell: Cell
    abilities: Abilities
    limits: Limits
    min_v: float
    max_v: float
    charge: Rating
    discharge: Rating
    channels: Channels
    bounds: tuple[Bound, ...]

    def interpreter(self, program: Program, position: Position | None = None) -> Interpreter:
        return Interpreter(program, self.names(), self.channels, position)

    def rating(self, direction: int) -> Rating:
        return self.charge if direction > 0 else self.discharge

    def names(self) -> dict[str, Quantity]:
        """The `cell.` and `station.` names that a protocol may use."""
        most_a = (min(way.current_a, way.power_w / self.max_v) for way in (self.charge, self.discharge))
        fastest = Quantity(self.abilities.fastest_tick_s, TIME)
        return cell_names(self.cell, *most_a) | {"station.fastest_period": fastest}


def check_pairing(cell: Cell, abilities: Abilities, declared: Sequence[Limits]) -> Limits:
    """Refuse a cell that this station cannot keep within these limits."""
    limits = strictest(cell.limits, *declared)
    assert limits.min_voltage is not None and limits.max_voltage is not None
    if limits.min_voltage >= limits.max_voltage:
        raise InputError(
            "the voltage limits of cell, station and protocol leave no range", "Check that they belong together."
        )
    sensors = {
        "temperature": (abilities.measures_temperature, limits.min_temperature, limits.max_temperature),
        "pressure": (abilities.measures_pressure, limits.max_pressure, limits.relief_pressure),
    }
    for name, (measured, *stated) in sensors.items():
        if not measured and any(limit is not None for limit in stated):
            raise InputError(
                f"a {name} limit is set, but the station has no {name} sensor",
                "Add the sensor to the station, or remove the limit from your copy of the file that sets it.",
            )
    if limits.relief_pressure is not None:
        if not abilities.has_valve:
            raise InputError("relief_pressure is set, but the station has no valve", "Add one, or set max_pressure.")
        if limits.max_pressure is not None and limits.relief_pressure >= limits.max_pressure:
            raise InputError("relief_pressure is not below max_pressure, which would trip first", "Lower it.")
    if abilities.discharge and abilities.discharge.voltage_v < min(cell.full_v, limits.max_voltage):
        raise InputError(
            f"the load is rated for {abilities.discharge.voltage_v:g} V, less than the cell's {cell.full_v:g} V",
            "Use another station.",
        )
    return limits


def build_envelope(cell: Cell, abilities: Abilities, declared: Sequence[Limits], channels: Channels) -> Envelope:
    limits = check_pairing(cell, abilities, declared)
    assert limits.min_voltage is not None and limits.max_voltage is not None
    assert limits.max_charge_current is not None and limits.max_discharge_current is not None

    def narrowed(rating: Rating | None, current_a: float) -> Rating:
        rating = rating or _NO_OUTPUT
        return Rating(
            min(rating.current_a, current_a), rating.voltage_v, min(rating.power_w, limits.max_power or math.inf)
        )

    charge = narrowed(abilities.charge, limits.max_charge_current)
    discharge = narrowed(abilities.discharge, limits.max_discharge_current)
    bounds = tuple(_bounds(limits, (cell.limits, *declared), channels))
    return Envelope(
        cell, abilities, limits, limits.min_voltage, limits.max_voltage, charge, discharge, channels, bounds
    )


def _bounds(limits: Limits, declared: Sequence[Limits], channels: Channels) -> Iterator[Bound]:
    if (limits.min_temperature, limits.max_temperature) != (None, None):
        low_c = -math.inf if limits.min_temperature is None else limits.min_temperature
        high_c = math.inf if limits.max_temperature is None else limits.max_temperature
        for channel in channels:
            if channel.name.startswith("temperature_") and channel.unit in ("degC", "1") and "/" not in channel.name:
                yield Bound(channel, low_c, high_c, "{}_temperature")
    if limits.max_pressure is not None:
        yield Bound(channels.matching("pressure")[0], -math.inf, limits.max_pressure, "{}_pressure")
    for pattern, stated in (item for each in declared for item in each.channels.items()):
        with located(stated.where):
            for channel in channels.matching(pattern):
                low = channel.value_of(stated.min) if stated.min else -math.inf
                high = channel.value_of(stated.max) if stated.max else math.inf
                if low >= high:
                    raise InputError(f"the min of {quoted(pattern)} is not below its max", "Correct one of them.")
                yield Bound(channel, low, high, f"{{}} of {pattern}")
