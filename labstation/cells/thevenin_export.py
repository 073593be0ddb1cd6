"""Write a cell's equivalent circuit as Python source for PyBaMM's Thevenin model."""

from __future__ import annotations

import textwrap

import numpy as np

from labstation.cells import circuit
from labstation.cells.definition import Cell
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S

_SMALLEST_OHM = 1e-9
_SMALLEST_HYSTERESIS_V = 1e-5

_CIRCUIT = """
def table(values, soc):
    return pybamm.Interpolant(SOC, np.array(values), soc, interpolator="linear", extrapolate=True)


def resistance(values):
    def at(celsius, current, soc):
        return table(values, soc) * pybamm.exp(ACTIVATION_K * (1 / (celsius + 273.15) - 1 / 298.15))

    return at


def capacitance(values, tau_s):
    return lambda celsius, current, soc: tau_s / resistance(values)(celsius, current, soc)


elements = [(resistance(values), capacitance(values, tau_s)) for values, tau_s in PAIRS]
"""
_HYSTERESIS = """

# Hysteresis relaxes with the charge that passes and not with time. That is one more RC element,
# whose resistance falls as the current rises.
def hysteresis_capacitance(celsius, current, soc):
    return 3600 * CAPACITY_AH * HYSTERESIS_SOC / table(HYSTERESIS_V, soc)


def hysteresis_resistance(celsius, current, soc):
    gap = table(HYSTERESIS_V, soc)
    slope = (table(HYSTERESIS_V, soc + 1e-5) - table(HYSTERESIS_V, soc - 1e-5)) / 2e-5
    return gap / (abs(current) + current * HYSTERESIS_SOC * slope / gap + 1e-9)


elements.append((hysteresis_resistance, hysteresis_capacitance))
"""
_PARAMETERS = """
model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": len(elements)})
parameters = {
    "Open-circuit voltage [V]": lambda soc: table(OCV_V, soc),
    "R0 [Ohm]": resistance(R0_OHM),
    "Entropic change [V/K]": 0.0,
    "Cell capacity [A.h]": CAPACITY_AH,
    "Nominal cell capacity [A.h]": NOMINAL_AH,
    "Initial SoC": INITIAL_SOC,
    "Lower voltage cut-off [V]": VOLTAGE_LIMITS[0],
    "Upper voltage cut-off [V]": VOLTAGE_LIMITS[1],
    "Current function [A]": NOMINAL_AH,
    # The circuit has no thermal model, so these keep the cell at the ambient temperature.
    "Initial temperature [K]": 298.15,
    "Ambient temperature [K]": 298.15,
    "Cell thermal mass [J/K]": 1e4,
    "Jig thermal mass [J/K]": 1e4,
    "Cell-jig heat transfer coefficient [W/K]": 1e5,
    "Jig-air heat transfer coefficient [W/K]": 1e5,
}
for number, (r, c) in enumerate(elements, 1):
    parameters[f"R{number} [Ohm]"], parameters[f"C{number} [F]"] = r, c
    parameters[f"Element-{number} initial overpotential [V]"] = 0.0
parameter_values = pybamm.ParameterValues(parameters)
"""


def _listed(values: Floats) -> str:
    figures = ", ".join(f"{value:.8g}" for value in values)
    return "[\n" + textwrap.fill(figures, 116, initial_indent="    ", subsequent_indent="    ") + "\n]"


def thevenin_source(cell: Cell, soc: float) -> str:
    """Defines `model` and `parameter_values`. The tables are those that our own kernels use."""
    definition = cell.model_or_typical()
    tables, constants = circuit.build_circuit(definition, cell.slow_capacity_ah)
    grid = np.linspace(0.0, 1.0, tables.shape[1])
    bends = np.abs(np.diff(tables, 2)).max(axis=0) > 1e-10
    kept = np.flatnonzero(np.concatenate([[True], bends, [True]]))
    pairs = [
        f"({_listed(np.maximum(tables[circuit.FIRST_R + pair, kept], _SMALLEST_OHM))}, "
        f"{constants[circuit.FIRST_TAU + pair]:.8g})"
        for pair in range(len(definition.rc))
    ]
    values = {
        "CELL": repr(cell.name),
        "NOMINAL_AH": repr(cell.capacity),
        "CAPACITY_AH": f"{constants[circuit.CAPACITY_AS] / HOUR_S:.10g}",
        "VOLTAGE_LIMITS": repr((cell.limits.min_voltage, cell.limits.max_voltage)),
        "INITIAL_SOC": f"{min(max(soc, 1e-6), 1 - 1e-6):.8g}",
        "ACTIVATION_K": f"{constants[circuit.ACTIVATION_K]:.8g}",
        "SOC": f"np.array({_listed(grid[kept])})",
        "OCV_V": _listed(tables[circuit.OCV, kept]),
        "R0_OHM": _listed(tables[circuit.R0, kept]),
        "PAIRS": f"[{', '.join(pairs)}]",
    }
    has_hysteresis = bool(tables[circuit.HYSTERESIS].any())
    if has_hysteresis:
        values["HYSTERESIS_V"] = _listed(np.maximum(tables[circuit.HYSTERESIS, kept], _SMALLEST_HYSTERESIS_V))
        values["HYSTERESIS_SOC"] = f"{constants[circuit.HYSTERESIS_SOC]:.8g}"
    data = "".join(f"{name} = {value}\n" for name, value in values.items())
    return data + "\n" + _CIRCUIT + _HYSTERESIS * has_hysteresis + _PARAMETERS
