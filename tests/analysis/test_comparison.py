import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labstation.analysis.comparison import Comparison
from labstation.analysis.decimation import BUCKETS, Extremes


@pytest.mark.parametrize("pieces", [1, 7])
def test_scores_of_an_error_that_decays(pieces):
    time_s = np.arange(3001.0)
    comparison = Comparison(["a"], 0, 3000, "known")
    for part in np.array_split(time_s, pieces):
        comparison.add({"time_s": part, "a/soc": 0.5 + 0.2 * np.exp(-part / 300)}, np.full_like(part, 0.5))
    score = comparison.result({"a": 3.001})["estimators"].iloc[0]
    assert score.worst_soc == pytest.approx(0.2 * np.exp(-2))
    assert score.rms_soc == pytest.approx(0.2 * np.exp(-2) * np.sqrt(150 / 2400), rel=0.01)
    assert score.converged_s == np.ceil(300 * np.log(10))
    assert score.cost_s == pytest.approx(1e-3)


@given(st.integers(0, 49_999), st.sampled_from([-9.0, 9.0]))
def test_thinning_keeps_a_one_sample_spike_at_its_time(where, height):
    time_s = np.arange(50_000.0)
    values = np.sin(time_s / 999)
    values[where] = height
    extremes = Extremes(0, time_s[-1])
    for part in np.array_split(np.arange(50_000), 3):
        extremes.add(time_s[part], values[part])
    kept_s, kept = extremes.line()
    assert len(kept) <= 4 * BUCKETS
    assert set(kept_s[kept == height]) == {where}
