"""The `model` section of a cell file: an equivalent circuit."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, model_validator

from labstation.core.errors import InputError
from labstation.core.schema import AmpereHours, Celsius, Number, Section


def _as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


BySoc = Annotated[tuple[Annotated[Number, Field(ge=0)], ...], BeforeValidator(_as_list)]
"""One number, or one for each entry of `soc`."""


class RcPair(Section):
    r_ohm: BySoc
    tau_s: Annotated[Number, Field(gt=0)]


class CapacityByTemperature(Section):
    """A polynomial in °C, highest power first, and the range in which it holds."""

    polynomial_ah: Annotated[tuple[Number, ...], Field(min_length=1, max_length=6)]
    min_temperature: Celsius
    max_temperature: Celsius


class CircuitDefinition(Section):
    capacity: AmpereHours | None = None
    """Capacity of a slow discharge at 25 °C. By default, the nominal one."""
    capacity_by_temperature: CapacityByTemperature | None = None
    soc: tuple[Number, ...] = ()
    ocv_v: tuple[Number, ...] = ()
    ocv_polynomial_v: Annotated[tuple[Number, ...], Field(max_length=16)] = ()
    """In SOC, highest power first. Stands in for `ocv_v`."""
    hysteresis_v: BySoc = (0.0,)
    """Half of the gap between the rest voltages after charge and after discharge."""
    hysteresis_soc: Annotated[Number, Field(gt=0)] = 0.02
    """The change of SOC over which hysteresis moves 63 % of its way."""
    r0_ohm: BySoc
    rc: Annotated[tuple[RcPair, ...], Field(max_length=3)] = ()
    activation_energy_j_mol: Annotated[Number, Field(ge=0, le=2e5)] = 0.0
    """Resistances are given at 25 °C and follow Arrhenius's law."""
    voltage_error_v: Annotated[Number, Field(gt=0)] | None = None
    """RMS error of the model, from which estimators set their noise."""

    @model_validator(mode="after")
    def _check_tables(self) -> CircuitDefinition:
        if bool(self.ocv_v) == bool(self.ocv_polynomial_v):
            raise InputError("the open-circuit voltage must be given once", "Give ocv_v or ocv_polynomial_v.")
        if self.soc and (self.soc[0] != 0 or self.soc[-1] != 1 or any(b <= a for a, b in pairwise(self.soc))):
            raise InputError("soc must rise from 0 to 1", "Correct the list.")
        if self.ocv_v and (len(self.ocv_v) != len(self.soc) or any(b < a for a, b in pairwise(self.ocv_v))):
            raise InputError("ocv_v must rise, with one value for each entry of soc", "Correct the list.")
        tables = {"r0_ohm": self.r0_ohm, "hysteresis_v": self.hysteresis_v}
        tables |= {f"r_ohm of pair {number}": pair.r_ohm for number, pair in enumerate(self.rc, 1)}
        for name, values in tables.items():
            if not values or len(values) not in (1, len(self.soc)):
                raise InputError(f"{name} has {len(values)} values", "Give one, or one for each entry of soc.")
        return self
