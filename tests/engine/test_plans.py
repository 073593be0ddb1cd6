"""Plans off the usual path, on a cell of 3 V + 1 V x SOC behind 0.1 ohm that starts half full."""

import math
import re

import pytest

import labstation
from tests.support import run_steps, write


def warnings_of(*steps):
    return "\n".join(labstation.check(list(steps), "sim", "nmc-18650").warnings)


@pytest.mark.parametrize("held", ["3.6 V", "3.4 V"])
@pytest.mark.parametrize("end", ["below 0.1 A", "below C/10"])
def test_below_a_current_is_a_taper_either_way(held, end):
    # From 1 A, with a time constant of 0.1 ohm x 3600 F.
    step = run_steps([f"Hold at {held} until {end}"]).steps.iloc[0]
    assert step.end_s == pytest.approx(360 * math.log(10), abs=3.5)


@pytest.mark.parametrize(
    ("steps", "warning"),
    [
        (["Charge at 1C until 4.2 V", "Hold at 4.2 V until < 50 mA"], "met at once on charge.*'until 0.05 A'"),
        (["Hold at 3 V until > -50 mA"], "met at once on discharge"),
        (["Hold at 4.1 V for 1 h or until > 50 mA"], "never met on charge"),
        (["Charge at 1C until 4 V", "Charge at 1C until 3.9 V"], "ends at once.*at 4 V"),
        (["Discharge at 1C for 1 min or until voltage > 4.1 V"], "met at once or never"),
    ],
)
def test_check_warns_of_an_end_that_is_met_at_once_or_never(steps, warning):
    assert re.search(warning, warnings_of(*steps))


@pytest.mark.parametrize(
    "steps",
    [
        ["Charge at 1C until 4.2 V", "Hold at 4.2 V until > -50 mA"],
        ["Discharge at 1C until 3 V", "Hold at 3 V until < 50 mA"],
        ["Charge at 1C until 4.1 V", "Charge at C/2 until 4.1 V"],
        ["Charge at 1C for 1 min or until 4.1 V", "Charge at 1C until 4.1 V"],
    ],
)
def test_check_is_silent_on_sound_ends(steps):
    assert not warnings_of(*steps)


@pytest.mark.parametrize("end", ["until ${0.05 Ah - last.charge}", "for ${1 min - last.duration}"])
def test_a_computed_target_that_is_passed_drives_nothing(end):
    run = run_steps(["Discharge at 1 A for 6 min", f"Discharge at 1 A {end}", "Rest for 1 min"])
    assert list(run.steps.end_s) == pytest.approx([360, 360, 420], abs=1.1)
    assert run.steps.ah[1] == pytest.approx(0, abs=1e-6)
    assert run.events.message.str.contains("already passed").sum() == 1


def test_a_passed_target_leads_where_it_says_and_waits_for_its_partner():
    passed = "until ${0 Ah - last.charge}"
    run = run_steps(
        [
            "Charge at 1 A for 6 s",
            f"Charge at 1 A {passed} and time 1 min",
            f"Charge at 1 A {passed} then end",
            "Rest for 1 h",
        ]
    )
    assert list(run.steps.end_s) == pytest.approx([6, 66, 66], abs=1.1)


@pytest.mark.parametrize("step", ["Rest for -1 s", "Rest for ${1 s - 2 s}", "Charge at 1 A until 0 Ah"])
def test_a_target_that_is_known_to_be_passed_is_refused(step):
    with pytest.raises(labstation.InputError, match="must be above zero"):
        warnings_of(step)


@pytest.mark.parametrize("tick", ["0.5 s", "7 s"])
def test_a_repeated_profile_passes_its_charge_on_every_lap(tmp_path, tick):
    profile = write(tmp_path / "p.csv", "time_s,current_a\n0,-2\n3,-0.5\n5,0\n")
    steps = [f'Follow profile "{profile}" repeated for 350 s ({tick} period)']
    step = run_steps(f"tick: {tick}\nsteps: {steps}").steps.iloc[0]
    assert (step.end_s, step.ah * 3600) == pytest.approx((350, -70 * 7), rel=2e-3)


def test_check_doubts_a_profile_that_charges_or_falls_short(tmp_path):
    profile = write(tmp_path / "p.csv", "time_s,current_a\n0,1\n10,-0.2\n20,0\n")
    follow = f'Follow profile "{profile}"'
    assert "write 'scaled by -1'" in warnings_of(follow)
    assert "after 20 s; write 'repeated'" in warnings_of(f"{follow} scaled by -1 for 1 min")
    assert not warnings_of(f"{follow} scaled by -1 repeated for 1 min")
    with pytest.raises(labstation.InputError, match="never ends"):
        warnings_of(f"{follow} repeated")


def test_a_hold_follows_small_steps_either_way():
    held_v = [3.52, 3.51, 3.508, 3.51, 3.512]
    steps = run_steps([f"Hold at {volts} V for 1 h" for volts in held_v]).steps
    assert list(steps.end_voltage_v) == pytest.approx(held_v, abs=1e-3)
    # The cell takes 1 Ah for each volt.
    assert list(steps.ah) == pytest.approx([0.02, -0.01, -0.002, 0.002, 0.002], abs=2e-4)


def test_the_offset_of_a_meter_is_not_counted_while_the_outputs_are_off():
    samples = labstation.run(
        {"tick": "10 s", "period": "1 h", "steps": ["Rest for 2 days"]}, "sim", "nmc-18650"
    ).samples
    assert samples.current_a.abs().max() > 0
    assert (samples.charge_ah.iloc[-1], samples.discharge_ah.iloc[-1]) == (0, 0)
