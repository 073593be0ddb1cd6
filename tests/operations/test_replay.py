import os
from functools import partial
from pathlib import Path

import distributed
import numpy as np
import pandas as pd
import pytest

import labstation
from labstation.runtime.parallel import on_every_core
from tests.support import IDEAL_CELL, cli, run_steps, shared_data, write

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


def discharge_file(name, amperes):
    rows = "".join(f"{second},{-amperes},{3.9 - second / 1e4}\n" for second in range(361))
    return write(name, "time_s,current_a,voltage_v\n" + rows)


def test_estimators_are_scored_against_counting_from_a_stated_start():
    cell, file = write("ideal.yaml", IDEAL_CELL), discharge_file("a.csv", 1)
    arguments = ("--cell", cell, "--estimator", "coulomb", "--initial-soc", 0.8, "--true-soc", 0.85)
    outcome = cli("replay", file, *arguments, "--plots", "plots")
    assert outcome.out.splitlines()[3].split()[:5] == ["coulomb", "80.0%", "70.0%", "5.00", "5.00"]
    assert len(list(Path("plots").glob("*.svg"))) == 2


@pytest.fixture
def scheduler(request):
    if not request.param:
        yield None
        return
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster.scheduler_address


@pytest.mark.parametrize("scheduler", [False, True], ids=["cores", "cluster"], indirect=True)
def test_one_bad_file_does_not_end_a_batch(scheduler):
    files = [discharge_file("a.csv", 1), write("bad.csv", "no table"), discharge_file("b.csv", 2), "missing.csv"]
    first, bad, second, missing = labstation.replay(
        files, write("ideal.yaml", IDEAL_CELL), estimators=["coulomb"], initial_soc=1, out="out", scheduler=scheduler
    )
    assert [run.estimates["coulomb"].soc.iloc[-1] for run in (first, second)] == pytest.approx([0.9, 0.8])
    assert "bad.csv" in str(bad)
    assert isinstance(missing, labstation.InputError)
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.h5", "b.h5"]


def test_a_worker_that_dies_costs_only_its_own_job():
    answers = list(on_every_core([partial(abs, -1), partial(os._exit, 1), partial(abs, -2)]))
    assert (answers[0], answers[2]) == (1, 2)
    assert "worker failed" in str(answers[1])
