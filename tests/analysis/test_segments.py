import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from labstation.recordings import segments
from labstation.recordings.recording import store_of
from labstation.recordings.segments import Log
from tests.analysis.made_up import recording, staircase


@given(
    st.lists(st.tuples(st.integers(3, 40), st.sampled_from([-2, -0.5, 0.5, 1])), min_size=1, max_size=8),
    st.integers(7, 99),
)
def test_pulses_are_found_through_noise_wherever_the_blocks_end(pulses, block_rows):
    time_s, current_a = staircase([step for pulse in pulses for step in ((30, 0), pulse)])
    current_a += np.random.default_rng(1).normal(1e-3, 5e-4, len(time_s))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(segments, "_BLOCK_ROWS", block_rows)
        log = Log(store_of(recording(time_s=time_s, current_a=current_a, voltage_v=time_s * 0 + 4)), "a test")
    found = [(pulse.drive.duration_s, pulse.drive.ah * 3600 / pulse.drive.duration_s) for pulse in log.pulses()]
    assert np.array(found) == pytest.approx(np.array(pulses), abs=0.005)


def test_a_pulse_after_a_sparsely_logged_rest_does_not_start_at_the_rests_last_row():
    time_s = [0, 60, 120, 150.1, 150.2, 150.3, 150.4, 150.5]
    log = Log(store_of(recording(time_s=time_s, current_a=[0, 0, 0, -1, -1, -1, -1, 0], voltage_v=[4] * 8)), "a test")
    assert next(log.pulses()).drive.duration_s == pytest.approx(0.4)
