"""Our single-particle model against PyBaMM's, where PyBaMM and its BPX reader are installed."""

from __future__ import annotations

import importlib.util
import json
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers.common import Table, cell_like, rms, simulate
from labstation.cells.definition import Cell, load_cell
from labstation.core.sample import Floats

# Amperes, with charge positive, and seconds. From 90 % they end near 10 %.
STEPS = ((-5, 1200), (0, 600), (5, 300), (-10, 300), (0, 600), (-2.5, 3000))
FIRST_SOC = 0.9
VARYING = "3.3e-14 * (0.3 + 3 * exp(-4 * x))"
# PyBaMM reads only files with an electrolyte, though its single-particle model uses none.
_PORES = {"Porosity": 0.25, "Transport efficiency": 0.125}
CELL_WITH_BPX = """
name: from-bpx
chemistry: li-ion
capacity: 5 Ah
limits: {min_voltage: 2.4 V, max_voltage: 4.3 V, max_charge_current: 10 A, max_discharge_current: 15 A}
particle:
  bpx: m50.json
"""


def m50_bpx(negative_diffusivity: float | str = 3.3e-14) -> dict[str, Any]:
    """The LG M50 of Chen et al. 2020 as BPX, with entropic terms and activation energies made up for the check."""
    negative, positive = load_cell("lg-m50").particle.electrodes

    def electrode(ours: Any, thickness_m: float, fraction: float, sites: float, rate: float) -> dict[str, Any]:
        return _PORES | {
            "Conductivity [S.m-1]": 100,
            "Thickness [m]": thickness_m,
            "Particle radius [m]": ours.radius,
            "Surface area per unit volume [m-1]": 3 * fraction / ours.radius,
            "Maximum concentration [mol.m-3]": sites,
            "Minimum stoichiometry": min(ours.empty, ours.full),
            "Maximum stoichiometry": max(ours.empty, ours.full),
            "OCP [V]": " ".join(ours.potential_v.formula.split()),
            "Reaction rate constant [mol.m-2.s-1]": rate * sites * 1000**0.5 / 96485.33212,
            "Reaction rate constant activation energy [J.mol-1]": ours.reaction_activation_j_mol,
            "Diffusivity activation energy [J.mol-1]": 20_000,
        }

    return {
        "Header": {"BPX": "1.0.0", "Model": "DFN"},
        "Parameterisation": {
            "Cell": {
                "Electrode area [m2]": 0.065 * 1.58 / 2,
                "Number of electrode pairs connected in parallel to make a cell": 2,
                "Lower voltage cut-off [V]": 2.5,
                "Upper voltage cut-off [V]": 4.2,
                "Nominal cell capacity [A.h]": 5,
                "Reference temperature [K]": 298.15,
                "External surface area [m2]": 0.00531,
                "Volume [m3]": 2.42e-5,
                "Density [kg.m-3]": 2850,
                "Specific heat capacity [J.K-1.kg-1]": 1000,
            },
            "Separator": _PORES | {"Thickness [m]": 12e-6},
            "Electrolyte": {
                "Cation transference number": 0.26,
                "Diffusivity [m2.s-1]": 2e-10,
                "Conductivity [S.m-1]": 1,
            },
            "Negative electrode": electrode(negative, 85.2e-6, 0.75, 33133, 6.48e-7)
            | {"Diffusivity [m2.s-1]": negative_diffusivity, "Entropic change coefficient [V.K-1]": "-1e-4 * x"},
            "Positive electrode": electrode(positive, 75.6e-6, 0.665, 63104, 3.42e-6)
            | {"Diffusivity [m2.s-1]": 4e-15, "Entropic change coefficient [V.K-1]": {"x": [0, 1], "y": [2e-4, -1e-4]}},
        },
    }


def cell_from_bpx(document: dict[str, Any], folder: Path) -> Cell:
    (folder / "m50.json").write_text(json.dumps(document, indent=1))
    (folder / "from-bpx.yaml").write_text(CELL_WITH_BPX)
    return load_cell(folder / "from-bpx.yaml")


def our_voltages(cell: Cell, temperature_c: float) -> Floats:
    """At the end of each second."""
    currents_a = np.append(0.0, np.concatenate([np.full(seconds, amperes) for amperes, seconds in STEPS]))
    return simulate(cell, FIRST_SOC, currents_a, temperature_c=temperature_c)["voltage_v"][1:]


def pybamm_voltages(bpx: Path | None, temperature_c: float) -> Floats:
    import pybamm

    values = pybamm.ParameterValues.create_from_bpx(bpx) if bpx else pybamm.ParameterValues("Chen2020")
    negative, positive = load_cell("lg-m50").particle.electrodes
    for side, ours in (("negative", negative), ("positive", positive)):
        sites = values[f"Maximum concentration in {side} electrode [mol.m-3]"]
        first = sites * (ours.empty + FIRST_SOC * (ours.full - ours.empty))
        values.update({f"Initial concentration in {side} electrode [mol.m-3]": first})
    kelvin = temperature_c + 273.15
    values.update({"Ambient temperature [K]": kelvin, "Initial temperature [K]": kelvin})
    steps = [pybamm.step.current(-amperes, duration=seconds, period=1) for amperes, seconds in STEPS]
    model = pybamm.lithium_ion.SPM()
    mesh = model.default_var_pts | {"r_n": 400, "r_p": 400}
    solver = pybamm.IDAKLUSolver(rtol=1e-8, atol=1e-10)
    run = pybamm.Simulation(
        model, parameter_values=values, experiment=pybamm.Experiment(steps), var_pts=mesh, solver=solver
    )
    return np.concatenate([step["Voltage [V]"].entries[1:] for step in run.solve(calc_esoh=False).cycles])


def comparisons(folder: Path) -> Iterator[tuple[str, Floats, Floats]]:
    """Each case's name, our voltages and PyBaMM's."""
    yield (
        "lg-m50 and Chen2020, 25 °C",
        our_voltages(cell_like("lg-m50", ("10 mOhm", "0 Ohm")), 25),
        pybamm_voltages(None, 25),
    )
    for name, diffusivity, temperature_c in (("BPX, 10 °C", 3.3e-14, 10), ("BPX, D varying eightfold", VARYING, 25)):
        ours = our_voltages(cell_from_bpx(m50_bpx(diffusivity), folder), temperature_c)
        yield name, ours, pybamm_voltages(folder / "m50.json", temperature_c)


def tables() -> Iterator[Table]:
    rows = [("skipped: pybamm and bpx are not installed", "", "")]
    if all(map(importlib.util.find_spec, ("pybamm", "bpx"))):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            gaps_mv = {name: 1e3 * (ours - theirs) for name, ours, theirs in comparisons(Path(folder))}
        rows = [(name, f"{rms(gap):.3f}", f"{abs(gap).max():.3f}") for name, gap in gaps_mv.items()]
    yield Table("Our voltage less PyBaMM's SPM, over steps of up to 2C, in mV", ("Case", "RMS", "Largest"), rows)
