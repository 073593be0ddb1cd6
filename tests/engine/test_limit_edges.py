"""Each limit and each end, just short of its threshold and just past it."""

import math

import numpy as np
import pytest

from labstation import InputError
from labstation.core.channels import Channels
from labstation.core.sample import Sample, Waveform
from labstation.engine.envelope import build_envelope
from labstation.engine.limit_check import LimitCheck
from labstation.engine.readings import Readings
from tests.engine.scripted import LEAD_ACID, TYPICAL, after, assert_outcome, plan_of, play, ramp

SOUND = Sample(0.0, 0.0, 3.5, 25.0, 0.0, 0.0, 25.0, (25.0,))
RANGES = "min_temperature: 0 °C, max_temperature: 50 °C, max_pressure: 20 kPa"
CURRENTS = "max_charge_current: 1 A, max_discharge_current: 2 A"


def limit_check(limits="", **options):
    plan = plan_of("Rest for 1 s", limits, **options)
    abilities = plan.envelope.abilities
    channels = Channels((*abilities.standard_channels, *["temperature_2_c"] * abilities.measures_temperature))
    envelope = build_envelope(plan.cell, abilities, [plan.station.limits, *plan.program.limits], channels)
    return LimitCheck(envelope, Readings(channels))


@pytest.mark.parametrize("alongside", [{}, {"pressure_pa": 21e3}])
@pytest.mark.parametrize(
    ("limits", "name", "inside", "outside", "cause"),
    [
        ("", "voltage_v", 4.3, 4.3001, "above the limit of 4.3 V (max_voltage)"),
        ("", "voltage_v", 2.5, 2.4999, "below the limit of 2.5 V (min_voltage)"),
        (CURRENTS, "current_a", 1.02, 1.0201, "above the limit of 1 A (max_charge_current)"),
        (CURRENTS, "current_a", -2.04, -2.0401, "above the limit of 2 A (max_discharge_current)"),
        ("max_power: 7 W", "current_a", 2.0399, 2.0401, "above the limit of 7 W (max_power)"),
        ("max_power: 7 W", "current_a", -2.0399, -2.0401, "above the limit of 7 W (max_power)"),
        ("", "temperature_c", 50, 50.01, "above the limit of 50 °C (max_temperature)"),
        ("", "temperature_c", 0, -0.01, "below the limit of 0 °C (min_temperature)"),
        ("", "others", (50,), (50.01,), "temperature_2_c 50.01 °C is above"),
        ("", "others", (0,), (-0.01,), "temperature_2_c -0.01 °C is below"),
        ("", "others", (25,), (math.nan,), "temperature_2_c reading is missing"),
        ("", "age_s", 3, 3.01, "stale"),
        ("stale_after: 8 s", "age_s", 8, 8.01, "stale"),
    ],
)
def test_a_limit_may_be_reached_but_not_passed(limits, name, inside, outside, cause, alongside):
    check = limit_check(f"{RANGES}, {limits}").check
    at_limit = check(SOUND._replace(**{name: inside}, **alongside))
    assert "max_pressure" in at_limit if alongside else not at_limit
    assert alongside or cause in check(SOUND._replace(**{name: outside}))


def test_a_one_way_station_forgives_an_offset_the_other_way():
    for without, way in (("supply", 1), ("load", -1)):
        check = limit_check(without=[without]).check
        assert not check(SOUND._replace(current_a=0.01 * way))
        assert check(SOUND._replace(current_a=0.011 * way))


def test_a_delay_counts_from_the_last_sound_reading_and_never_excuses_a_lost_one():
    check = limit_check("delay: 2 s").check
    readings = [(1, 4.4), (2.9, 4.4), (3, 4.2), (4, 4.4), (5.9, 2.4), (6, 4.4)]
    assert [bool(check(SOUND._replace(time_s=t, voltage_v=v))) for t, v in readings] == [False] * 5 + [True]
    assert limit_check("delay: 2 s").check(SOUND._replace(voltage_v=math.nan))
    assert limit_check("delay: 2 s").check(SOUND._replace(age_s=4))


def test_a_protocol_can_tighten_delay_and_staleness_but_not_loosen_them():
    loose = {"delay": "10 s", "stale_after": "60 s"}
    check = limit_check(asked=loose).check
    assert check(SOUND._replace(voltage_v=4.4)) and check(SOUND._replace(age_s=3.1))
    assert len(plan_of("Rest for 1 s", asked=loose).warnings) == 2
    tight = {"limits": "delay: 5 s, stale_after: 9 s", "asked": {"delay": "0 s", "stale_after": "1 s"}}
    check = limit_check(**tight).check
    assert check(SOUND._replace(voltage_v=4.4)) and check(SOUND._replace(age_s=1.1))
    assert not plan_of("Rest for 1 s", **tight).warnings


def test_with_no_thermocouple_the_chamber_serves_a_temperature_limit():
    hot = SOUND._replace(chamber_c=51)
    assert "(max_temperature)" in limit_check(RANGES, without=["daq"]).check(hot)
    assert not limit_check(RANGES).check(hot)
    for limits, without in ((RANGES, ["daq", "chamber"]), ("max_temperature_rate: 1 K/min", ["daq"])):
        with pytest.raises(InputError, match="no temperature sensor"):
            limit_check(limits, without=without)


