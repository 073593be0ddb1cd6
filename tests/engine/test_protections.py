"""Each protection on either side of its threshold. The cell is the ideal one: 1 Ah behind 0.1 ohm."""

import json
import math
import random

import pytest

from labstation.core.models import as_line, from_json
from labstation.core.sample import Sample
from labstation.engine.machine import Engine, SavedEngine
from tests.engine.scripted import LEAD_ACID, TYPICAL, after, assert_outcome, events, plan_of, play, ramp
from tests.support import IDEAL_CELL

NET, FALL, RISE, RATE = "max_net_charge", "max_voltage_fall", "max_current_rise", "max_temperature_rate"
ANODE = TYPICAL.replace("2.5 V", "0.001 V").replace("4.3 V", "2.5 V")
LOW_V = ramp(2.2, 1e-9)


def slow(steps, limits="", **options):
    return plan_of(steps, limits, tick="10 s", **options)


@pytest.mark.parametrize("resume_s", [None, 2000])
@pytest.mark.parametrize(
    ("cell", "volts", "ah"), [(IDEAL_CELL, ramp(3.5, 1e-9), 1.3), (LEAD_ACID, LOW_V, 1.6), (ANODE, LOW_V, 2.0)]
)
def test_net_charge_trips_by_chemistry_from_the_lowest_point(cell, volts, ah, resume_s):
    plan = slow(["Discharge at 1 A for 1000 s", "Charge at 1 A for 3 h"], cell=cell)
    assert_outcome(play(plan, resume_s, voltage_v=volts), NET, 1000 + ah * 3600, 1030 + ah * 3600 * 1.021)


@pytest.mark.parametrize(("back_s", "cause"), [(750, ""), (800, NET)])
def test_what_each_cycle_loses_does_not_add_up_but_a_leak_does(back_s, cause):
    cycles = {"repeat": 12, "steps": [f"Charge at 5 A for {back_s} s", "Discharge at 5 A for 720 s"]}
    assert_outcome(play(slow([cycles])), cause)


def test_neither_a_float_nor_an_offset_at_rest_adds_up():
    assert_outcome(play(slow("Charge at 1 A to 2.25 V for 100 h", cell=LEAD_ACID), voltage_v=2.25, current_a=0.019), "")
    assert_outcome(play(slow("Rest for 2 h"), current_a=1), "")


@pytest.mark.parametrize(
    ("limits", "asked", "ah"),
    [
        (f"{NET}: 2 Ah", None, 2),
        ("", {NET: "2 Ah"}, 1.3),
        ("", {NET: "0.5 Ah"}, 0.5),
        (f"{NET}: 1 Ah", {NET: "2 Ah"}, 1),
    ],
)
def test_a_station_replaces_a_default_and_a_protocol_only_tightens_it(limits, asked, ah):
    plan = slow(["Discharge at 1 A for 100 s", "Charge at 1 A for 3 h"], limits, asked=asked)
    assert_outcome(play(plan, 500), NET, 100 + ah * 3600 - 1, 130 + ah * 3600)


def test_a_steps_charge_and_a_charges_time_can_be_limited():
    steps = ["Charge at 1 A for 30 s", "Discharge at 1 A for 1 min", "Charge at 1 A for 1 min"]
    assert_outcome(play(plan_of(steps, "max_step_charge: 10 mAh")), "max_step_charge", 66, 67)
    assert_outcome(play(plan_of(steps, "max_charge_time: 30 s")), "max_charge_time", 121, 121)


