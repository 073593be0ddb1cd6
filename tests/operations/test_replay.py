import numpy as np
import pandas as pd
import pytest

import labstation
from tests.support import run_steps, shared_data, write

US06 = "cells/panasonic_18650pf/drive_us06_25c.csv"


def test_counting_follows_the_cyclers_own_counter_without_reading_it():
    measured = pd.read_csv(shared_data(US06))
    measured.drop(columns="ah").to_csv("hidden.csv", index=False)
    soc = labstation.replay("hidden.csv", "nmc-18650", estimators=["coulomb"], initial_soc=1).estimates["coulomb"].soc
    assert np.abs(soc - (1 + measured.ah / 2.9)).max() < 0.003


def test_a_measured_current_runs_as_a_profile():
    path = shared_data(US06)
    run = run_steps([f'Follow profile "{path}" scaled by 0.25'], "sim", "nmc-18650", sim_soc=0.8)
    assert run.status == "completed"
    assert run.samples.ah.iloc[-1] == pytest.approx(0.25 * pd.read_csv(path).ah.iloc[-1], rel=0.005)


def test_replay_gives_the_live_estimates_again():
    live = run_steps(["Discharge at 1C for 5 min", "Rest for 1 min", "Charge at 5 W for 2 min"], "sim", "nmc-18650")
    again = labstation.replay(live.path, "nmc-18650", out="again.h5")
    for name, estimates in live.estimates.items():
        pd.testing.assert_frame_equal(again.estimates[name], estimates, check_exact=True)


def test_a_file_without_current_says_so():
    with pytest.raises(labstation.InputError, match="current"):
        labstation.replay(write("x.csv", "time_s,voltage_v\n0,4\n1,4\n"), "nmc-18650")
