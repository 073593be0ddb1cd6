import json
import os
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

import labstation
from labstation import InputError
from labstation.core.states import State
from labstation.operations import control
from tests.operations.breaking import interrupted, posix_only
from tests.support import IDEAL_CELL, ROOT, cli, sim_station, wait_until, write


@pytest.fixture
def going():
    """Starts runs on threads of this process, which is quicker than processes of their own."""
    station, cell = sim_station(), write("ideal.yaml", IDEAL_CELL)
    with ThreadPoolExecutor() as pool:

        def start(steps, out="run.h5"):
            future = pool.submit(labstation.run, steps, station, cell, out=out, speed=5, estimators=["coulomb"])
            wait_until(lambda: labstation.status(out)["step"])
            return future

        yield start
        for run in labstation.runs():
            if State(run["state"]).is_going:
                labstation.stop(run["path"])


def test_the_only_run_is_steered_from_any_folder_without_naming_it(going, monkeypatch):
    future = going(["Discharge at 1 A for 20 min", "Rest for 1 h"], Path("run.h5").resolve())
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert "run.h5: running, step 1: Discharge at 1 A" in cli("status").out
    assert "paused" in cli("pause").out
    paused_s = labstation.status()[0]["time_s"]
    wait_until(lambda: labstation.runs()[0]["time_s"] > paused_s + 2)
    assert [cli(*words).status for words in (["pause"], ["note", "smells fine"], ["continue"])] == [0, 0, 0]
    assert "does not apply now" in cli("continue").err
    assert "step 2: Rest" in cli("skip").out
    assert json.loads(cli("status", "--json").out)[0]["step"] == 2
    assert cli("stop").status == 0

    run = future.result()
    events = run.events.set_index("kind")
    in_pause = run.samples[run.samples.time_s.between(events.time_s["pause"], events.time_s["continue"], "neither")]
    assert (run.status, events.message["note"]) == ("stopped", "smells fine")
    assert len(in_pause) >= 2 and (in_pause.current_a == 0).all()
    assert (cli("stop").status, cli("stop", run.path).status, labstation.runs()) == (2, 2, [])


def test_with_several_runs_one_must_be_named_but_an_emergency_stops_all(going):
    futures = [going(["Discharge at 1 A for 20 min"], name) for name in ("a.h5", "b.h5")]
    outcome = cli("stop")
    assert (outcome.status, "a.h5" in outcome.err, "b.h5" in outcome.err) == (2, True, True)
    assert "still going" in cli("recover", "a.h5").err
    assert cli("stop", "--now").status == 0
    assert [future.result().attributes["reason"] for future in futures] == ["emergency stop"] * 2


def test_a_manual_step_goes_through_the_limits(going):
    going(["Wait for the operator"])
    with pytest.raises(InputError, match="refused"):
        control.do("run.h5", "Charge at 50 A for 1 min")
    control.do("run.h5", "Charge at 2 A for 10 min")
    assert wait_until(lambda: labstation.status("run.h5")["current_a"]) == 2


@posix_only
def test_no_other_user_can_reach_a_run(going, monkeypatch):
    going(["Rest for 1 h"])
    assert stat.S_IMODE(os.stat("run.h5.journal").st_mode) == 0o700

    def forbidden(_):
        raise PermissionError

    with monkeypatch.context() as patch:
        patch.setattr(os, "listdir", forbidden)
        outcomes = [cli(command, "run.h5") for command in ("status", "pause", "skip", "stop", "resume", "recover")]
    assert all(outcome.status == 2 and "another user" in outcome.err for outcome in outcomes)


def test_status_lists_interrupted_runs_without_loading_numpy():
    interrupted(["Rest for 1 min"], 20, "journal.h5")
    labstation.recover(interrupted(["Rest for 1 min"], 20, "file.h5"))
    code = "import sys, labstation.cli.app as a\ntry: a.main(['status'])\nfinally: print('numpy' in sys.modules)"
    out = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": str(ROOT)}, text=True)
    assert (out.count(".h5: interrupted"), out.split()[-1]) == (2, "False")
    Path("file.h5").unlink()
    assert cli("status", "journal.h5", "--forget").status == 0
    assert labstation.runs() == []


def test_a_script_starts_follows_and_stops_a_run_in_another_process():
    steps = ["Discharge at 1C for 2 s", "Rest for 1 h"]
    with labstation.start(steps, "sim", "nmc-18650", speed=20, estimators=["coulomb"], sample="A1") as live:
        assert live.status()["pid"] != os.getpid()
        with pytest.raises(TimeoutError):
            live.wait(0.01)
        frames = []
        for frame in live.follow():
            frames.append(frame)
            if frame.step.iloc[-1] == 2:
                live.stop()
    run = live.wait()
    assert (run.status, run.attributes["sample"]) == ("stopped", "A1")
    assert pd.concat(frames)[run.samples.columns].equals(run.samples)


def test_start_makes_the_refusals_that_need_the_bench():
    station = sim_station("faults: [{at: 0 s, voltage: -3.7 V}]")
    with pytest.raises(InputError, match="connected in reverse"):
        labstation.start(["Rest for 1 s"], station, "nmc-18650", out="run.h5")
    assert not list(Path().glob("run.h5*"))