@pytest.mark.parametrize(
    ("step", "cell", "volts", "amperes", "cause"),
    [
        ("Charge at 43 mA until 4.2 V", IDEAL_CELL, 3.5, 0.043, "default time limit"),
        ("Charge at 41 mA until 4.2 V", IDEAL_CELL, 3.5, 0.041, ""),
        ("Hold at 3.5 V until 1 mA", IDEAL_CELL, 3.5, 0.0021, "default time limit"),
        ("Hold at 3.5 V until 1 mA", IDEAL_CELL, 3.5, 0.0019, ""),
        ("Hold at 2.4 V until 1 mA", LEAD_ACID, 2.4, 0.01, "default time limit"),
        ("Hold at 2.3 V until 1 mA", LEAD_ACID, 2.3, 0.01, ""),
        ("Discharge at 43 mA until 3 V", IDEAL_CELL, 3.5, -0.043, ""),
    ],
)
def test_the_default_time_limit_trips_only_a_charge_that_should_have_ended(step, cell, volts, amperes, cause):
    engine = play(slow(step, cell=cell), voltage_v=ramp(volts, 1e-9), current_a=amperes)
    assert_outcome(engine, cause, 86400, 86400)
    assert cause or events(engine, "warning")


def hump(fall_v):
    """Up by 50 mV in 1000 s, then down by this much in the next 1000 s."""
    return lambda t: ramp(3.5, 5e-5, 0, 1000)(t) - ramp(0, fall_v / 1000, 1000, 2000)(t) + 1e-9 * t


@pytest.mark.parametrize(
    ("fall_v", "warmed_k", "cause"),
    [
        (0.055, 0, ""),  # 30 mV, and 15 % of twice the model's 0.1 V.
        (0.065, 0, FALL),
        (0.065, -5, FALL),
        (0.125, 5, ""),  # And 7 % more for each kelvin.
        (0.135, 5, FALL),
        (0.225, math.nan, ""),  # All of it, if the temperature is not known.
        (0.235, math.nan, FALL),
        (0.235, 20, FALL),
    ],
)
def test_voltage_may_fall_on_charge_only_as_far_as_warming_explains(fall_v, warmed_k, cause):
    warmth = ramp(25, warmed_k / 500, 1100, 1600)
    engine = play(slow("Charge at 1 A for 2500 s"), voltage_v=hump(fall_v), temperature_c=warmth)
    assert_outcome(engine, cause, 1700, 2100)


def test_voltage_may_relax_from_an_earlier_charge_but_not_fall_for_ever():
    plan = slow("Charge at 0.1 A for 3 h")
    assert_outcome(play(plan, voltage_v=lambda t: 3.6 + 0.3 * math.exp(-t / 1500)), "")
    assert_outcome(play(plan, voltage_v=ramp(3.9, -5e-5)), FALL, 6200, 6500)
    sagging = after(1000, 0.8, 1)
    assert_outcome(play(slow("Charge at 1 A for 2500 s"), voltage_v=hump(0.2), current_a=sagging), "")


@pytest.mark.parametrize(
    ("first_a", "trough_a", "then_a", "warmer", "cause"),
    [
        (1, 0.1, 0.165, None, ""),  # Half as much again, and C/50.
        (1, 0.1, 0.175, None, RISE),
        (1, 0.1, 0.175, "temperature_c", RISE),
        (1, 0.1, 0.315, "chamber_c", ""),  # 10 K doubles it.
        (1, 0.1, 0.33, "chamber_c", RISE),
        (1, 0.21, 0.9, None, ""),  # A cold cell that warms itself has not tapered yet.
        (0.15, 0.1, 0.9, None, ""),
        (0.01, 0.0, 0.1, None, ""),
    ],
)
def test_a_tapered_current_may_rise_only_as_far_as_the_chamber_explains(first_a, trough_a, then_a, warmer, cause):
    def amperes(t):
        return (first_a if t < 100 else trough_a if t < 1000 else then_a) + 1e-9 * t

    warmth = {warmer: ramp(25, 0.05, 700, 900)} if warmer else {}
    assert_outcome(play(slow("Charge at 1 A to 3.5 V for 1500 s"), current_a=amperes, **warmth), cause, 1000, 1400)


