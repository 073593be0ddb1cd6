"""Shen's linearised model of a lead-acid plate cell, reduced by the Ritz method (Shen 2013, chapter 2).

Acid concentration c and electrolyte potential are cosine series across the cell. A state holds
c[0..N-1], the potential's terms 1..N-1, and the potentials of the two plates. The positive plate's
is kept less the OCV of the mean acid c[0], so that a state at rest is zero in all but c[0], and
V = OCV(c[0]) + state[-2] - state[-1] + Rf I. Current and voltage are those of one plate cell.
"""

from typing import NamedTuple

import numpy as np

from labstation.cells.ritz.definition import Plate, RitzDefinition
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S

CHARGE, DISCHARGE = range(2)
OCV_SOC = np.linspace(0.0, 1.0, 201)
_ACID_PERCENTS = (0, 25, 50, 75, 100)
ACID_QUANTITIES = tuple(f"acid_{percent:03d}_mol_l" for percent in _ACID_PERCENTS)
"""Concentrations at so many percent of the way from the positive collector to the negative one."""
# Shen's own roundings, with which the tables of the thesis are reproduced.
_FARADAY, _THERMAL_V = 96485.0, 8.3143 * 298.15 / 96485.0


class System(NamedTuple):
    """mass dx/dt = stiffness x + drive I. The mass is kept apart because it is nearly singular at high orders."""

    mass: Floats
    stiffness: Floats
    drive: Floats


class SetPoint(NamedTuple):
    """Where the model is linearised."""

    acid_mol_cm3: float
    slope_v_cm3_mol: float


class DiodeCircuit(NamedTuple):
    """Table 2.3. Each plate is a capacitor across one resistor for charge and another for discharge."""

    positive_ohm: tuple[float, float]
    negative_ohm: tuple[float, float]
    positive_f: float
    negative_f: float
    bulk_f: float


def acid_at(model: RitzDefinition, soc: Floats) -> Floats:
    return model.empty_mol_cm3 + model.span_mol_cm3 * soc


def ocv_table(model: RitzDefinition, nonlinear: bool) -> Floats:
    """At each of `OCV_SOC`: the line of eq. 2.6, or the curve of eq. 2.5."""
    acid = acid_at(model, OCV_SOC)
    if not nonlinear:
        return model.ocv_intercept_v + model.ocv_slope_v_cm3_mol * acid
    molality = np.polyval([0.0002, 0.0022, 0.0355, 1.00322, 0.0], 1e3 * acid)
    return np.maximum.accumulate(np.polyval([0.0012, 0.0060, 0.0120, 0.0641, 1.9228], np.log(molality)))


def fixed_set_point(model: RitzDefinition) -> SetPoint:
    return SetPoint(model.set_point_mol_cm3, model.ocv_slope_v_cm3_mol)


def schedule(model: RitzDefinition, ocv_v: Floats, bands: int) -> tuple[SetPoint, ...]:
    """A set point in the middle of each of so many equal bands of SOC."""
    edges = np.linspace(0.0, 1.0, bands + 1)
    slopes = np.diff(np.interp(edges, OCV_SOC, ocv_v)) * bands / model.span_mol_cm3
    middles = acid_at(model, (edges[:-1] + edges[1:]) / 2)
    return tuple(map(SetPoint, middles.tolist(), np.maximum(slopes, 0.1 * slopes.mean()).tolist()))


def _reaction_s_cm3(model: RitzDefinition, plate: Plate, mode: int, point: SetPoint) -> float:
    """Ra of eq. 2.3."""
    area = plate.charge_area_cm2_cm3 if mode == CHARGE else plate.discharge_area_cm2_cm3
    acid = float((point.acid_mol_cm3 / model.reference_acid_mol_cm3) ** plate.acid_exponent)
    return area * plate.exchange_current_a_cm2 * acid * plate.transfer_coefficient_sum / _THERMAL_V


def acid_as_cm3_mol(model: RitzDefinition) -> float:
    """The charge that raises the mean concentration by 1 mol/cm³."""
    layers = (model.positive, model.separator, model.negative)
    return _FARADAY * model.area_cm2 * sum(layer.porosity * layer.thickness_cm for layer in layers)


def diode_circuit(model: RitzDefinition, point: SetPoint) -> DiodeCircuit:
    def ohms(plate: Plate) -> tuple[float, float]:
        volume_cm3 = model.area_cm2 * plate.thickness_cm
        charge, discharge = (1 / (volume_cm3 * _reaction_s_cm3(model, plate, m, point)) for m in (CHARGE, DISCHARGE))
        return charge, discharge

    def farads(plate: Plate) -> float:
        return model.area_cm2 * plate.thickness_cm * plate.double_layer_area_cm2_cm3 * model.double_layer_f_cm2

    positive, negative, bulk_f = model.positive, model.negative, acid_as_cm3_mol(model) / point.slope_v_cm3_mol
    return DiodeCircuit(ohms(positive), ohms(negative), farads(positive), farads(negative), bulk_f)


