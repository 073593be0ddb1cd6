"""Write a cell's equivalent circuit as Python source for PyBaMM's Thevenin model."""

import textwrap

import numpy as np

from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.sample import Floats

_SMALLEST = 1e-9
"""PyBaMM divides by each resistance."""
_INSTANT_SHARE = 0.05
"""Of R0, where the rest has a response time. Without it PyBaMM could not hold a voltage."""

_EQUATIONS = '''
# The stock model has only RC elements, so hysteresis and each mode of diffusion are kept in one, at 1 V for a
# whole SOC. The open-circuit voltage reads them and adds what that leaves out.
COUNT = len(DIFFUSION) + bool(HYSTERESIS) + len(PAIRS) + bool(TRANSFER) + bool(RESPONSE_S)
model = pybamm.equivalent_circuit.Thevenin(options={"number of rc elements": COUNT})
overpotentials = [model.variables[f"Element-{number} overpotential [V]"] for number in range(1, COUNT + 1)]
leads = overpotentials[: len(DIFFUSION)]
celsius = model.variables["Cell temperature [degC]"]


def clamped(value, lowest, highest):
    return pybamm.minimum(pybamm.maximum(value, lowest), highest)


def table(values, soc):
    if len(values) == 1:
        return pybamm.Scalar(values[0])
    return pybamm.Interpolant(np.array(SOC), np.array(values), clamped(soc, 0, 1), interpolator="linear")


def arrhenius(activation_k):
    return pybamm.exp(activation_k * (1 / (celsius + 273.15) - 1 / 298.15))


def available(soc):
    """Cold strands charge at the empty end."""
    usable = 0
    for coefficient in USABLE:
        usable = usable * clamped(celsius, *USABLE_RANGE_C) + coefficient
    return 1 - (1 - soc) / usable


def surface(soc):
    return available(soc) + sum(leads)


def open_circuit_voltage(soc):
    chill = clamped(1 - celsius / 25, 0, 1 - COLDEST_C / 25)
    volts = table(OCV_V, surface(soc)) - sum(leads) + table(COLD_OCV_V, available(soc)) * chill
    if HYSTERESIS:
        volts += overpotentials[len(leads)] * (table(HYSTERESIS["gap_v"], available(soc)) / HYSTERESIS["mean_v"] - 1)
    return volts


def resistance(values, activation_k, scale=1.0, read_at=surface):
    return lambda _, current, soc: scale * table(values, read_at(soc)) * arrhenius(activation_k)


def with_time_constant(ohms, tau_s):
    return ohms, lambda _, current, soc: tau_s / ohms(_, current, soc)


def transfer_resistance(_, current, soc):
    charges = current < -TRANSFER["least_charge_a"]
    on_charge, otherwise = (table(TRANSFER[name], surface(soc)) for name in ("charge_r_ohm", "r_ohm"))
    ohms = (charges * on_charge + (1 - charges) * otherwise) * arrhenius(TRANSFER["activation_k"])
    drive = pybamm.maximum(abs(ohms * current) / TRANSFER["knee_v"], 1e-6)
    return ohms * pybamm.arcsinh(drive) / drive


elements = [
    with_time_constant(resistance(lag_s, activation_k, 1 / (3600 * CAPACITY_AH), available), tau_s)
    for lag_s, tau_s, activation_k in DIFFUSION
]
if HYSTERESIS:
    # It relaxes with the charge that passes, so its resistance falls as the current rises.
    farads = 3600 * CAPACITY_AH * HYSTERESIS["soc"] / HYSTERESIS["mean_v"]
    elements.append((lambda _, current, soc: HYSTERESIS["mean_v"] / (abs(current) + 1e-9), farads))
elements += [with_time_constant(resistance(ohms, activation_k), tau_s) for ohms, tau_s, activation_k in PAIRS]
if TRANSFER:
    elements.append((transfer_resistance, TRANSFER["capacitance_f"]))
if RESPONSE_S:
    elements.append(with_time_constant(resistance(R0_OHM, R0_ACTIVATION_K, 1 - INSTANT_SHARE), RESPONSE_S))

parameters = {
    "Open-circuit voltage [V]": open_circuit_voltage,
    "R0 [Ohm]": resistance(R0_OHM, R0_ACTIVATION_K, INSTANT_SHARE),
    "Entropic change [V/K]": 0.0,
    "Cell capacity [A.h]": CAPACITY_AH,
    "Nominal cell capacity [A.h]": NOMINAL_AH,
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


def starting_at(soc):
    """The parameters of a rested cell. A full one was last charged, and an empty one discharged."""
    start = {"Initial SoC": min(max(soc, 1e-6), 1 - 1e-6)}
    if HYSTERESIS:
        branch = float(soc > 1 - NEAR_AN_END) - float(soc < NEAR_AN_END)
        start[f"Element-{len(leads) + 1} initial overpotential [V]"] = branch * HYSTERESIS["mean_v"]
    return pybamm.ParameterValues(parameters | start)


parameter_values = starting_at(INITIAL_SOC)
'''


