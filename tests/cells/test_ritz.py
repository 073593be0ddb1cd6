import numpy as np
import pytest

from benchmarks.papers import shen
from benchmarks.papers.common import cell_like, pulses, simulate
from labstation.cells.definition import load_cell
from labstation.cells.ritz import equations as ritz
from labstation.cells.ritz import modal
from labstation.core.errors import InputError

POINT = ritz.fixed_set_point(shen.MODEL)
# From a separate implementation by matrix exponentials. Order 0 is eq. 2.20.
VOLTS = {
    0: [12.77301, 12.35357, 11.99195, 11.99081],
    1: [12.77186, 12.35131, 11.99212, 11.99117],
    2: [12.78739, 12.35112, 11.97823, 11.97701],
    8: [12.80254, 12.35171, 11.96454, 11.96309],
    15: [12.80511, 12.35172, 11.96205, 11.96060],
}


@pytest.mark.parametrize("order", VOLTS)
def test_the_pulse_train_to_a_tenth_of_a_millivolt(order):
    assert shen.train_voltages(order)[[479, 719, 959, 1919]] == pytest.approx(VOLTS[order], abs=1e-4)


@pytest.mark.parametrize(
    ("mode", "slowest_s"), [(ritz.CHARGE, [993.0, 501.8, 342.9]), (ritz.DISCHARGE, [932.8, 372.5, 140.8])]
)
def test_the_highest_order_keeps_its_slow_poles(mode, slowest_s):
    system = ritz.ritz_system(shen.MODEL, 15, mode, POINT)
    poles = np.sort(modal.diagonalise(*system, system.drive)[-3].real)[::-1]
    assert poles[0] == 0
    assert -1 / poles[1:4] == pytest.approx(slowest_s, rel=1e-3)


def test_the_equivalent_circuit_of_table_2_3():
    circuit = ritz.diode_circuit(shen.MODEL, POINT)
    assert [*circuit.positive_ohm, *circuit.negative_ohm] == pytest.approx(
        [0.06388, 0.01897, 0.04358, 0.01294], rel=3e-4
    )
    assert circuit[2:] == pytest.approx((8601, 860.1, 140451), rel=1e-4)


@pytest.mark.parametrize(("section", "order", "capacity_ah"), [("order: 8", 8, 69.0), ("averaged: true", 0, 65.9)])
def test_the_plant_switches_by_overpotential_and_holds_what_its_geometry_does(section, order, capacity_ah):
    cell = cell_like("vrla-100ah", ("order: 8", section))
    log = simulate(cell, shen.MODEL.set_point_soc, shen.TRAIN_A)
    assert log["voltage_v"][0] == pytest.approx(12.27791, abs=1e-5)
    assert log["voltage_v"][[479, 719, 959, 1919]] == pytest.approx(VOLTS[order], abs=1e-3)
    assert cell.slow_capacity_ah == pytest.approx(capacity_ah, abs=0.05)


def test_charging_makes_acid_in_both_plates_and_most_in_the_positive():
    log = simulate(load_cell("vrla-100ah"), 0.5, pulses([20], 600, 600))
    assert log["true_acid_000_mol_l"][-1] > log["true_acid_100_mol_l"][-1] > log["true_acid_050_mol_l"][-1]


def test_the_curved_ocv_touches_the_line_at_the_set_point():
    volts = np.interp(shen.MODEL.set_point_soc, ritz.OCV_SOC, ritz.ocv_table(shen.MODEL, nonlinear=True))
    assert volts == pytest.approx(2.0456, abs=3e-4)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (("order: 8", "order: 16"), r"line \d+: ritz.order.*15"),
        (("order: 8", "positive: {porosity: 2}"), "ritz.positive.porosity"),
        (("order: 8", "set_point_mol_cm3: 3.25"), "between empty and full"),
        (("lead-acid\n", "li-ion\n"), "no model of a li-ion cell"),
    ],
)
def test_a_wrong_section_is_refused(edit, cause):
    with pytest.raises(InputError, match=cause):
        cell_like("vrla-100ah", edit)
