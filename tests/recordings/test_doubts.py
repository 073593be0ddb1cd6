"""What a recording cannot vouch for is flagged wherever it is shown."""

import numpy as np
import pandas as pd

import labstation
from labstation.recordings.memory_store import MemoryStore
from labstation.recordings.records import Event, StepRecord
from labstation.reports.timeline import timeline
from tests.recordings.test_one_count import log_of


def crashed():
    """Three cycles of 600 s each way. In the second, nobody watched the charge from 1500 to 1700 s."""
    time_s = np.r_[0.001, np.arange(10.0, 1501, 10), np.arange(1700.0, 3601, 10)]
    step = np.ceil(time_s / 600)
    current_a = np.where(step % 2, 1.0, -1.0)
    table = {"time_s": time_s, "current_a": current_a, "voltage_v": 3.5 + current_a / 10, "cycle": np.ceil(step / 2)}
    steps = [StepRecord(n + 1, n // 2 + 1, "", "", "current", 600 * n, 600 * (n + 1), "time") for n in range(6)]
    events = [
        Event(1500, "unwatched", "the run died with the supply on"),
        Event(900, "chamber", "the chamber is 9 K off"),
    ]
    return labstation.Recording(MemoryStore(table, step_records=steps, event_records=events))


def test_the_step_and_cycle_that_were_not_watched_are_flagged_everywhere():
    run = crashed()
    for table, flagged in ((run.steps, 2), (run.cycles, 1), (pd.read_csv(labstation.export(run, "x.cycles.csv")), 1)):
        assert np.flatnonzero(table.flag.fillna("").str.contains("unwatched")).tolist() == [flagged]
    assert run.cycles.coulombic_efficiency.isna().tolist() == [False, True, False]
    flags = " ".join(labstation.analyze("capacity", run).flags)
    assert "After 25 min 00 s, current may have flowed unwatched" in flags and "9 K off" in flags
    assert "unwatched" in labstation.analyze("aging", run)["cycles"].set_aside[1]
    assert "unwatched" in labstation.report(run, "run.html").read_text(encoding="utf-8")


def test_a_plot_breaks_where_nothing_was_seen():
    line = timeline(crashed()._store)[1].series[0]
    (gap,) = np.flatnonzero(np.isnan(line.y))
    assert (60 * line.x[[gap - 1, gap + 1]]).round().tolist() == [1500, 1700]


def test_a_gap_in_a_cyclers_log_is_named_where_the_current_changed_in_it():
    spans = (0, 600, 10, 1), (610, 1200, 10, -1), (4200, 4800, 10, 0)
    assert "a gap in the log" in " ".join(labstation.analyze("capacity", log_of(*spans)).flags)
    spans = (0, 600, 10, 1), (610, 1200, 10, -1), (4200, 4800, 10, -1)
    assert labstation.open(log_of(*spans)).cycles.flag.tolist() == [""]
