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
# As shares of the voltage when full. Two instruments may disagree by a third of the first.
_HOLD_ERROR, _VOLTAGE_JUMP = 0.015, 0.03
_LEAST_FULL_V = 3.0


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
    """The strictest of all files, with the defaults that are plain numbers filled in."""
    own_limits: Limits
    """The same without the protocol's."""
    min_v: float
    max_v: float
    charge: Rating
    discharge: Rating
    channels: Channels
    bounds: tuple[Bound, ...]

    def interpreter(self, program: Program, position: Position | None = None) -> Interpreter:
        return Interpreter(program, self.names(), self.channels, position)

    @property
    def thermometers(self) -> list[Channel]:
        return _thermometers(self.channels)

    @property
    def stated_charge_window_c(self) -> tuple[float, float]:
        return _range(self.limits.min_charge_temperature, self.limits.max_charge_temperature)

    @property
    def usual_charge_window_c(self) -> tuple[float, float]:
        """The chemistry's, which is only warned of, at each end that neither cell nor station states."""
        (low_c, high_c), own = self.cell.tolerances.charge_window_c, self.own_limits
        return _range(
            low_c if own.min_charge_temperature is None else None,
            high_c if own.max_charge_temperature is None else None,
        )

    def rating(self, direction: int) -> Rating:
        return self.charge if direction > 0 else self.discharge

    def names(self) -> dict[str, Quantity]:
        """The `cell.` and `station.` names that a protocol may use."""
        most_a = (min(way.current_a, way.power_w / self.max_v) for way in (self.charge, self.discharge))
        fastest = Quantity(self.abilities.fastest_tick_s, TIME)
        return cell_names(self.cell, *most_a) | {"station.fastest_period": fastest}


def _range(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high


def _thermometers(channels: Channels) -> list[Channel]:
    """Every thermocouple. Where there is none, the chamber's reading stands for the cell's."""
    on_the_cell = [
        channel
        for channel in channels
        if channel.name.startswith("temperature_") and channel.unit in ("degC", "1") and "/" not in channel.name
    ]
    return on_the_cell or [channel for channel in channels if channel.name == "chamber_c"]


def _defaults(cell: Cell) -> dict[str, float]:
    usual, scale_v = cell.tolerances, max(cell.full_v, _LEAST_FULL_V)
    return {
        "delay": 0.0,
        "stale_after": 3.0,
        "frozen_after": 20.0,
        "min_capacity": usual.least_capacity * cell.capacity,
        "max_voltage_fall": usual.voltage_fall_v * cell.series,
        "max_current_rise": usual.current_rise_c * cell.capacity,
        "max_hold_error": _HOLD_ERROR * scale_v,
        "max_voltage_jump": _VOLTAGE_JUMP * scale_v,
        "max_temperature_jump": 10.0,
        "max_chamber_drift": 3.0,
    }


def _own_limits(cell: Cell, station: Sequence[Limits]) -> Limits:
    """Cell and station may replace a default. A protocol meets the result, and so can only tighten it."""
    stated = strictest(cell.limits, *station)
    return stated.model_copy(update={key: at for key, at in _defaults(cell).items() if getattr(stated, key) is None})


def overridden(envelope: Envelope, protocol: Sequence[Limits]) -> Iterator[str]:
    """A warning for each key with a default that a protocol tried to loosen."""
    asked = strictest(*protocol)
    for key in _defaults(envelope.cell):
        if getattr(asked, key) not in (None, getattr(envelope.limits, key)):
            yield f"the protocol's {key} is ignored: only the cell's or the station's file can loosen it"


def check_pairing(cell: Cell, abilities: Abilities, declared: Sequence[Limits]) -> Limits:
    """Refuse a cell that this station cannot keep within these limits, of which the first are the station's."""
    limits = strictest(_own_limits(cell, declared[:1]), *declared[1:])
    assert limits.min_voltage is not None and limits.max_voltage is not None
    if limits.min_voltage >= limits.max_voltage:
        raise InputError(
            "the voltage limits of cell, station and protocol leave no range", "Check that they belong together."
        )
    # A chamber's air says how warm a cell is, but not how fast it warms.
    by_chamber = abilities.chamber_range_c is not None and limits.max_temperature_rate is None
    sensors = {
        "temperature": (abilities.measures_temperature or by_chamber, limits.needs_temperature),
        "pressure": (abilities.measures_pressure, (limits.max_pressure, limits.relief_pressure) != (None, None)),
    }
    for name, (measured, needed) in sensors.items():
        if needed and not measured:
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
    own = _own_limits(cell, declared[:1])
    return Envelope(
        cell, abilities, limits, own, limits.min_voltage, limits.max_voltage, charge, discharge, channels, bounds
    )


def _bounds(limits: Limits, declared: Sequence[Limits], channels: Channels) -> Iterator[Bound]:
    # Even an endless range makes a lost reading trip.
    if limits.needs_temperature:
        for channel in _thermometers(channels):
            yield Bound(channel, *_range(limits.min_temperature, limits.max_temperature), "{}_temperature")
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
