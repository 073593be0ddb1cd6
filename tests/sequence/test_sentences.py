"""The expected meanings are those that PyBaMM 26.12 gives the same strings, in our sign."""

import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from labstation.core.errors import InputError
from labstation.sequence.sentences import parse_step
from labstation.sequence.steps import Then, Watched

CAPACITY_AH = 2.0
DAY = 86400


@pytest.mark.parametrize(
    ("text", "mode", "direction", "value", "duration_s", "end"),
    [
        ("Discharge at 2C for 12 minutes", "current", -1, 4, 720, None),
        ("Charge at 0.7 C for 1.5 hours", "current", 1, 1.4, 5400, None),
        ("Discharge at C/25 until 2.8 V", "current", -1, 0.08, 180000, ("voltage", False, 2.8)),
        ("Charge at C/4 for 5 h or until 4.15 V", "current", 1, 0.5, 18000, ("voltage", True, 4.15)),
        ("Discharge at 3.2 A for 18 s", "current", -1, 3.2, 18, None),
        ("Charge at 750mA for 40 min", "current", 1, 0.75, 2400, None),
        ("Discharge at 2e-2 A for 1e3 sec", "current", -1, 0.02, 1000, None),
        ("Discharge at 6 W until 3.1V", "power", -1, 6, DAY, ("voltage", False, 3.1)),
        ("Charge at 900 mW for 2 hr", "power", 1, 0.9, 7200, None),
        ("Discharge at 4.7 Ohm for 25 m", "resistance", -1, 4.7, 1500, None),
        ("Discharge at 330 mOhm for 5 seconds", "resistance", -1, 0.33, 5, None),
        ("Hold at 4.15 V until C/40", "voltage", 0, 4.15, DAY, ("current", False, 0.05)),
        ("Hold at 3650 mV until 25 mA", "voltage", 0, 3.65, DAY, ("current", False, 0.025)),
        ("Hold at 4.15 V for 90 minutes or until 0.02C", "voltage", 0, 4.15, 5400, ("current", False, 0.04)),
        ("Rest for 45 minutes", "rest", 0, 0, 2700, None),
        ("Rest for 4 hours (30 second period)", "rest", 0, 0, 14400, None),
        ("Discharge at 5C for 10 s or until 2.6 V (0.01 s period)", "current", -1, 10, 10, ("voltage", False, 2.6)),
        ("Charge at 2 A for 1 hour until 4.1 V", "current", 1, 2, 3600, ("voltage", True, 4.1)),
        ("Rest for 3 hours or until > 3.3 V", "rest", 0, 0, 10800, ("voltage", True, 3.3)),
        ("Rest until <4.05 V", "rest", 0, 0, DAY, ("voltage", False, 4.05)),
        ("Hold at 4.1 V until > -0.1 A", "voltage", 0, 4.1, DAY, ("signed current", False, 0.1)),
        ("Charge at 4.15 V until 80 mA", "voltage", 1, 4.15, DAY, ("current", False, 0.08)),
        ("DISCHARGE AT 50 uA FOR 2 days", "current", -1, 50e-6, 2 * DAY, None),
        ("rest for 1 h 30 min", "rest", 0, 0, 5400, None),
    ],
)
def test_strings_mean_what_they_mean_in_pybamm(text, mode, direction, value, duration_s, end):
    step = parse_step(text, CAPACITY_AH)
    assert (step.mode, step.direction, step.duration_s) == (mode, direction, pytest.approx(duration_s))
    assert (step.voltage_v if mode == "voltage" else step.level) == pytest.approx(value)
    others = [(e.watched, e.rising, e.threshold) for e in step.ends if e.watched is not Watched.TIME]
    assert others == ([end] if end else [])


def test_a_period_in_brackets_is_read():
    assert parse_step("Rest for 4 hours (30 second period)", 1).period_s == 30


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("Hold at 1.5 A for 30 s", "which way"),
        ("Discharge at -1 A for 30 s", "reverse its direction"),
        ("Charge at 10 Ohm for 30 s", "only discharge"),
        ("Rest until 3.4 V", "rise or fall"),
        ("Hold at 4.1 V until > C/20", "ignores the operator"),
        ("Charge at 1 A until 50 mA", "can never end"),
        ("Discharge at Cx2 for 5 min", "known unit"),
        ("Resting for 5 min", "Did you mean 'rest'"),
        ("Charge at 1C", "never ends"),
        ("Rest for 0 s", "above zero"),
        ("Discharge at C/0 for 1 hour", "divides by zero"),
        ("Charge at 1C for 1 hour at 35oC", "Set chamber"),
    ],
)
def test_traps_are_refused_with_the_reason(text, reason):
    with pytest.raises(InputError, match=reason):
        parse_step(text, CAPACITY_AH)


def test_each_end_has_its_own_destination():
    step = parse_step("Discharge at 1C for 1 h or until 3 V then exit loop or until temperature > 45 °C then end", 1)
    assert [end.then for end in step.ends] == [Then.NEXT, Then.EXIT_LOOP, Then.END]


def test_an_operators_message_is_not_read_as_the_language():
    assert parse_step('Wait for the operator "Rest until 3 V"', 1).subject == "Rest until 3 V"


WORDS = "Charge Discharge Hold Rest at for until or to then end > < 1C C/0 -1 4.2 V A W h s % ( ) period soc".split()  # noqa: SIM905


@given(
    st.sampled_from(["Charge at", "Hold at", "Rest", "Discharge at 1C"]), st.lists(st.sampled_from(WORDS), max_size=8)
)
def test_a_sentence_is_refused_or_has_a_finite_length(opening, words):
    with contextlib.suppress(InputError):
        assert 0 < parse_step(" ".join([opening, *words]), 1).duration_s < float("inf")
