import json
import time
from pathlib import Path

import h5py
import numpy as np
import pytest

import labstation
from labstation import InputError
from labstation.engine.commands import Command
from labstation.recordings.hdf5 import writer as hdf5_writer
from labstation.recordings.journal import writer as journal
from labstation.runtime import reopening, session
from tests.operations.breaking import Killed, interrupted, killed_at
from tests.support import cli, run_steps, sim_station

PROTOCOL = """
steps:
  - step: Discharge at 2 A for 0.02 Ah
    save: {taken: last.charge}
  - repeat: 3
    steps:
      - Charge at 1 A for 20 s
      - Rest for 10 s
  - Discharge at 1 A until ${taken / 2}
"""


def edit_setup(path, name, change):
    with h5py.File(path, "r+") as file:
        value = json.loads(file["setup"][name].asstr()[()])
        change(value)
        del file["setup"][name]
        file["setup"][name] = json.dumps(value)


def commanded(monkeypatch, *commands_at_s):
    """Give each command once the run has reached its time."""
    waiting, tick = list(commands_at_s), session.Engine.tick

    def ticking(engine, sample, command=None):
        if waiting and sample.time_s >= waiting[0][1] and not command and not engine._coarse:
            command = Command(waiting.pop(0)[0])
        return tick(engine, sample, command)

    monkeypatch.setattr(session.Engine, "tick", ticking)


@pytest.mark.parametrize("is_recovered", [False, True])
@pytest.mark.parametrize("kill_s", [0, 20, 80, 150])
def test_a_resumed_run_does_what_an_unbroken_one_does(kill_s, is_recovered):
    whole = run_steps(PROTOCOL, out="whole.h5")
    before = labstation.open(interrupted(PROTOCOL, kill_s)).samples
    if is_recovered:
        labstation.recover("run.h5")
    Path("protocol.yaml").unlink()
    run = labstation.resume("run.h5")

    samples, steps = run.samples, run.steps
    assert run.status == "completed"
    assert samples[: len(before)].equals(before)
    assert (np.diff(samples.time_s) > 0).all()
    assert steps[["step", "cycle", "mode", "ended_by"]].equals(whole.steps[["step", "cycle", "mode", "ended_by"]])
    assert steps.ah.tolist() == pytest.approx([-0.02, *[20 / 3600, 0] * 3, -0.01], abs=2e-5)
    assert samples.true_soc.iloc[-1] == pytest.approx(0.5 - 0.03 + 60 / 3600, abs=2e-5)
    assert run.estimates["ekf"].soc.iloc[-1] == pytest.approx(whole.estimates["ekf"].soc.iloc[-1], abs=5e-4)
    assert run.events.kind.tolist().count("gap") == 1
    assert (labstation.runs(), list(Path().glob("*.journal"))) == ([], [])


def test_an_estimator_keeps_its_state_and_does_not_guess_afresh():
    interrupted(["Discharge at 1 A for 72 s"], 40, initial_soc=0.9)
    assert labstation.resume("run.h5").estimates["coulomb"].soc.iloc[-1] == pytest.approx(0.88, abs=1e-4)


def test_a_stopped_run_is_resumed_from_the_command_line(monkeypatch):
    commanded(monkeypatch, ("stop", 30))
    assert run_steps(["Rest for 2 s", "Charge at 1 A for 72 s"], out="run.h5", sample="A1").status == "stopped"
    outcome = cli("resume", "run.h5")
    assert (outcome.status, "step 1:" in outcome.out, "gap: resumed" in outcome.out) == (0, False, True)
    run = labstation.open("run.h5")
    assert (run.steps.ah[1], run.attributes["sample"]) == (pytest.approx(0.02, rel=1e-3), "A1")
    assert cli("resume", "run.h5").status == 2


def test_a_trip_is_resumed_only_with_the_flag():
    station = sim_station("noise: 0, faults: [{at: 5 s, duration: 10 ms, voltage: 4.5 V}]")
    assert run_steps(["Charge at 1 A for 36 s"], station, out="run.h5").status == "tripped"
    before = Path("run.h5").read_bytes()
    outcome = cli("resume", "run.h5")
    assert (outcome.status, "--after-trip" in outcome.err) == (2, True)
    assert (Path("run.h5").read_bytes(), Path("run.h5.journal").exists()) == (before, False)
    assert cli("resume", "run.h5", "--after-trip").status == 0
    assert labstation.open("run.h5").steps.ah[0] == pytest.approx(0.01, rel=1e-2)