@pytest.mark.parametrize(
    ("way", "volts", "amperes", "cause", "at_s"),
    [
        ("Charge", 3.559, 0.5, "", 0),  # 1.5 % of the 4 V at which it is full.
        ("Charge", 3.561, 0.5, "max_hold_error", 24),
        ("Charge", 3.6, 0.009, "", 0),
        ("Charge", 3.4, 0.5, "", 0),
        ("Charge", 3.439, 0.009, "max_hold_error", 24),
        ("Discharge", 3.439, -0.5, "max_hold_error", 50),
        ("Discharge", 3.6, -0.5, "", 0),
    ],
)
def test_a_hold_must_keep_its_voltage(way, volts, amperes, cause, at_s):
    readings = {"voltage_v": after(20, volts, 3.5), "current_a": after(20, amperes, math.copysign(0.5, amperes))}
    assert_outcome(play(plan_of(f"{way} at 0.5 A to 3.5 V for 1 min"), **readings), cause, at_s, at_s + 6)


@pytest.mark.parametrize(
    ("cell", "limits", "full_s", "cause"),
    [
        (IDEAL_CELL, "", 100, "min_capacity"),
        (IDEAL_CELL, "", 600, ""),
        (IDEAL_CELL, "min_capacity: 0 Ah", 100, ""),
        (TYPICAL, "", 100, "min_capacity"),
        (TYPICAL, "", 800, ""),
    ],
)
def test_a_cell_that_fills_far_too_soon_is_not_the_one_in_the_file(cell, limits, full_s, cause):
    plan = plan_of(f"Charge at 1 A to 4.2 V for {full_s + 100} s", limits, cell=cell)
    engine = play(plan, 30, voltage_v=ramp(3.2, 1 / full_s, 0, full_s), current_a=after(full_s, 0.05, 1))
    assert_outcome(engine, cause, 50, 125)


def test_neither_long_leads_nor_a_high_plateau_make_a_wrong_cell():
    assert_outcome(play(plan_of("Charge at 1 A for 2 min"), voltage_v=lambda t: 3.2 + 0.9 * (t > 0) + 1e-5 * t), "")
    assert_outcome(play(plan_of("Charge at 0.1 A for 5 min", cell=TYPICAL), voltage_v=ramp(3.2, 0.003)), "")


@pytest.mark.parametrize("way", ["Charge", "Discharge"])
@pytest.mark.parametrize(("step_v", "share"), [(0.01, 0.15), (0.0025, 0.075), (1e-7, 0.005)])
def test_a_voltage_is_frozen_sooner_the_finer_its_meter(way, step_v, share):
    plan, frozen_s = plan_of(f"{way} at 0.5 A for 30 min"), share * 7200
    engine = play(plan, voltage_v=after(100, 3.5 + step_v, 3.5))
    assert_outcome(engine, "voltage reading is frozen", 100 + frozen_s, 120 + frozen_s)


def test_a_frozen_voltage_is_remembered_through_steps_and_a_resume():
    plan = slow([{"repeat": 20, "steps": ["Discharge at 1 A for 1 min", "Rest for 1 min"]}])
    assert_outcome(play(plan, 700, voltage_v=3.5), "voltage reading is frozen", 1000, 1110)


def test_a_voltage_that_has_a_reason_to_stand_still_is_not_frozen():
    assert_outcome(play(slow("Charge at 1 A for 20 min", cell=LEAD_ACID), voltage_v=2.45), "")
    assert_outcome(play(slow("Charge at 1 A to 3.5 V for 20 min"), voltage_v=3.5), "")
    flat = IDEAL_CELL.replace("ocv_v: [3, 4]", "ocv_v: [3.5, 3.5]")
    assert_outcome(play(slow("Discharge at 1 A for 2 h", cell=flat), voltage_v=3.5), "")


def test_a_current_is_frozen_if_it_follows_neither_the_setpoint_nor_a_taper():
    frozen = "current reading is frozen"
    for then, cause in (("Discharge at 1 A", frozen), ("Charge at 2.1 A", frozen), ("Charge at 1.9 A", "")):
        assert_outcome(play(plan_of(["Charge at 1 A for 30 s", f"{then} for 1 min"]), current_a=1), cause, 50, 56)
    for amperes, cause in ((0.4, frozen), (0.09, "")):
        assert_outcome(play(slow("Charge at 1 A to 3.5 V for 2 h"), current_a=amperes), cause, 900, 940)