def thevenin_source(cell: Cell, soc: float) -> str:
    """Defines `model` and `parameter_values`. The tables are those that our own kernels use."""
    definition = cell.model_or_typical()
    tables, constants = circuit.build_circuit(definition, cell.slow_capacity_ah)
    grid = np.linspace(0.0, 1.0, tables.shape[1])
    bends = np.abs(np.diff(tables, 2)).max(axis=0) > 1e-10
    kept = np.flatnonzero(np.concatenate([[True], bends, [True]]))
    capacity_as = constants[circuit.CAPACITY_AS]

    def row(index: int, lowest: float = -np.inf) -> list[float]:
        values = np.maximum(tables[index, kept], lowest)
        return _rounded(values if np.ptp(values) else values[:1])

    def lags(first_row: int, first: int, count: int) -> list[tuple[list[float], *tuple[float, ...]]]:
        entries = np.array([circuit.FIRST_TAU, circuit.FIRST_ACTIVATION_K]) + first
        return [(row(first_row + at, _SMALLEST), *_rounded(constants[entries + at])) for at in range(count)]

    gap_v, transfer = float(tables[circuit.HYSTERESIS].mean()), definition.charge_transfer
    values = {
        "CELL": cell.name,
        "NOMINAL_AH": cell.capacity,
        "CAPACITY_AH": cell.slow_capacity_ah,
        "VOLTAGE_LIMITS": (cell.limits.min_voltage, cell.limits.max_voltage),
        "INITIAL_SOC": soc,
        "SOC": _rounded(grid[kept]),
        "OCV_V": row(circuit.OCV),
        "COLD_OCV_V": row(circuit.COLD_OCV),
        "COLDEST_C": circuit.COLDEST_C,
        "USABLE": constants[circuit.FIRST_COEFFICIENT :].tolist(),
        "USABLE_RANGE_C": constants[[circuit.LOWEST_C, circuit.HIGHEST_C]].tolist(),
        "R0_OHM": row(circuit.R0, _SMALLEST),
        "R0_ACTIVATION_K": float(constants[circuit.ACTIVATION_K]),
        "RESPONSE_S": definition.response_s,
        "INSTANT_SHARE": _INSTANT_SHARE if definition.response_s else 1.0,
        "PAIRS": lags(circuit.FIRST_R, 0, len(definition.rc)),
        "DIFFUSION": lags(circuit.FIRST_LAG, circuit.PAIRS, len(definition.diffusion)),
        "HYSTERESIS": {"gap_v": row(circuit.HYSTERESIS), "mean_v": gap_v, "soc": definition.hysteresis_soc}
        if gap_v
        else None,
        "NEAR_AN_END": next(float(at) for at in grid if not circuit.first_branch(at)),
        "TRANSFER": transfer
        and {
            "r_ohm": row(circuit.TRANSFER_R, _SMALLEST),
            "charge_r_ohm": row(circuit.TRANSFER_CHARGE_R, _SMALLEST),
            "least_charge_a": float(circuit.LEAST_CHARGE_RATE * capacity_as),
            "knee_v": transfer.knee_v,
            "capacitance_f": transfer.capacitance_f,
            "activation_k": float(constants[circuit.TRANSFER_K]),
        },
    }
    lines = [f"{name} = {value!r}" for name, value in values.items()]
    # Only numbers are wrapped: the cell's name must stay one string.
    wrapped = (textwrap.fill(line, 116, subsequent_indent="    ", break_on_hyphens=False) for line in lines[1:])
    return "\n".join([lines[0], *wrapped, _EQUATIONS])


def _rounded(values: Floats) -> list[float]:
    return [float(f"{value:.8g}") for value in values]
