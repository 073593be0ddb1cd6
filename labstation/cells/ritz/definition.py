"""The `ritz` section of a cell file: a lead-acid plate cell, in centimetres.

Every default is from Shen 2013, Tables 2.1 and 2.2.
"""

from __future__ import annotations

from typing import Annotated

from pydantic import Field, model_validator

from labstation.core.errors import InputError
from labstation.core.schema import Number, Ohms, Section

HIGHEST_ORDER = 15
Order = Annotated[int, Field(ge=1, le=HIGHEST_ORDER)]
_Positive = Annotated[Number, Field(ge=1e-12, le=1e9)]

_SHEN = {
    "thickness_cm": (0.159, 0.159, 0.159),
    "porosity": (0.5818, 0.8556, 0.4074),
    "diffusivity_cm2_s": (1.0967e-5, 1.9560e-5, 6.4280e-6),
    "conductivity_s_cm": (0.1396, 0.4798, 0.0447),
    "diffusion_conductivity_a_cm2_mol": (0.4817, 1.6552, 0.1541),
    "charge_area_cm2_cm3": (1.277e5, None, 1.277e4),
    "discharge_area_cm2_cm3": (4.3e5, None, 4.3e4),
    "double_layer_area_cm2_cm3": (4.3e5, None, 4.3e4),
    "exchange_current_a_cm2": (4.45e-8, None, 5.77e-7),
    "acid_exponent": (0.3, None, 0.0),
    "transfer_coefficient_sum": (2.0, None, 2.0),
}
_LAYERS = ("positive", "separator", "negative")


class Layer(Section):
    thickness_cm: _Positive
    porosity: Annotated[Number, Field(gt=0, le=1)]
    diffusivity_cm2_s: _Positive
    conductivity_s_cm: _Positive
    diffusion_conductivity_a_cm2_mol: Annotated[Number, Field(ge=0, le=1e3)]


class Plate(Layer):
    charge_area_cm2_cm3: _Positive
    discharge_area_cm2_cm3: _Positive
    double_layer_area_cm2_cm3: _Positive
    exchange_current_a_cm2: _Positive
    acid_exponent: Annotated[Number, Field(ge=0, le=3)]
    transfer_coefficient_sum: _Positive


class RitzDefinition(Section):
    order: Order = 8
    """Cosine terms across the simulated cell."""
    averaged: bool = False
    """Simulate the dynamic averaged model, which is the equivalent circuit with diodes."""
    nonlinear: bool = False
    """The simulated OCV and reaction rate follow the acid, where otherwise they are linearised at `set_point`."""
    plates_in_parallel: _Positive = 8
    area_cm2: _Positive = 251.61
    contact_resistance: Ohms = 0.0352
    """Of one plate cell."""
    double_layer_f_cm2: _Positive = 5e-4
    transference: Annotated[Number, Field(gt=0, lt=1)] = 0.72
    reference_acid_mol_cm3: _Positive = 4.9e-3
    set_point_mol_cm3: _Positive = 3.2548e-3
    empty_mol_cm3: _Positive = 0.2254 / 240.1579
    full_mol_cm3: Annotated[_Positive, Field(le=0.01)] = 1.2254 / 240.1579
    ocv_intercept_v: _Positive = 1.8813
    ocv_slope_v_cm3_mol: _Positive = 50.7
    positive: Plate
    separator: Layer
    negative: Plate

    @model_validator(mode="before")
    @classmethod
    def _fill_layers(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        for index, name in enumerate(_LAYERS):
            if isinstance(layer := data.setdefault(name, {}), dict):
                layer.update({k: v[index] for k, v in _SHEN.items() if v[index] is not None and k not in layer})
        return data

    @model_validator(mode="after")
    def _check_acid(self) -> RitzDefinition:
        if not self.empty_mol_cm3 < self.set_point_mol_cm3 < self.full_mol_cm3:
            raise InputError("the acid's set point must lie between empty and full", "Give all three in mol/cm³.")
        return self

    @property
    def span_mol_cm3(self) -> float:
        return self.full_mol_cm3 - self.empty_mol_cm3

    @property
    def set_point_soc(self) -> float:
        return (self.set_point_mol_cm3 - self.empty_mol_cm3) / self.span_mol_cm3