@pytest.mark.parametrize(
    ("step", "jump_v", "cause"),
    [
        ("Rest", 0.119, ""),
        ("Rest", 0.121, "jumped"),
        ("Rest", -0.121, "jumped"),
        ("Charge at 0.5 A", -0.121, "jumped"),
        ("Charge at 0.5 A", 0.121, "jumped"),
        ("Discharge at 2 A", 0.121, "jumped"),
        ("Discharge at 2 A", -0.3, ""),  # That may be the knee.
    ],
)
def test_a_voltage_may_not_jump_at_a_steady_current(step, jump_v, cause):
    engine = play(plan_of(f"{step} for 1 min"), voltage_v=lambda t: 3.5 + jump_v * (t >= 30) + 1e-9 * t)
    assert_outcome(engine, cause, 34, 40)


def test_a_glitch_a_relaxation_and_a_change_of_current_are_no_jumps():
    plan = plan_of("Rest for 1 min")
    assert_outcome(play(plan, voltage_v=lambda t: 3.5 + 0.3 * (30 <= t < 35)), "")
    assert_outcome(play(plan, voltage_v=lambda t: 4 - 1.4 * math.exp(-t / 20)), "")
    assert_outcome(play(plan, voltage_v=after(30, 3.8, 3.5), current_a=after(30, 0.02, 0)), "")


@pytest.mark.parametrize(
    ("step", "k_min", "chamber_c", "cause", "at_s"),
    [
        ("Rest", 4.9, 25, "", 0),
        ("Rest", 8, 25, RATE, 100),  # 5 K ahead of 5 K/min.
        ("Rest", 60, math.nan, RATE, 5),
        ("Rest", 8, 60, "", 0),
        ("Discharge at 2 A", 11, 25, "", 0),  # 0.8 W at most, into 7.9 J/K at least, is 6.1 K/min.
        ("Discharge at 2 A", 14.1, 25, RATE, 100),
    ],
)
def test_warming_trips_only_beyond_what_current_and_chamber_explain(step, k_min, chamber_c, cause, at_s):
    engine = play(plan_of(f"{step} for 3 min"), temperature_c=ramp(25, k_min / 60, 20), chamber_c=chamber_c)
    assert_outcome(engine, cause, 20 + at_s, 35 + at_s)


def test_heat_may_reach_the_thermocouple_after_the_current_has_stopped():
    plan = plan_of(["Discharge at 5 A for 30 s", "Rest for 5 min"])
    assert_outcome(play(plan, temperature_c=ramp(25, 0.4, 30, 70)), "")
    assert_outcome(play(plan, temperature_c=ramp(25, 0.4, 270, 310)), RATE)


@pytest.mark.parametrize(("limit", "k_min", "cause"), [(3, 2.8, ""), (3, 3.2, RATE), (3, -4, ""), (20, 15, "")])
def test_a_stated_rate_of_warming_is_taken_to_the_letter(limit, k_min, cause):
    plan = plan_of("Rest for 2 min", f"{RATE}: {limit} K/min")
    assert_outcome(play(plan, temperature_c=ramp(25, k_min / 60)), cause, 10, 40)


def noisy_until(frozen_s, digits=12):
    noise = random.Random(1)
    return lambda t: round(noise.gauss(25, 0.05), digits) if t < frozen_s else 25.0


@pytest.mark.parametrize(
    ("reading", "cause", "at_s"),
    [
        (lambda: noisy_until(60), "frozen", 80),
        (lambda: noisy_until(60, digits=1), "", 0),
        (lambda: ramp(24, 0.0123, 0, 60), "", 0),
        (lambda: after(60, 14.9, 25), "jumped", 64),
        (lambda: after(60, 15.1, 25), "", 0),
    ],
)
def test_a_faulty_thermocouple_trips_only_a_run_that_needs_it(reading, cause, at_s):
    needed = plan_of("Rest for 2 min", "max_temperature: 60 °C")
    assert_outcome(play(needed, temperature_c=reading()), cause, at_s, at_s + 6)
    spare = play(plan_of("Rest for 2 min"), temperature_c=reading())
    assert (spare.state, len(events(spare, "warning"))) == ("completed", bool(cause))


