"""Saved values and expectations, on a cell of 1 Ah."""

import math

import pytest

import labstation
from tests.support import IDEAL_CELL, run_steps, sim_station, write

TWICE = """
parameters: {current: 1 A}
steps:
  - repeat: 2
    steps:
      - step: Discharge at $current for ${cycle * 3 min}
        save: {delivered: last.charge, took: last.duration}
  - Rest for 1 s
"""


def test_each_saved_value_is_recorded_with_its_step_and_cycle():
    run = run_steps(TWICE)
    saved = run.saved
    assert list(saved.name) == ["delivered", "took"] * 2
    assert list(saved.value) == pytest.approx([0.05, 180, 0.1, 360], rel=1e-3)
    assert list(saved.unit) == ["Ah", "s"] * 2
    assert list(saved.step) == list(saved.cycle) == [1, 1, 2, 2]
    assert run.verdict == ""


def test_a_value_of_odd_units_or_none_does_not_end_the_run():
    run = run_steps("steps: [{step: Rest for 2 s, save: {odd: last.duration * 3 V * 1 V, none: last.soc * 0 / 1}}]")
    assert run.status == "completed"
    assert (run.saved.value[0], run.saved.unit[0]) == (pytest.approx(6), "in SI units")
    assert run.saved.value[1] == 0 or math.isnan(run.saved.value[1])


@pytest.mark.parametrize(
    ("text", "verdict"),
    [
        (TWICE + "expect: delivered > 0.09 Ah", "pass"),
        (TWICE + "expect: [delivered > 0.09 Ah, took < 5 min]", "fail"),
        (TWICE + "  - End test\n  - Rest for 1 h\nexpect: delivered > 0.11 Ah", "fail"),
        (TWICE.replace("save:", "expect: last.charge > 0.07 Ah\n        save:"), "fail"),
        (TWICE + "  - Discharge at 2 A for 10 h\nexpect: delivered > 0.09 Ah", "undecided"),
        ("steps: [{step: Rest for 1 s, expect: last.voltage > 3 V}, Discharge at 2 A for 10 h]", "undecided"),
        ("steps: [{step: Rest for 1 s then end, save: {v: last.voltage}}]\nexpect: v > 3 V", "undecided"),
    ],
)
def test_the_verdict_follows_from_what_was_expected(text, verdict):
    assert run_steps(text).verdict == verdict


@pytest.mark.parametrize(
    ("condition", "cause"),
    [("deliverd > 1 Ah", "delivered"), ("delivered > 3 V", "voltage"), ("took", "not a condition")],
)
def test_an_expectation_that_cannot_be_judged_is_refused_before_the_run(condition, cause):
    with pytest.raises(labstation.InputError, match=f"(?s)line 8.*{cause}"):
        run_steps(f"{TWICE}expect: {condition}")


def test_the_report_and_a_campaign_show_them():
    write("twice.yaml", TWICE + "expect: delivered > 0.15 Ah")
    names = f"protocol: twice.yaml, station: {sim_station()}, cell: {write('ideal.yaml', IDEAL_CELL)}"
    plan = write("plan.yaml", f"runs: [{{{names}, sweep: {{current: [1 A, 2 A]}}}}]")
    campaign = labstation.campaign(plan, out="campaign")
    assert list(campaign.summary.verdict) == ["fail", "pass"]
    assert list(campaign.summary["saved.delivered / Ah"]) == pytest.approx([0.1, 0.2], rel=1e-3)
    page = labstation.report(campaign.recordings[0], out="report.html", analyses=[]).read_text("utf-8")
    assert "<dd>Fail</dd>" in page
    assert "Expectation unmet: delivered &gt; 0.15 Ah (delivered = 0.1" in page
    assert "Saved values" in page