def test_other_instruments_are_refused_but_new_firmware_is_not():
    labstation.recover(interrupted(PROTOCOL, 50))
    edit_setup("run.h5", "instruments", lambda i: i.update(load="ACME,load,77,1", daq=i["daq"] + "-beta"))
    with pytest.raises(InputError, match="the load was 'ACME") as refusal:
        labstation.resume("run.h5")
    assert "daq" not in str(refusal.value)
    events = labstation.resume("run.h5", accept_changes=True).events
    assert "the load was" in events.message[events.kind == "warning"].item()


def test_a_voltage_that_does_not_fit_the_cell_is_refused():
    labstation.recover(interrupted(PROTOCOL, 50))
    edit_setup("run.h5", "checkpoint", lambda saved: saved["rig"]["plant"].__setitem__(0, 0.95))
    with pytest.raises(InputError, match=r"the cell reads 3\.95 V, where the same one would read"):
        labstation.resume("run.h5")


def test_a_protocol_that_failed_between_steps_is_not_resumed():
    text = "steps:\n- Rest for 20 s\n- Charge at ${last.duration * 1 A / 1 s} for 1 s"
    assert run_steps(text, out="run.h5").status == "failed"
    with pytest.raises(InputError, match="between two steps"):
        labstation.resume("run.h5")


@pytest.mark.parametrize(
    ("owner", "name"), [(journal, "sync_folder"), (reopening, "sync_folder"), (hdf5_writer, "_extend")]
)
def test_a_kill_at_any_stage_of_resuming_costs_no_row(owner, name):
    def die(*_):
        raise Killed

    before = labstation.recover(interrupted(PROTOCOL, 50)).samples
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(owner, name, die)
        labstation.resume("run.h5")
    assert labstation.open("run.h5").samples[: len(before)].equals(before)
    run = labstation.resume("run.h5")
    assert run.status == "completed"
    assert run.samples[: len(before)].equals(before)


def test_a_run_that_died_paused_comes_back_paused(monkeypatch):
    monkeypatch.setattr("labstation.core.clock.SimulatedClock.idle", lambda *_: None)
    commanded(monkeypatch, ("pause", 10), ("continue", 100))
    interrupted(["Charge at 1 A for 36 s"], 40)
    samples = labstation.resume("run.h5").samples
    assert (samples.current_a[samples.time_s.between(11, 100)] == 0).all()
    assert samples.ah.iloc[-1] == pytest.approx(0.01, rel=1e-3)


def test_after_a_gap_no_current_flows_until_the_chamber_is_back(monkeypatch):
    monkeypatch.setattr("labstation.core.clock.SimulatedClock.idle", lambda *_: None)
    station = sim_station("noise: 0, chamber_lag: 5 s")
    steps = ["Set chamber to 45 °C and soak for 10 s", "Discharge at 1 A for 72 s"]
    labstation.recover(interrupted(steps, 60, station=station))
    edit_setup("run.h5", "checkpoint", lambda saved: saved["rig"].update(air_c=25.0, chamber_setpoint_c=25.0))
    samples = labstation.resume("run.h5", speed=200).samples
    assert samples.chamber_c[samples.step == 2].min() < 26
    assert samples.chamber_c[samples.current_a < 0].min() > 43
    assert samples.ah.iloc[-1] == pytest.approx(-0.02, rel=1e-3)


def test_a_jump_of_the_wall_clock_changes_no_steps_length(monkeypatch):
    jumps_s, real = iter(np.resize([-86_400.0, 3600.0, 0.0], 100_000)), time.time
    monkeypatch.setattr(time, "time", lambda: real() + next(jumps_s))
    started_s = time.perf_counter()
    steps = run_steps(["Discharge at 1 A for 0.8 s (0.1 s period)"], speed=1).steps
    assert 0.8 <= steps.end_s[0] - steps.start_s[0] <= time.perf_counter() - started_s

    with killed_at(20):
        run_steps(["Discharge at 1 A for 36 s"], out="run.h5")
    assert labstation.resume("run.h5").steps.ah[0] == pytest.approx(-0.01, rel=1e-3)
