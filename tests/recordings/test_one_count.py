"""Every command counts a log's charge alike. The right values are worked out by hand from the steps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import labstation
from labstation.core.charge import RunningCharge, passed
from tests.support import IDEAL_CELL, run_steps, write


def log_of(*spans, counter=None):
    """Each span is a first and a last time, a period and a current."""
    rows = [(t, a, 3.5 + a / 10) for first, last, period, a in spans for t in np.arange(first, last + 1, period)]
    frame = pd.DataFrame(rows, columns=["time_s", "current_a", "voltage_v"])
    frame.assign(**({"ah": counter(frame.time_s)} if counter else {})).to_csv("log.csv", index=False)
    return "log.csv"


@pytest.mark.parametrize(
    ("spans", "counter", "ah"),
    [
        # Rows at the end of each step, and rests that are logged far less often.
        (
            [(0, 240, 120, 0), (270, 1140, 30, -1), (1740, 2340, 600, 0), (2370, 3240, 30, -1), (3840, 3840, 1, 0)],
            None,
            0.5,
        ),
        # The first row of the discharge comes at its start, long after the last of the rest.
        ([(0, 600, 600, 0), (1210, 3000, 10, -1), (3010, 3100, 10, 0)], None, 0.5),
        # An hour is missing from a steady discharge.
        ([(0, 60, 10, 0), (70, 960, 10, -0.5), (4560, 5460, 10, -0.5), (5470, 5500, 10, 0)], None, 0.75),
        # The current is another after the gap, so only the lesser is certain.
        ([(0, 60, 10, 0), (70, 960, 10, -0.5), (4560, 5460, 10, -0.3), (5470, 5500, 10, 0)], None, 0.5),
        # A counter has seen the discharge that a gap hides.
        (
            [(0, 60, 10, 0), (70, 960, 10, -1), (970, 1000, 10, 0), (4600, 4700, 10, 0)],
            lambda t: -np.interp(t, [60, 960, 1000, 4600], [0, 0.25, 0.25, 0.75]),
            0.75,
        ),
    ],
)
def test_steps_gaps_and_counters_give_one_figure_everywhere(spans, counter, ah):
    file, cell = log_of(*spans, counter=counter), write("ideal.yaml", IDEAL_CELL)
    run = labstation.open(file)
    soc = labstation.replay(file, cell, estimators=["coulomb:plain"], initial_soc=1).estimates["coulomb:plain"].soc
    figures = [
        -run.samples.ah.iloc[-1],
        -run.steps.ah.sum(),
        run.cycles.discharge_ah.sum(),
        labstation.analyze("capacity", file)["capacity_ah"],
        pd.read_csv(labstation.export(file, "log.cycles.csv")).discharge_ah.sum(),
        1 - soc.iloc[-1],
    ]
    assert figures == approx([ah] * 6, rel=1e-6)


def test_the_engine_counts_each_way_through_a_profile_that_reverses_at_every_tick():
    write("regen.csv", "time_s,current_a\n" + "".join(f"{t},{(-4, 1)[t % 2]}\n" for t in range(13)))
    last = run_steps(["Follow profile regen.csv"]).samples.iloc[-1]
    assert (3600 * last.charge_ah, 3600 * last.discharge_ah) == approx((6, 24))


def test_the_table_of_cycles_is_the_same_in_python_analysis_and_export():
    cycle = ["Charge at 1 A for 6 min", "Rest for 1 min", "Discharge at 0.5 A for 12 min"]
    run = run_steps(f"steps: [{{repeat: 3, steps: [{', '.join(cycle)}]}}]", out="run.h5")
    cycles = run.cycles.drop(columns="flag")
    assert (cycles.cycle.tolist(), cycles.charge_ah.tolist()) == ([1, 2, 3], approx([0.1] * 3, rel=1e-4))
    assert cycles.coulombic_efficiency.tolist() == approx([1] * 3, rel=1e-4)
    for other in (labstation.analyze("capacity", run)["cycles"], pd.read_csv(labstation.export(run, "x.cycles.csv"))):
        pd.testing.assert_frame_equal(other[cycles.columns], cycles)


def test_a_file_that_marks_no_steps_has_them_found_from_its_current():
    run = labstation.open(log_of((0, 60, 10, 0), (70, 420, 10, -1), (430, 480, 10, 0), (490, 840, 10, 0.5)))
    assert run.steps.text.tolist() == ["Rest", "Discharge at 1 A", "Rest", "Charge at 0.5 A"]
    assert run.steps.ah.tolist() == approx([0, -0.1, 0, 0.05])
    assert run.samples.groupby("step").size().tolist() == [7, 36, 6, 36]


@given(
    st.lists(st.tuples(st.sampled_from([0, 0.1, 1, 30, 2000]), st.sampled_from([0, -2, -1.9, 1, np.nan])), min_size=2),
    st.integers(1, 5),
)
def test_a_log_in_blocks_sums_to_the_same(rows, size):
    intervals_s, current_a = np.array(rows).T
    time_s, known, running = np.cumsum(intervals_s), np.isfinite(current_a), RunningCharge()
    totals = [running.add(time_s[at : at + size], current_a[at : at + size]) for at in range(0, len(rows), size)]
    assert totals[-1][-1] == approx(passed(time_s[known], current_a[known], is_start=True).ah.sum(), abs=1e-12)