@pytest.mark.parametrize(
    ("periods", "swing_a", "swing_v", "cause"),
    [(1, 5, 0.7, ""), (1, 5.2, 0, "current"), (1, 0, 0.9, "max_voltage"), (0.26, 0, 0.9, "crest"), (0.24, 0, 0.9, "")],
)
def test_the_crests_of_a_sine_are_held_to_the_limits(periods, swing_a, swing_v, cause):
    time_s = np.linspace(5, 5 + periods / 10, 500)
    sine = np.sin(2 * np.pi * 10 * time_s)
    found = limit_check().check_peaks(SOUND, Waveform(time_s, swing_a * sine, 3.5 + swing_v * sine), 10)
    assert cause in found and bool(found) == bool(cause)


@pytest.mark.parametrize(
    ("volts", "cause"),
    [(-0.22, "reverse"), (-0.21, "none is"), (0.21, "none is"), (0.22, "outside its"), (4.31, "outside its")],
)
def test_what_is_refused_before_the_start(volts, cause):
    check = limit_check(RANGES).check_before_start
    with pytest.raises(InputError, match=cause):
        check(SOUND._replace(voltage_v=volts))
    with pytest.raises(InputError, match=r"before the start.*max_temperature"):
        check(SOUND._replace(temperature_c=51))
    check(SOUND._replace(voltage_v=2.5))
    check(SOUND._replace(voltage_v=4.3))


def test_one_cell_is_not_taken_for_a_pack_but_flat_lead_acid_may_be_revived():
    pack = TYPICAL.replace("4.3 V", "43 V") + "\ncells_in_series: 10"
    with pytest.raises(InputError, match="no pack of 10"):
        limit_check(cell=pack).check_before_start(SOUND._replace(voltage_v=9.9))
    limit_check(cell=pack).check_before_start(SOUND._replace(voltage_v=10.1))
    limit_check(cell=LEAD_ACID.replace("2.6 V", "15 V") + "cells_in_series: 6").check_before_start(SOUND)
    limit_check(cell=TYPICAL.replace("2.5 V", "0 V")).check_before_start(SOUND._replace(voltage_v=0.1))


@pytest.mark.parametrize(
    ("end", "name", "start", "short", "met"),
    [
        ("temperature > 28 °C", "temperature_c", 25, 27.99, 28),
        ("temperature < 22 °C", "temperature_c", 25, 22.01, 22),
        ("pressure > 28 Pa", "pressure_pa", 25, 27.99, 28),
        ("pressure < 22 Pa", "pressure_pa", 25, 22.01, 22),
        ("voltage > 3.55 V", "voltage_v", 3.5, 3.549, 3.55),
        ("voltage < 3.45 V", "voltage_v", 3.5, 3.451, 3.45),
    ],
)
def test_an_end_is_met_by_its_own_channel_at_its_threshold(end, name, start, short, met):
    plan = plan_of(f"Rest for 40 s or until {end}")
    others = {"temperature_c": 25, "pressure_pa": 25}
    engine = play(plan, **others | {name: lambda t: start if t < 10 else short if t < 20 else met})
    assert 20 <= engine.progress.time_s <= 22
    for other in others.keys() - {name}:
        assert play(plan, **others | {other: after(10, met, 25)}).progress.time_s == 40


def test_an_end_must_last_its_debounce():
    plan = plan_of([{"step": "Rest for 40 s or until pressure > 5 Pa", "debounce": "3 s"}])
    assert play(plan, pressure_pa=lambda t: 9 * (10 <= t <= 12 or t >= 20)).progress.time_s == 23


@pytest.mark.parametrize(("volts", "end_s"), [(3.5, 10), (3.4, 30)])
def test_a_small_current_ends_a_hold_only_at_its_voltage(volts, end_s):
    plan = plan_of("Charge at 1 A to 3.5 V for 30 s or until 0.25 A")
    engine = play(plan, voltage_v=volts, current_a=after(10, 0.25, 0.26))
    assert end_s <= engine.progress.time_s <= end_s + 2


def test_a_rising_current_ends_a_hold_whichever_way_it_flows():
    plan = plan_of("Discharge at 1 A to 3.5 V for 30 s or until current > 0.5 A")
    assert 10 <= play(plan, current_a=after(10, -0.5, -0.49)).progress.time_s <= 12


@pytest.mark.parametrize("way", ["Charge", "Discharge"])
@pytest.mark.parametrize(("end", "end_s"), [("2.5 mAh", 4.5), ("10.5 mWh", 5.4)])
def test_an_end_on_a_count_lands_between_ticks(way, end, end_s):
    assert play(plan_of(f"{way} at 2 A until {end}")).progress.time_s == pytest.approx(end_s, abs=0.02)


def test_an_end_whose_reading_is_lost_for_ten_seconds_fails_the_run():
    plan = plan_of("Rest for 60 s or until pressure > 5 Pa")
    assert_outcome(play(plan, pressure_pa=lambda t: math.nan if t % 11 else 0), "")
    engine = play(plan, pressure_pa=after(5, math.nan, 0))
    assert (engine.state, engine.progress.time_s) == ("failed", 15)


@pytest.mark.parametrize(
    ("end", "per_s", "is_met"),
    [
        ("falls by 30 Pa", -1, True),
        ("falls by 30 Pa", 1, False),
        ("rises by 30 Pa", 1, True),
        ("rises by 30 Pa", -1, False),
    ],
)
def test_an_end_on_a_change_has_a_direction(end, per_s, is_met):
    engine = play(plan_of(f"Rest for 60 s or until pressure {end}"), pressure_pa=ramp(0, per_s))
    assert engine.progress.time_s == (pytest.approx(32, abs=2) if is_met else 60)
