import math

import pytest

from labstation.cells.definition import load_cell
from labstation.core.sample import Setpoint
from labstation.hardware.config.simulation import Fault, SimulationSettings
from labstation.simulator.rig import Rig
from tests.support import IDEAL_CELL, run_steps, sim_station, write


def test_self_heating_settles_at_joule_heat_over_cooling():
    text = IDEAL_CELL.replace("surface_lag: 0 s", "surface_lag: 0 s, heat_capacity_j_k: 10, cooling_w_k: 0.1")
    rig = Rig(load_cell(write("c.yaml", text)), SimulationSettings())
    rig.load = Setpoint(-2, 2.5)
    rig.advance_to(100)
    assert rig.temperature_c - 25 == pytest.approx(2**2 * 0.1 / 0.1 * (1 - math.exp(-1)), rel=1e-3)


@pytest.mark.parametrize(("soc", "volts"), [(0, 11.05), (0.5, 12.1753), (1, 12.98)])
def test_the_agm_battery_rests_at_the_voltages_of_caos_table_7(soc, volts):
    assert Rig(load_cell("agm-70ah"), SimulationSettings(initial_soc=soc)).voltage_v == pytest.approx(volts, abs=1e-3)


def test_noise_is_seeded():
    first, second = (run_steps(["Rest for 10 s"], "sim", "nmc-18650").samples.voltage_v for _ in range(2))
    assert first.tolist() == second.tolist()
    assert first.std() > 0


def test_reading_the_bench_at_once_gives_what_its_instruments_give():
    steps = ["Open valve", "Charge at 1 A to 3.62 V for 2 min", "Set chamber to 30 °C", "Rest for 10 s"]
    # A fault, even one that never comes, makes the bench ask each instrument.
    at_once = run_steps(steps, sim_station("noise: 1")).samples
    assert at_once.equals(run_steps(steps, sim_station("faults: [{at: 9 h, daq: nan}]")).samples)


def faulty_rig(**fault):
    text = IDEAL_CELL.replace("surface_lag: 0 s", "surface_lag: 0 s, heat_capacity_j_k: 10, cooling_w_k: 0.1")
    return Rig(load_cell(write("c.yaml", text)), SimulationSettings(faults=(Fault(**fault),)))


def test_a_short_drains_and_warms_the_cell_only_while_it_lasts():
    rig = faulty_rig(at=5, duration=10, short="9.9 ohm")
    rested_v = rig.voltage_v
    rig.advance_to(15)
    short_a = rested_v / (9.9 + 0.1)
    assert (rig.current_a, rig.voltage_v) == (0, pytest.approx(short_a * 9.9, rel=1e-3))
    assert rig.temperature_c - 25 == pytest.approx(rested_v * short_a / 0.1 * (1 - math.exp(-0.1)), rel=2e-3)
    rig.advance_to(100)
    assert (0.5 - rig.truths()[0]) * rig.cell.capacity * 3600 == pytest.approx(short_a * 10, rel=2e-3)


def test_heating_and_a_drifting_chamber_settle_where_the_heat_balances():
    rig = faulty_rig(at=0, heating="2 W", chamber_drift="-5 K")
    rig.advance_to(5000)
    assert (rig.air_c, rig.temperature_c) == pytest.approx((20, 20 + 2 / 0.1), abs=0.01)
