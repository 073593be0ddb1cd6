"""The `particle` section of a cell file: each electrode as one spherical particle."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from labstation.cells.particle.curves import Curve
from labstation.core import units
from labstation.core.errors import InputError
from labstation.core.schema import AS_TEXT, AmpereHours, Amperes, Celsius, Fraction, Number, Ohms, Section, quantity_of

FARADAY = 96485.33212
_Radius = Annotated[float, Field(ge=1e-9, le=1e-3), quantity_of(units.LENGTH), AS_TEXT]
_ActivationEnergy = Annotated[Number, Field(ge=0, le=2e5)]


class Electrode(Section):
    radius: _Radius
    diffusivity_m2_s: Curve
    empty: Fraction
    """Stoichiometry when the cell is empty."""
    full: Fraction
    potential_v: Curve
    """At rest, against lithium."""
    exchange_current: Amperes
    """Of the whole electrode at stoichiometry 0.5. It goes as the root of x (1 - x)."""
    entropic_v_k: Curve | None = None
    diffusion_activation_j_mol: _ActivationEnergy = 0.0
    reaction_activation_j_mol: _ActivationEnergy = 0.0

    @model_validator(mode="after")
    def _check_curves(self) -> Electrode:
        if abs(self.full - self.empty) < 0.01:
            raise InputError("empty and full must differ", "Give the stoichiometry at each end of the cell's range.")
        window = np.linspace(min(self.empty, self.full), max(self.empty, self.full), 201).clip(1e-3, 1 - 1e-3)
        ranges = {"potential_v": (-1, 6), "diffusivity_m2_s": (1e-24, 1e-6), "entropic_v_k": (-0.02, 0.02)}
        for name, (low, high) in ranges.items():
            if (curve := getattr(self, name)) and not all(low <= value <= high for value in curve.at(window)):
                raise InputError(
                    f"{name} leaves the range {low:g} to {high:g} between empty and full", "Check its unit."
                )
        first_v, last_v = self.potential_v.at(window[[0, -1]])
        if last_v >= first_v:
            raise InputError("potential_v must fall as the stoichiometry rises", "Give it against lithium content.")
        return self


class ParticleDefinition(Section):
    bpx: str = ""
    """A BPX file, which supplies whatever this section leaves out."""
    positive: Electrode
    negative: Electrode | None = None
    """Without it the cell is a half cell, against ideal lithium."""
    capacity: AmpereHours | None = None
    """The charge between empty and full. By default, the nominal capacity."""
    film_resistance: Ohms = 0.0
    """With every other resistance in series."""
    film_activation_j_mol: _ActivationEnergy = 0.0
    reference_temperature: Annotated[Celsius, Field(gt=-60, lt=150)] = 25.0
    reduced: bool = False
    """The positive follows the negative's surface, with no diffusion of its own, as Moura and Dey assume."""
    recorded_intervals: Annotated[int, Field(ge=0, le=100)] = 0
    """A simulated run records the working particle's concentration at the ends of so many radial intervals."""

    @model_validator(mode="after")
    def _check_directions(self) -> ParticleDefinition:
        if self.positive.full > self.positive.empty or (self.negative and self.negative.full < self.negative.empty):
            raise InputError("charging must move lithium from positive to negative", "Swap empty and full.")
        return self

    @property
    def electrodes(self) -> tuple[Electrode, ...]:
        """The working electrode comes first: the negative, or a half cell's only one."""
        return (self.negative, self.positive) if self.negative else (self.positive,)
