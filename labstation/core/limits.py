"""Safety limits, as a cell, a station or a protocol declares them."""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, ModelWrapValidatorHandler, PrivateAttr, model_validator

from labstation.core import units
from labstation.core.errors import InputError, Location
from labstation.core.schema import (
    AS_TEXT,
    POSITIVE,
    AmpereHours,
    Amperes,
    Celsius,
    Kelvins,
    Pascals,
    Seconds,
    Section,
    Volts,
    Watts,
    quantity_of,
)


class Range(Section):
    """Each end has a unit that suits the channel."""

    min: str = ""
    max: str = ""
    _where: Location | None = PrivateAttr(None)

    @property
    def where(self) -> Location | None:
        return self._where

    @model_validator(mode="wrap")
    @classmethod
    def _keep_the_line(cls, data: object, handler: ModelWrapValidatorHandler[Range]) -> Range:
        """Only the station can tell whether the channel exists, and the error should name this line."""
        made = handler(data)
        made._where = getattr(data, "where", None)
        return made

    @model_validator(mode="after")
    def _need_an_end(self) -> Range:
        if not (self.min or self.max):
            raise InputError("it has neither min nor max", "Write it like {max: 900 N}.")
        return self


class Limits(Section):
    min_voltage: Volts | None = None
    max_voltage: Volts | None = None
    max_charge_current: Amperes | None = None
    max_discharge_current: Amperes | None = None
    max_power: Watts | None = None
    min_temperature: Celsius | None = None
    max_temperature: Celsius | None = None
    max_pressure: Pascals | None = None
    relief_pressure: Annotated[Pascals, Field(gt=0)] | None = None
    """The valve opens at this pressure."""
    reseat_pressure: Annotated[Pascals, Field(gt=0)] | None = None
    """The valve closes again at this one. By default, half of `relief_pressure`."""
    channels: Annotated[dict[str, Range], Field(max_length=100)] = Field(default_factory=dict)
    """By the name of any channel, in which `*` matches several."""
    stale_after: Annotated[Seconds, Field(gt=0, le=60)] | None = None
    """The age at which a reading of current or voltage is no longer trusted."""
    delay: Annotated[Seconds, Field(le=10)] | None = None
    """How long a limit may be passed before it trips. By default, not at all."""
    max_net_charge: AmpereHours | None = None
    """Above the lowest point of the run so far."""
    max_step_charge: AmpereHours | None = None
    """What any one step may pass, in either direction."""
    max_charge_time: Annotated[Seconds, POSITIVE] | None = None
    """How long any one step may charge."""
    min_capacity: Annotated[float, Field(ge=0), quantity_of(units.CHARGE, units.HOUR_S), AS_TEXT] | None = None
    """A cell that fills as if it held less is not the one in the file."""
    max_voltage_fall: Annotated[Volts, POSITIVE] | None = None
    """Under a steady charge, beyond what warming and relaxation explain."""
    max_current_rise: Amperes | None = None
    """In a hold whose current had tapered."""
    max_hold_error: Annotated[Volts, POSITIVE] | None = None
    """How far a hold may leave its voltage."""
    max_voltage_jump: Annotated[Volts, POSITIVE] | None = None
    """Within seconds, at a steady current."""
    max_temperature_jump: Annotated[Kelvins, POSITIVE] | None = None
    """How far a thermocouple's reading may drop within seconds."""
    frozen_after: Annotated[Seconds, POSITIVE] | None = None
    """How long a reading that should move may stay the same to the last digit."""
    max_temperature_rate: Annotated[float, POSITIVE, quantity_of(units.TEMPERATURE.per_second), AS_TEXT] | None = None
    min_charge_temperature: Celsius | None = None
    max_charge_temperature: Celsius | None = None
    max_chamber_drift: Annotated[Kelvins, POSITIVE] | None = None
    """A chamber that strays further from its setting is noted in the events."""

    @property
    def needs_temperature(self) -> bool:
        ranges = (self.min_temperature, self.max_temperature, self.min_charge_temperature, self.max_charge_temperature)
        return any(limit is not None for limit in (*ranges, self.max_temperature_rate))

    @model_validator(mode="after")
    def _refuse_empty_ranges(self) -> Limits:
        for name in ("voltage", "temperature", "charge_temperature"):
            low, high = getattr(self, "min_" + name), getattr(self, "max_" + name)
            if low is not None and high is not None and low >= high:
                raise InputError(f"min_{name} ({low:g}) is not below max_{name} ({high:g})", "Correct one of them.")
        if self.reseat_pressure is not None and not self.reseat_pressure < (self.relief_pressure or 0.0):
            raise InputError("reseat_pressure needs a higher relief_pressure beside it", "Add or correct that.")
        return self


def strictest(*declared: Limits) -> Limits:
    """The limits that satisfy everyone: no file can loosen another's. Those of `channels` are left out."""
    merged = {}
    for name in Limits.model_fields.keys() - {"channels"}:
        values = [value for limits in declared if (value := getattr(limits, name)) is not None]
        if values:
            merged[name] = max(values) if name.startswith("min_") else min(values)
    return Limits.model_construct(None, **merged)
