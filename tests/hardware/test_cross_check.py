import pytest

from labstation.core.sample import Setpoint
from labstation.hardware.cross_check import CurrentCheck
from labstation.hardware.roles import BenchTrip


def watch(setpoint, current_a, voltage_v, seconds=10):
    check = CurrentCheck(0.1, is_bidirectional=False)
    check.command(setpoint, 0.0)
    for time_s in range(1, seconds):
        check.check(current_a, voltage_v, time_s, floor_a=0.05, leads_ohm=0.0)


@pytest.mark.parametrize(
    ("setpoint", "current_a", "voltage_v"),
    [
        (Setpoint(10, 4.2), 9.7, 3.8),
        (Setpoint(10, 4.2), 2.0, 4.19),
        (Setpoint(-10, 3.0, True), -0.1, 3.0),
        (Setpoint(-1.1, 3.0, sine_a=1.0, sine_hz=0.001), -2.1, 3.6),
        (Setpoint(0, 0), 0.04, 3.6),
    ],
)
def test_what_an_obedient_output_gives_passes(setpoint, current_a, voltage_v):
    assert watch(setpoint, current_a, voltage_v) is None


@pytest.mark.parametrize(
    ("setpoint", "current_a", "words"),
    [
        (Setpoint(10, 4.2), -10, "reversed"),
        (Setpoint(10, 4.2, True), -3, "reversed"),
        (Setpoint(-10, 3.0), 0, "fuse"),
        (Setpoint(10, 4.2), 12, "shunt's value"),
        (Setpoint(0, 0), -1, "current still flows"),
    ],
)
def test_a_wrong_current_trips_once_it_persists(setpoint, current_a, words):
    watch(setpoint, current_a, 3.7, seconds=3)
    with pytest.raises(BenchTrip, match=words):
        watch(setpoint, current_a, 3.7)


def test_a_profile_that_the_readings_lag_passes():
    check, amperes = CurrentCheck(0.1, is_bidirectional=False), [5, -20, 1, -3, 18, -9] * 20
    for tick in range(1, len(amperes)):
        check.command(Setpoint(amperes[tick], 4.2 if amperes[tick] > 0 else 2.5), tick / 10)
        check.check((amperes[tick] + amperes[tick - 1]) / 2, 3.7, (tick + 1) / 10, 0.05, 0.0)
    with pytest.raises(BenchTrip):
        for time_s in range(20, 25):
            check.check(0.0, 3.7, time_s, 0.05, 0.0)
