import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labstation.dashboard.plots import trace as traces
from labstation.dashboard.plots import views
from labstation.dashboard.plots.trace import Trace
from labstation.recordings.cycles import cycle_table
from labstation.recordings.memory_store import MemoryStore


def trace_of(pieces=1, **columns):
    trace = Trace(list(columns))
    for part in zip(*(np.array_split(np.asarray(values, float), pieces) for values in columns.values()), strict=True):
        trace.append(dict(zip(columns, part, strict=True)))
    return trace


@given(st.integers(1, 9000), st.integers(1, 12), st.integers(1, 80), st.integers(0, 2**31), st.booleans())
def test_each_group_has_the_extremes_of_its_own_rows(rows, pieces, pixels, seed, by_time):
    random = np.random.default_rng(seed)
    time_s = np.cumsum(random.choice([0, 0.01, 1, 500], rows, p=[0.1, 0.6, 0.295, 0.005]))
    values = np.where(random.random(rows) < 0.05, np.nan, random.integers(-999, 999, rows))
    start = int(random.integers(rows))
    stop = int(random.integers(start, rows)) + 1
    trace, span_s = trace_of(pieces, time_s=time_s, v=values), time_s[stop - 1] - time_s[start] + 1
    cover = trace.cover(start, stop, pixels, span_s if by_time else None)
    groups = [values[first : last + 1] for first, last in zip(cover.first, cover.last, strict=True)]
    np.testing.assert_array_equal(np.concatenate(groups), values[start:stop])
    low, high = trace.extremes("v", cover)
    np.testing.assert_array_equal(low, [np.fmin.reduce(group) for group in groups])
    np.testing.assert_array_equal(high, [np.fmax.reduce(group) for group in groups])
    assert len(groups) <= pixels + 2
    if by_time:
        assert (time_s[cover.last] - time_s[cover.first]).max() <= 2.001 * span_s / pixels


@pytest.mark.parametrize("height", [5.0, -5.0])
def test_a_spike_of_one_sample_is_drawn_at_every_zoom(height, monkeypatch):
    monkeypatch.setattr(traces, "_MOST_IN_MEMORY", 100_000)
    rows, spike = 700_001, 345_677
    values = np.sin(np.arange(rows) / 999)
    values[spike] = height
    trace = trace_of(9, time_s=np.arange(rows), v=values)
    for reach in 2 ** np.arange(21):
        start, stop = max(spike - reach, 0), min(spike + reach, rows)
        at, drawn = trace.outline("v", trace.cover(start, stop, 800, stop - start))
        assert len(drawn) <= 4 * 802
        assert np.abs(at[drawn == height] - spike).min() <= (stop - start) / 800 + 1


def test_missing_and_falling_times_do_not_disorder_the_rows():
    trace = trace_of(2, time_s=[np.nan, 1, 3, 2, np.inf, 7], v=[1, 2, np.inf, 1e300, 5, 6])
    assert trace.time_s.tolist() == [0, 1, 3, 3, 3, 7]
    assert trace.peak("v") == 6


def test_cycles_show_what_each_one_passed():
    current_a = np.concatenate([np.repeat([1.0, -1.0], [100, rows]) for rows in (90, 80, 70)])
    columns = {
        "time_s": 36.0 * np.arange(len(current_a)),
        "current_a": current_a,
        "voltage_v": 3.5 + current_a / 10,
        "cycle": np.repeat([1.0, 2, 3], [190, 180, 170]),
        "ah": np.cumsum(current_a) / 100,
    }
    trace = trace_of(4, **columns)
    trace.cycles = cycle_table(MemoryStore(columns))
    curves, totals = views.by_cycle({"this": (trace, trace.rows)})
    assert [series.label for series in curves.series] == ["cycle 1", "cycle 2", "cycle 3"]
    assert totals.series[0].y == pytest.approx([0.9, 0.8, 0.7], abs=1e-5)
    assert views.by_cycle({"this": (trace, 500)})[1].series[0].x.tolist() == [1, 2]