def test_a_frozen_thermocouple_is_remembered_through_a_resume():
    plan = plan_of("Rest for 2 min", "max_temperature: 60 °C")
    assert_outcome(play(plan, 75, temperature_c=noisy_until(60)), "frozen", 80, 105)


@pytest.mark.parametrize(("air_c", "cause"), [(65, ""), (65.1, "its range"), (-25, ""), (-25.1, "its range")])
def test_a_chamber_may_overshoot_its_range_by_five_kelvin(air_c, cause):
    assert_outcome(play(plan_of("Rest for 2 min"), chamber_c=after(30, air_c, 25)), cause, 34, 56)


@pytest.mark.parametrize(
    ("air", "at_s"),
    [
        (after(500, 3, 0), []),
        (after(500, 3.1, 0), [620]),
        (after(500, -3.1, 0), [620]),
        (lambda t: 9 * (500 < t < 580), []),
        (lambda t: 9 * (500 < t < 1000 or t > 2000), [620, 2120]),
        (lambda t: 0 if t < 500 else 2.9 if 1000 < t < 2000 else 9, [620]),
        (after(10000, 0, 25), []),
        (25, [10800]),
    ],
)
def test_a_chamber_that_drifts_is_an_event_each_time(air, at_s):
    engine = play(slow(["Set chamber to 0 °C", "Rest for 3.1 h"]), 900, chamber_c=air)
    assert_outcome(engine, "")
    assert [event.time_s for event in events(engine, "chamber")] == pytest.approx(at_s, abs=30)


@pytest.mark.parametrize(
    ("celsius", "key"), [(10, ""), (9.9, "min_charge_temperature"), (30, ""), (30.1, "max_charge_temperature")]
)
def test_a_stated_window_trips_a_charge_and_nothing_else(celsius, key):
    steps = ["Rest for 5 s", "Discharge at 1 A for 5 s", "Charge at 1 A for 5 s"]
    plan = plan_of(steps, "min_charge_temperature: 10 °C, max_charge_temperature: 30 °C")
    assert_outcome(play(plan, temperature_c=celsius), key, 10, 10.1)


@pytest.mark.parametrize(("celsius", "warnings"), [(-1.1, 1), (0, 0), (45, 0), (46.1, 1)])
def test_the_usual_window_only_warns(celsius, warnings):
    steps = [f"Set chamber to {celsius} °C", "Discharge at 1 A for 1 min", "Charge at 1 A for 2 min"]
    plan = plan_of(steps)
    engine = play(plan, 100, temperature_c=celsius, chamber_c=celsius)
    assert (engine.state, len(events(engine, "warning")), len(plan.warnings)) == ("completed", warnings, warnings)
    wide = plan_of(steps, "min_charge_temperature: -10 °C, max_charge_temperature: 50 °C")
    assert not wide.warnings + events(play(wide, temperature_c=celsius, chamber_c=celsius), "warning")


def test_a_checkpoint_from_before_the_protections_resumes():
    plan = slow("Charge at 1 A for 1 h")
    engine = Engine(plan.program, plan.envelope)
    engine.start(Sample(0.0, 0.0, 3.5))
    saved = json.loads(as_line(engine.save()))
    del saved["progress"]["protection"]
    saved["progress"] |= {"charge_ah": 500.0, "discharge_ah": 450.0}
    engine.restore(from_json(json.dumps(saved), SavedEngine), Sample(0.0, 0.0, 3.9))
    while not engine.is_over:
        engine.tick(Sample(engine.deadline_s, 1.0, 3.9 + 1e-6 * engine.deadline_s))
    assert_outcome(engine, "")


def test_charge_that_went_in_during_a_gap_makes_no_wrong_cell():
    plan = plan_of("Charge at 0.1 A for 2 min")
    assert_outcome(play(plan, 1, voltage_v=lambda t: 3.2 + 0.7 * (t >= 1) + 1e-6 * t), "")


def test_while_the_chamber_is_silent_its_setting_explains_warming():
    plan = plan_of(["Set chamber to 60 °C", "Rest for 3 min"])
    assert_outcome(play(plan, temperature_c=ramp(25, 8 / 60, 20), chamber_c=math.nan), "")
