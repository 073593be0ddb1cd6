"""The `model` section of a cell file: an equivalent circuit."""

from __future__ import annotations

from itertools import pairwise
from typing import Annotated

from pydantic import Field, model_validator

from labstation.core.errors import InputError
from labstation.core.schema import AS_LIST, AmpereHours, Celsius, Number, Section

BySoc = Annotated[tuple[Annotated[Number, Field(ge=0)], ...], AS_LIST]
"""One number, or one for each entry of `soc`."""
SignedBySoc = Annotated[tuple[Number, ...], AS_LIST]
_Positive = Annotated[Number, Field(gt=0)]
_Activation = Annotated[Number, Field(ge=0, le=2e5)]


class RcPair(Section):
    r_ohm: BySoc
    tau_s: _Positive
    activation_energy_j_mol: _Activation | None = None
    """By default the model's, here and in the other elements."""


class ChargeTransfer(Section):
    """Butler-Volmer kinetics across a double layer. It settles at knee_v asinh(r_ohm I / knee_v)."""

    r_ohm: BySoc
    charge_r_ohm: BySoc | None = None
    """Stands in for `r_ohm` on charge."""
    knee_v: _Positive
    capacitance_f: _Positive
    activation_energy_j_mol: _Activation | None = None


class Diffusion(Section):
    """The electrode's surface runs ahead of its bulk by the charge that a steady current passes in `lag_s`."""

    lag_s: BySoc
    tau_s: _Positive
    activation_energy_j_mol: _Activation | None = None


class CapacityByTemperature(Section):
    """A polynomial in °C, highest power first, and the range in which it holds."""

    polynomial_ah: Annotated[tuple[Number, ...], Field(min_length=1, max_length=6)]
    min_temperature: Celsius
    max_temperature: Celsius

    @model_validator(mode="after")
    def _stay_positive(self) -> CapacityByTemperature:
        span_c = self.max_temperature - self.min_temperature
        for celsius in (25.0, *(self.min_temperature + span_c * share / 20 for share in range(21))):
            if span_c < 0 or sum(a * celsius**power for power, a in enumerate(reversed(self.polynomial_ah))) <= 0:
                raise InputError(
                    "the capacity must be above zero at 25 °C and from min_temperature up to max_temperature",
                    "Give the highest power first.",
                )
        return self


class CircuitDefinition(Section):
    capacity: AmpereHours | None = None
    """Capacity of a slow discharge at 25 °C. By default, the nominal one."""
    capacity_by_temperature: CapacityByTemperature | None = None
    soc: tuple[Number, ...] = ()
    ocv_v: tuple[Number, ...] = ()
    ocv_polynomial_v: Annotated[tuple[Number, ...], Field(max_length=16)] = ()
    """In SOC, highest power first. Stands in for `ocv_v`."""
    cold_ocv_v: SignedBySoc = (0.0,)
    """What 0 °C adds to the open-circuit voltage. It grows in proportion from nothing at 25 °C."""
    hysteresis_v: BySoc = (0.0,)
    """Half of the gap between the rest voltages after charge and after discharge."""
    hysteresis_soc: _Positive = 0.02
    """The change of SOC over which hysteresis moves 63 % of its way."""
    r0_ohm: BySoc
    response_s: Annotated[Number, Field(ge=0)] = 0.0
    """The time constant with which the cycler's voltage reading follows the drop across R0."""
    charge_transfer: ChargeTransfer | None = None
    rc: Annotated[tuple[RcPair, ...], Field(max_length=3)] = ()
    diffusion: Annotated[tuple[Diffusion, ...], Field(max_length=2)] = ()
    activation_energy_j_mol: _Activation = 0.0
    """Resistances are given at 25 °C and follow Arrhenius's law."""
    voltage_error_v: _Positive | None = None
    """RMS error of the model, from which estimators set their noise."""

    @model_validator(mode="after")
    def _check_tables(self) -> CircuitDefinition:
        if bool(self.ocv_v) == bool(self.ocv_polynomial_v):
            raise InputError("the open-circuit voltage must be given once", "Give ocv_v or ocv_polynomial_v.")
        if self.soc and (self.soc[0] != 0 or self.soc[-1] != 1 or any(b <= a for a, b in pairwise(self.soc))):
            raise InputError("soc must rise from 0 to 1", "Correct the list.")
        if self.ocv_v and (len(self.ocv_v) != len(self.soc) or any(b < a for a, b in pairwise(self.ocv_v))):
            raise InputError("ocv_v must rise, with one value for each entry of soc", "Correct the list.")
        tables = {"r0_ohm": self.r0_ohm, "hysteresis_v": self.hysteresis_v, "cold_ocv_v": self.cold_ocv_v}
        tables |= {f"r_ohm of pair {number}": pair.r_ohm for number, pair in enumerate(self.rc, 1)}
        tables |= {f"lag_s of diffusion {number}": mode.lag_s for number, mode in enumerate(self.diffusion, 1)}
        if transfer := self.charge_transfer:
            tables |= {"r_ohm of charge_transfer": transfer.r_ohm, "charge_r_ohm": transfer.charge_r_ohm or (0.0,)}
        for name, values in tables.items():
            if not values or len(values) not in (1, len(self.soc)):
                raise InputError(f"{name} has {len(values)} values", "Give one, or one for each entry of soc.")
        return self
