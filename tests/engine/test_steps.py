"""Each kind of step, on a cell of 3 V + 1 V x SOC behind 0.1 ohm that starts half full."""

import math

import numpy as np
import pytest

from tests.support import run_steps, sim_station, write


@pytest.mark.parametrize(
    ("sentence", "ended_by", "seconds"),
    [
        ("Charge at 1 A until 3.7 V", "voltage", 360),
        ("Discharge at 2 A until 0.1 Ah", "charge", 180),
        ("Discharge at 2 W until 0.1 Wh", "energy", 180),
        ("Charge at 1 A until 60 %", "soc", 360),
        # The current decays with a time constant of 0.1 ohm x 3600 F.
        ("Hold at 3.6 V until 0.1 A", "current", 360 * math.log(10)),
        ("Hold at 3.4 V until 0.1 A", "current", 360 * math.log(10)),
        ("Charge at 1 A to 3.7 V until 0.5 A", "current", 360 + 360 * math.log(2)),
        ("Discharge at 1 A to 3.3 V until 0.5 A", "current", 360 + 360 * math.log(2)),
        # The air follows the setpoint with a lag of 300 s.
        ("Set chamber to 35 °C and soak for 10 min", "soak", 300 * math.log(10) + 600),
    ],
)
def test_a_step_ends_when_physics_says(sentence, ended_by, seconds):
    step = run_steps([sentence]).steps.iloc[0]
    assert (step.ended_by, step.end_s) == (ended_by, pytest.approx(seconds, abs=3.5))


def test_power_and_resistance_are_held():
    samples = run_steps(["Discharge at 3 W for 5 min", "Discharge at 4 Ohm for 5 min"]).samples
    power, resistance = (samples[samples.step == step].iloc[4:] for step in (1, 2))
    assert (power.voltage_v * power.current_a).to_numpy() == pytest.approx(-3, rel=1e-3)
    assert (resistance.voltage_v / resistance.current_a).to_numpy() == pytest.approx(-4, rel=1e-3)


def test_counters_see_samples_that_are_not_logged():
    samples = run_steps(["Charge at 1 A for 6 min (1 h period)", "Discharge at 2 A for 90 s (1 h period)"]).samples
    assert samples.time_s.tolist() == pytest.approx([0.01, 360, 360.01, 450])
    last = samples.iloc[-1]
    assert (last.charge_ah, last.discharge_ah, last.ah) == pytest.approx((0.1, 0.05, 0.05), rel=1e-3)
    assert last.charge_wh == pytest.approx(0.1 * 3.65, rel=1e-3)


def test_logging_follows_a_change_of_voltage():
    samples = run_steps("log: {period: 1 h, voltage: 10 mV}\nsteps: [Charge at 1 A for 6 min]").samples
    assert np.diff(samples.voltage_v)[:-1] == pytest.approx(0.01, abs=3e-4)


def test_ticks_keep_to_their_grid_at_10_ms():
    assert run_steps(["Rest for 5 s (10 ms period)"]).samples.time_s.to_numpy() == pytest.approx(
        np.arange(1, 501) / 100
    )


def test_one_stray_sample_does_not_end_a_step():
    station = sim_station("noise: 0, faults: [{at: 20 s, duration: 0.5 s, voltage: 3.9 V}]")
    assert run_steps(["Charge at 1 A until 3.7 V"], station).steps.end_s[0] == pytest.approx(360, abs=3)


def test_a_rest_ends_when_the_voltage_has_settled():
    cell = write(
        "rc.yaml",
        """
        name: rc
        chemistry: li-ion
        capacity: 1 Ah
        limits: {min_voltage: 2.5 V, max_voltage: 4.3 V, max_charge_current: 5 A, max_discharge_current: 5 A}
        model: {soc: [0, 1], ocv_v: [3, 4], r0_ohm: 0.01, rc: [{r_ohm: 0.1, tau_s: 600}]}
        simulation: {surface_lag: 0 s}
        """,
    )
    steps = run_steps(["Discharge at 1 A for 10 min", "Rest until 10 mV/h"], sim_station("noise: 1"), cell).steps
    first_slope_mv_h = 100 * (1 - math.exp(-1)) / 600 * 3600
    assert steps.ended_by[1] == "dv/dt"
    assert steps.end_s[1] - 600 == pytest.approx(600 * math.log(first_slope_mv_h / 10), rel=0.2)


def test_a_profile_passes_its_own_charge_at_any_tick():
    write("drive.csv", "Time (s);Current (mA)\n0;-1000\n10,5;500\n20;0\n25;0\n")
    run = run_steps(["Follow profile drive.csv scaled by 2"])
    assert run.steps.end_s[0] == pytest.approx(25)
    assert (run.samples.true_soc.iloc[-1] - 0.5) * 3600 == pytest.approx(2 * (-10.5 + 0.5 * 9.5), rel=5e-3)


def test_the_valve_follows_its_steps():
    samples = run_steps(["Open valve", "Rest for 2 s", "Close valve", "Rest for 2 s"]).samples
    assert samples.groupby("step").valve_open.last().tolist() == [1, 1, 0, 0]
