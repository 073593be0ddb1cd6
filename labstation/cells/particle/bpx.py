"""Read the single-particle parameters of a Battery Parameter eXchange (BPX) file, versions 0.1 to 1.x."""

from __future__ import annotations

import json
import math
from typing import NamedTuple

from labstation.cells.particle.curves import Curve
from labstation.cells.particle.definition import FARADAY, Electrode
from labstation.core.errors import InputError, Location, located, quoted
from labstation.core.library import Source
from labstation.core.schema import Model, validate
from labstation.core.units import HOUR_S, ZERO_CELSIUS_K

_FROM_THE_STANDARD = "Give it as the BPX standard says."


class _Part(NamedTuple):
    """A JSON object, and its name for messages."""

    name: str
    entries: dict[str, object]

    def get(self, key: str) -> object:
        if self.entries.get(key) is None:
            raise InputError(f"{self.name} has no {quoted(key)}", _FROM_THE_STANDARD)
        return self.entries[key]

    def part(self, key: str, *, optional: bool = False) -> _Part:
        entries = self.entries.get(key) or {} if optional else self.get(key)
        if not isinstance(entries, dict):
            raise InputError(f"{quoted(key)} must be a JSON object", _FROM_THE_STANDARD)
        return _Part(quoted(key), entries)

    def number(self, key: str, default: float | None = None) -> float:
        value = default if default is not None and self.entries.get(key) is None else self.get(key)
        if not isinstance(value, float) or not 0 <= value < 1e30:
            raise InputError(f"{quoted(key)} of {self.name} must be a number, zero or more", _FROM_THE_STANDARD)
        return value

    def curve(self, key: str) -> Curve:
        return _checked(Curve, self.get(key), f"{quoted(key)} of {self.name}")


def read_bpx(source: Source) -> dict[str, object]:
    """What the file gives of a cell file's `particle` section."""
    with located(Location(source.file)):
        document = _Part("the file", _parse(source))
        parameters = document.part("Parameterisation")
        cell = parameters.part("Cell")
        pairs = cell.number("Number of electrode pairs connected in parallel to make a cell")
        area_m2 = cell.number("Electrode area [m2]") * pairs
        if any(document.part("State", optional=True).part("Degradation", optional=True).entries.values()):
            raise InputError("it states a degradation, which is not modelled", "Remove 'Degradation' from 'State'.")
        negative, negative_ah = _electrode(parameters.part("Negative electrode"), area_m2, fills_on_charge=True)
        positive, positive_ah = _electrode(parameters.part("Positive electrode"), area_m2, fills_on_charge=False)
        if not math.isclose(negative_ah, positive_ah, rel_tol=0.1):
            raise InputError(
                f"its negative electrode holds {negative_ah:.4g} Ah and its positive one {positive_ah:.4g} Ah",
                "Check each electrode's thickness, surface area and stoichiometries.",
            )
        # The same charge passes through both, so the positive's window is made to fit the negative's.
        empty = positive.full + (positive.empty - positive.full) * negative_ah / positive_ah
        return {
            "negative": negative,
            "positive": positive.model_copy(update={"empty": min(empty, 1.0)}),
            "capacity": negative_ah,
            "film_resistance": parameters.part("User-defined", optional=True).number("Contact resistance [Ohm]", 0.0),
            "reference_temperature": cell.number("Reference temperature [K]", 298.15) - ZERO_CELSIUS_K,
        }


def _parse(source: Source) -> dict[str, object]:
    try:
        document = json.loads(source.text, parse_int=float)
    except json.JSONDecodeError as error:
        where = Location(source.file, error.lineno)
        raise InputError(f"this is not valid JSON ({error.msg})", "Check its commas and quotes.", where) from None
    except RecursionError:
        raise InputError("it is nested too deeply to be a BPX file", "Check that it is the right file.") from None
    if not isinstance(document, dict):
        raise InputError("it is not a BPX file", "Check that it is the right file.")
    return document


def _electrode(layer: _Part, area_m2: float, *, fills_on_charge: bool) -> tuple[Electrode, float]:
    """The electrode, and the ampere-hours between its stoichiometry limits."""
    material = layer
    if blend := layer.part("Particle", optional=True).entries:
        if len(blend) > 1:
            raise InputError(
                f"{layer.name} blends {len(blend)} materials, but a single-particle model has one",
                "Use a parameter set with one material in each electrode.",
            )
        material = layer.part("Particle").part(next(iter(blend)))
    surface_m2 = material.number("Surface area per unit volume [m-1]") * layer.number("Thickness [m]") * area_m2
    radius_m = material.number("Particle radius [m]")
    low, high = material.number("Minimum stoichiometry"), material.number("Maximum stoichiometry")
    if low >= high:
        raise InputError(f"the minimum stoichiometry of {layer.name} is not below its maximum", "Swap them.")
    fields = {
        "radius": radius_m,
        "diffusivity_m2_s": material.curve("Diffusivity [m2.s-1]"),
        "empty": low if fills_on_charge else high,
        "full": high if fills_on_charge else low,
        "potential_v": material.curve("OCP [V]"),
        "exchange_current": FARADAY * material.number("Reaction rate constant [mol.m-2.s-1]") * surface_m2 / 2,
        "diffusion_activation_j_mol": material.number("Diffusivity activation energy [J.mol-1]", 0.0),
        "reaction_activation_j_mol": material.number("Reaction rate constant activation energy [J.mol-1]", 0.0),
    }
    if material.entries.get(entropic := "Entropic change coefficient [V.K-1]"):
        fields["entropic_v_k"] = material.curve(entropic)
    sites_mol = surface_m2 * radius_m / 3 * material.number("Maximum concentration [mol.m-3]")
    return _checked(Electrode, fields, layer.name), sites_mol * (high - low) * FARADAY / HOUR_S


def _checked(model: type[Model], data: object, name: str) -> Model:
    try:
        return validate(model, data, Location(""))
    except InputError as error:
        raise InputError(f"{name}: {error.cause}", error.remedy) from None