def averaged_system(model: RitzDefinition, mode: int, point: SetPoint) -> System:
    """Eq. 2.20. Unlike the Ritz model of order 1, it makes acid from the double layer's current too."""
    circuit = diode_circuit(model, point)
    mass = np.diag([acid_as_cm3_mol(model), circuit.positive_f, circuit.negative_f])
    mass[1, 0] = circuit.positive_f * point.slope_v_cm3_mol
    stiffness = np.diag([0.0, -1 / circuit.positive_ohm[mode], -1 / circuit.negative_ohm[mode]])
    return System(mass, stiffness, np.array([1.0, 1.0, -1.0]))


def ritz_system(model: RitzDefinition, order: int, mode: int, point: SetPoint) -> System:
    """The weak form of eqs. 2.1, 2.7, 2.8 and 2.11, integrated layer by layer with Gauss's rule."""
    size = 2 * order + 1
    mass, stiffness, drive = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    layers = (model.positive, model.separator, model.negative)
    edges_cm = np.cumsum([0.0, *(layer.thickness_cm for layer in layers)])
    waves = np.arange(order) * np.pi / edges_cm[-1]
    nodes, weights = np.polynomial.legendre.leggauss(48)
    for layer, start_cm in zip(layers, edges_cm, strict=False):
        phases = np.outer(waves, start_cm + (nodes + 1) / 2 * layer.thickness_cm)
        widths_cm = weights / 2 * layer.thickness_cm
        # Each field is a matrix: what each entry of the state adds to it at each node.
        acid, acid_slope, liquid, liquid_slope, solid = np.zeros((5, size, nodes.size))
        acid[:order], acid_slope[:order] = np.cos(phases), -waves[:, None] * np.sin(phases)
        liquid[order:-2], liquid_slope[order:-2] = acid[1:order], acid_slope[1:order]

        mass += layer.porosity * (acid * widths_cm) @ acid.T
        stiffness -= layer.diffusivity_cm2_s * (acid_slope * widths_cm) @ acid_slope.T
        ionic = layer.conductivity_s_cm * liquid_slope + layer.diffusion_conductivity_a_cm2_mol * acid_slope
        stiffness -= (liquid_slope * widths_cm) @ ionic.T
        if not isinstance(layer, Plate):
            continue
        is_positive = start_cm == 0
        row, slope = (-2, point.slope_v_cm3_mol) if is_positive else (-1, 0.0)
        solid[row], drive[row] = 1.0, (1.0 if is_positive else -1.0) / model.area_cm2
        across = solid - liquid
        whole = across.copy()
        whole[0] = slope
        reaction = _reaction_s_cm3(model, layer, mode, point) * (whole - slope * acid)
        made = ((3 if is_positive else 1) - 2 * model.transference) / (2 * _FARADAY)
        mass += layer.double_layer_area_cm2_cm3 * model.double_layer_f_cm2 * (across * widths_cm) @ whole.T
        stiffness += ((made * acid - across) * widths_cm) @ reaction.T
    return System(mass, stiffness, drive)


def overpotential_row(size: int) -> Floats:
    """Picks V - OCV - Rf I out of a state."""
    row = np.zeros(size)
    row[-2:] = 1.0, -1.0
    return row


def settle(system: System) -> tuple[float, float]:
    """Under a steady current: the charge that raises c[0] by 1 mol/cm³, and the overpotential for each ampere."""
    unknowns = np.linalg.solve(np.column_stack([system.mass[:, 0], -system.stiffness[:, 1:]]), system.drive)
    return float(1 / unknowns[0]), float(unknowns[-2] - unknowns[-1])


def capacity_ah(model: RitzDefinition, system: System) -> float:
    """Of the whole battery, between empty and full."""
    return settle(system)[0] * model.span_mol_cm3 * model.plates_in_parallel / HOUR_S


def cell_system(model: RitzDefinition, order: int, mode: int, point: SetPoint) -> System:
    """Order 0 stands for the dynamic averaged model."""
    return ritz_system(model, order, mode, point) if order else averaged_system(model, mode, point)


def acid_rows(order: int) -> Floats:
    """Picks each of `ACID_QUANTITIES` out of a state."""
    terms = max(order, 1)
    rows = np.zeros((len(_ACID_PERCENTS), 2 * terms + 1))
    rows[:, :terms] = 1e3 * np.cos(np.outer(_ACID_PERCENTS, np.arange(terms)) * np.pi / 100)
    return rows
