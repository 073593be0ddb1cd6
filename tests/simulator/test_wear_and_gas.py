import json
import math

import pytest

from labstation import InputError
from labstation.cells.definition import load_cell
from labstation.core.sample import OFF, Setpoint
from labstation.hardware.config.simulation import SimulationSettings
from labstation.simulator.rig import Rig
from tests.batteries import agm_with
from tests.support import IDEAL_CELL, write

DAY_S = 86400


def ideal_rig(simulation, **settings):
    text = IDEAL_CELL.replace("surface_lag: 0 s", f"surface_lag: 0 s, cooling_w_k: 1000, {simulation}")
    return Rig(load_cell(write("c.yaml", text)), SimulationSettings(**settings))


def floating(simulation="", volts=14.3, **settings):
    rig = Rig(load_cell(agm_with(simulation)), SimulationSettings(initial_soc=0.99, **settings))
    rig.supply = Setpoint(10, volts, True)
    return rig


def cycle(rig, times):
    for _ in range(times):
        for rig.supply, rig.load in ((Setpoint(1, 9), OFF), (OFF, Setpoint(-1, 0))):
            rig.advance_to(rig.time_s + 900)
    return rig.plant.health


def test_a_cell_loses_a_fifth_over_its_cycle_life_and_nothing_in_a_short_test():
    assert cycle(ideal_rig("cycle_life: 5"), 20) == pytest.approx(0.8, abs=0.005)
    assert cycle(ideal_rig("health: 1"), 8) == 1


def test_a_cell_loses_a_fifth_over_its_calendar_life_and_more_when_warm():
    cool, warm = (ideal_rig("calendar_life: 1 day", ambient=celsius) for celsius in (25, 37))
    cool.advance_to(DAY_S)
    warm.advance_to(DAY_S / 2)
    assert (cool.plant.health, warm.plant.health) == pytest.approx((0.8, 0.8), abs=0.005)


def test_half_the_health_is_half_the_capacity_and_over_twice_the_resistance():
    rig = ideal_rig("health: 50 %", initial_soc=1)
    rig.load = Setpoint(-0.25, 0)
    rig.advance_to(3600)
    assert rig.truths()[0] == pytest.approx(0.5)
    assert rig.voltage_v < 3.5 - 0.25 * 0.2


def test_the_pressure_is_that_of_the_gas_from_the_lost_water():
    rig = floating()
    rig.advance_to(1800)
    kelvin = rig.temperature_c + 273.15
    moles = 101325 * 83.1e-6 / (8.314462 * 298.15) + 1.5 * rig.gas.water_loss_g / 18.015
    assert rig.gas.water_loss_g > 1e-3
    assert rig.pressure_pa + 101325 == pytest.approx(moles * 8.314462 * kelvin / 83.1e-6, rel=1e-6)


def test_gassing_rises_with_voltage_and_temperature_and_falls_with_recombination():
    rigs = floating(), floating(volts=14.6), floating(ambient=40), floating("recombination: 0.5")
    for rig in rigs:
        rig.advance_to(1800)
    assert all(rig.gas.water_loss_g > 1.5 * rigs[0].gas.water_loss_g for rig in rigs[1:])


def test_the_batterys_own_vent_bounds_the_pressure():
    rig, pressures = floating("vent_pressure: 1 psi"), []
    for minute in range(240):
        rig.advance_to(60 * minute)
        pressures.append(rig.pressure_pa)
    assert 6700 < max(pressures) <= 6895


def test_a_leak_lets_the_pressure_go_with_its_time_constant():
    rig = floating("leak_time: 1 h, gassing: 0")
    rig.supply = OFF
    rig.gas.use_syringe("injected", 8.31e-6, 25)
    rig.advance_to(3600)
    assert rig.pressure_pa == pytest.approx(10132.5 / math.e, rel=1e-6)


def test_the_cells_add_up_to_the_battery_and_the_weak_one_sags():
    rig = Rig(load_cell(agm_with("health: [1, 1, 0.7, 1, 1, 1]")), SimulationSettings(noise=0))
    rig.load = Setpoint(-10, 0)
    rig.advance_to(60)
    cells = {name: value for name, value in zip(rig.channels, rig.truths(), strict=True) if name.startswith("cell")}
    assert sum(cells.values()) == pytest.approx(rig.voltage_v)
    assert min(cells, key=cells.get) == "cell_3_v"
    with pytest.raises(InputError, match="2 values for 6 cells"):
        Rig(load_cell(agm_with("health: [1, 1]")), SimulationSettings())


def test_a_restored_rig_carries_on_as_the_first_does():
    first, second = (floating("calendar_life: 2 days", noise=0) for _ in range(2))
    first.advance_to(5003)
    second.restore(json.loads(json.dumps(first.save())))
    for rig in (first, second):
        rig.advance_to(9000)
    assert first.plant.health < 0.995
    assert (*second.truths(), second.pressure_pa) == pytest.approx((*first.truths(), first.pressure_pa), rel=1e-5)
