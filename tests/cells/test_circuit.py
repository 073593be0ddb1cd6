import math

import numpy as np
import pytest
from scipy.integrate import quad

from labstation import InputError
from labstation.cells.circuit import equations as circuit
from labstation.cells.circuit.definition import CircuitDefinition
from labstation.cells.definition import load_cell
from labstation.cells.plant import CircuitPlant

LINEAR = {"soc": [0, 1], "ocv_v": [3, 4], "r0_ohm": 0}


def drop_v(model, current_a, seconds, celsius=25.0, end_a=None):
    """Less the OCV of a cell of 1 Ah that starts half full."""
    state = np.zeros(circuit.STATES)
    state[circuit.SOC] = 0.5
    arrays = circuit.build_circuit(CircuitDefinition(**LINEAR | model), 1.0)
    volts = circuit.step(state, *arrays, current_a, current_a if end_a is None else end_a, seconds, celsius)
    return volts - 3.5 - current_a * seconds / 3600


def test_charge_transfer_settles_on_butler_and_volmer():
    thermal_v = 2 * 8.314462618 * 298.15 / 96485.33
    transfer = {"r_ohm": 0.05, "knee_v": thermal_v, "capacitance_f": 1}
    volts = drop_v({"charge_transfer": transfer}, -3.0, 10.0)
    exchange_a = thermal_v / (2 * 0.05)
    assert exchange_a * (math.exp(volts / thermal_v) - math.exp(-volts / thermal_v)) == pytest.approx(-3.0)


def test_a_small_current_sees_charge_transfer_as_an_rc_pair_of_its_direction():
    transfer = {"r_ohm": 0.05, "charge_r_ohm": 0.1, "knee_v": 1, "capacitance_f": 20}
    assert drop_v({"charge_transfer": transfer}, -0.01, 1.0) == pytest.approx(-5e-4 * (1 - math.exp(-1)), rel=1e-5)
    assert drop_v({"charge_transfer": transfer}, 0.01, 1.0) == pytest.approx(1e-3 * (1 - math.exp(-0.5)), rel=1e-5)


def test_a_pair_follows_a_ramp_of_current_exactly():
    expected_v = quad(lambda t: 0.1 * (2 * t / 5) * math.exp((t - 5) / 2) / 2, 0, 5)[0]
    assert drop_v({"rc": [{"r_ohm": 0.1, "tau_s": 2}]}, 1.0, 5.0, end_a=2.0) == pytest.approx(expected_v)


def test_each_element_has_its_own_activation_energy():
    model = {"r0_ohm": 0.1, "activation_energy_j_mol": 2e4}
    pairs = [{"r_ohm": 0.1, "tau_s": 0.1, "activation_energy_j_mol": 0}, {"r_ohm": 0.1, "tau_s": 0.1}]
    colder = math.exp(2e4 / 8.314462618 * (1 / 273.15 - 1 / 298.15))
    assert drop_v(model | {"rc": pairs}, 1.0, 10.0, 0.0) == pytest.approx(0.1 + 0.2 * colder)


def test_the_surface_leads_by_the_charge_of_its_lag():
    assert drop_v({"diffusion": [{"lag_s": 72, "tau_s": 1}]}, -1.0, 100.0) == pytest.approx(-0.02)


def test_cold_shifts_the_ocv_and_warmth_does_not():
    assert [drop_v({"cold_ocv_v": -0.02}, 0.0, 1.0, c) for c in (0.0, 12.5, 45.0)] == pytest.approx([-0.02, -0.01, 0])


def test_a_capacity_law_that_reaches_zero_is_refused():
    law = {"polynomial_ah": [1, 5], "min_temperature": -10, "max_temperature": 30}
    with pytest.raises(ValueError, match="above zero") as refusal:
        CircuitDefinition(**LINEAR, capacity_by_temperature=law)
    assert isinstance(refusal.value.errors()[0]["ctx"]["error"], InputError)


def test_stranded_charge_collapses_the_voltage_only_under_load():
    plant = CircuitPlant(load_cell("agm-70ah"), 0.1)
    assert plant.try_current(0.0, 1.0, -15.0) == pytest.approx(11.05)
    assert plant.try_current(-3.5, 1.0, -15.0) < 10.2
