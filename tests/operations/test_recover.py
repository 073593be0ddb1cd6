import os
import shutil
import sqlite3
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

import labstation
from labstation import InputError, LabstationError
from labstation.recordings.hdf5 import writer as hdf5_writer
from labstation.recordings.journal import folder as run_folder
from labstation.recordings.journal import writer as journal
from labstation.runtime import loop, session
from tests.operations.breaking import Killed, interrupted
from tests.support import IDEAL_CELL, cli, protocol_of, run_steps, sim_station, write

STEPS = ["Rest for 5 s", "Discharge at 1 A for 100 s"]


def die(*_, **__):
    raise Killed


def test_recover_builds_the_file_and_may_be_run_twice():
    saved = labstation.open(interrupted(STEPS, 50)).samples
    assert [run["state"] for run in labstation.runs()] == ["interrupted"]
    assert cli("recover", "run.h5").status == 0
    first = Path("run.h5").read_bytes()
    assert cli("recover", "run.h5").status == 0
    assert Path("run.h5").read_bytes() == first
    assert not Path("run.h5.journal").exists()
    with h5py.File("run.h5") as file:
        assert file.attrs["status"] == "interrupted"
        assert np.array_equal(file["samples/voltage_v"], saved.voltage_v)
    last = labstation.open("run.h5").steps.iloc[-1]
    assert (last.ended_by, last.ah) == ("interrupted", pytest.approx(-(last.end_s - 5) / 3600, rel=1e-3))


@pytest.mark.parametrize(
    ("owner", "name"),
    [(journal, "amend"), (hdf5_writer, "_extend"), (hdf5_writer, "sync_folder"), (run_folder.RunFolder, "empty")],
)
def test_recover_may_be_killed_at_each_stage(owner, name):
    rows = len(labstation.open(interrupted(STEPS, 50)).samples)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(owner, name, die)
        labstation.recover("run.h5")
    run = labstation.recover("run.h5")
    assert (len(run.samples), run.events.kind.tolist()) == (rows, ["start", "interrupted"])
    assert not Path("run.h5.journal").exists()


def test_a_power_cut_that_tears_the_log_costs_only_its_last_commit(monkeypatch):
    hand_over = journal.Journal._hand_over

    def copy_the_disk(self, meta):
        hand_over(self, meta)
        if "attributes" in meta:
            shutil.copytree("run.h5.journal", "cut.h5.journal", ignore=shutil.ignore_patterns("*-shm"))

    monkeypatch.setattr(loop, "_ROWS_PER_SYNC", 5)
    monkeypatch.setattr(journal, "_BACKLOG", 1)
    monkeypatch.setattr(journal.Journal, "_hand_over", copy_the_disk)
    whole = run_steps(STEPS, out="run.h5").samples
    log = Path("cut.h5.journal/journal.sqlite-wal")
    os.truncate(log, log.stat().st_size - 1000)
    cut = labstation.recover("cut.h5").samples
    assert len(whole) - 20 <= len(cut) < len(whole)
    assert cut.equals(whole[: len(cut)])


def test_a_run_killed_while_writing_its_file_keeps_its_status(monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(hdf5_writer, "_extend", die)
        run_steps(STEPS, out="run.h5")
    assert labstation.recover("run.h5").status == "completed"


def test_an_analysis_that_kills_its_process_cannot_keep_the_file_from_being_built(monkeypatch):
    monkeypatch.setattr("labstation.runtime.recovery.results_of_run", die)
    with pytest.raises(Killed):
        run_steps(STEPS, out="run.h5")
    assert labstation.recover("run.h5").status == "completed"


def test_a_stranger_under_the_runs_name_costs_neither_it_nor_the_journal():
    interrupted(STEPS, 50)
    run_steps(["Rest for 500 s"], out="other.h5")
    Path("other.h5").rename("run.h5")
    with pytest.raises(InputError, match="another file has taken"):
        labstation.recover("run.h5")
    Path("run.h5").rename("other.h5")
    assert labstation.recover("run.h5").status == "interrupted"


def test_a_damaged_journal_is_reported_and_kept():
    database = write("run.h5.journal/journal.sqlite", "not a database" * 100)
    outcome = cli("recover", "run.h5")
    assert (outcome.status, "journal cannot be read" in outcome.err, database.exists()) == (1, True, True)


def test_recovering_nothing_is_bad_input_and_leaves_nothing():
    assert [cli(command, "no/run.h5").status for command in ("recover", "resume")] == [2, 2]
    assert not Path("no").exists()


def test_too_little_space_is_refused_before_the_start(monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e9))
    # 100 rows a second for 30 days are 259 million rows: more than 1 GB holds at a byte a value.
    with pytest.raises(InputError, match=r"needs about .* GB, but the disk has 1.0 GB free"):
        run_steps(["Rest for 30 days (10 ms period)"], out="run.h5")
    assert not list(Path().glob("run.h5*"))


def at_poll(monkeypatch, number, action):
    """Let a run that would last for hours meet some trouble. Returns its session's rig."""
    on_poll, rigs = session.Session._on_poll, []

    def troubled(self):
        on_poll(self)
        if self._polls == number:
            rigs.append(self.rig)
            action()

    monkeypatch.setattr(session.Session, "_on_poll", troubled)
    return rigs


def test_a_disk_that_fills_up_ends_the_run_safely_and_it_can_be_resumed(monkeypatch):
    with monkeypatch.context() as patch:
        rigs = at_poll(patch, 2, lambda: patch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e6)))
        run = run_steps(["Discharge at 1 A for 10 min"], out="run.h5", speed=5)
    assert (run.status, rigs[0].load.current_a) == ("failed", 0)
    assert "nearly full" in run.attributes["reason"]
    assert labstation.resume("run.h5", speed="max").samples.ah.iloc[-1] == pytest.approx(-1 / 6, rel=1e-3)


def test_a_write_that_fails_ends_the_run_safely_and_keeps_what_was_saved(monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    with monkeypatch.context() as patch, pytest.raises(LabstationError, match=r"disk is full.*outputs are off"):
        rigs = at_poll(patch, 40, lambda: patch.setattr(journal, "_commit", full))
        run_steps(["Discharge at 1 A for 10 min"], out="run.h5", speed=5)
    assert rigs[0].load.current_a == 0
    assert len(labstation.recover("run.h5").samples) > 0


@pytest.mark.skipif(os.name == "nt", reason="Windows does not let an open journal be deleted")
def test_a_vanished_folder_ends_the_run_safely(monkeypatch):
    rigs = at_poll(monkeypatch, 2, lambda: Path("disk").rename("unplugged"))
    files = (protocol_of(["Discharge at 1 A for 10 min"]), "--station", sim_station(), "--cell")
    outcome = cli("run", *files, write("ideal.yaml", IDEAL_CELL), "--out", "disk/run.h5", "--speed", 5)
    assert (outcome.status, rigs[0].load.current_a) == (1, 0)
    assert "folder or disk has gone" in outcome.err
    assert not Path("disk").exists()
