"""No test can cut the power, so these watch what is synced, and in which order."""

import os
import shutil
import sqlite3
import sys
import threading
from contextlib import nullcontext
from pathlib import Path

import pytest

import labstation
from labstation.core.errors import StorageError
from labstation.core.states import Outputs, SafePart
from labstation.recordings import durable
from labstation.recordings.journal import writer
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.store import JournalStore
from labstation.recordings.journal.writer import Batch, Journal
from labstation.recordings.records import Event, StepRecord
from labstation.runtime import station_record
from labstation.runtime.session import Session
from tests.support import run_steps, wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows syncs no folders, and deletes no open file")
COLUMNS = ("time_s", "voltage_v")


@pytest.fixture
def synced(monkeypatch):
    """At each fsync: the inode, and a file's size or a folder's names."""
    calls, fsync = [], os.fsync

    def spy(descriptor):
        found = os.fstat(descriptor)
        calls.append((found.st_ino, sorted(os.listdir(descriptor)) if os.path.isdir(descriptor) else found.st_size))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", spy)
    return calls


def whole(path):
    path = Path(path)
    return path.stat().st_ino, sorted(os.listdir(path)) if path.is_dir() else path.stat().st_size


@pytest.fixture
def folder():
    folder = RunFolder("out/run.h5")
    folder.path.mkdir(parents=True)
    return folder


def test_a_file_is_on_disk_before_its_name_is(synced):
    Path("a").mkdir()
    for content in (b"first", b"the second"):
        synced.clear()
        durable.replace_file(Path("a/f"), content)
        assert synced == [whole("a/f"), (Path("a").stat().st_ino, ["f"])] and Path("a/f").read_bytes() == content


def test_a_file_that_cannot_be_replaced_stays_whole_and_leaves_no_draft(monkeypatch):
    durable.replace_json(path := Path("f"), {"a": 1})
    replace, refusals = Path.replace, [PermissionError] * 23

    def reluctant(draft, target):
        if refusals:
            raise refusals.pop()
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", reluctant)
    monkeypatch.setattr(durable.time, "sleep", lambda _: None)
    with pytest.raises(PermissionError):
        durable.replace_file(path, b"new")
    assert (path.read_text(), list(Path().glob(".*"))) == ('{\n "a": 1\n}', [])
    durable.replace_file(path, b"new")
    assert path.read_text() == "new"
    with pytest.raises(labstation.InputError, match="never overwritten"):
        durable.refuse_if_taken(path)


def test_a_runs_folder_and_its_new_journal_are_synced(synced):
    (folder := RunFolder("out/run.h5")).create()
    assert synced == [whole("out")]
    synced.clear()
    writer.create(folder.database, COLUMNS, [Batch(bytearray(32)), Batch(bytearray(16), meta={"a": 1})])
    assert synced == [whole(folder.database), whole(folder.path)]
    assert (JournalStore(folder).row_count(), JournalStore(folder).meta("a", 0)) == (3, 1)
    folder.release()


def test_every_commit_to_a_journal_is_synced_in_full(folder, monkeypatch):
    writer.create(folder.database, COLUMNS, [])
    settings, commit, connect = [], writer._commit, sqlite3.connect

    def careless(*arguments, **options):
        """As where SQLite was built with another default."""
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA synchronous=OFF")
        return connection

    def spy(connection, *rest):
        names = ("synchronous", "fullfsync", "journal_mode")
        settings.append([connection.execute(f"PRAGMA {name}").fetchone()[0] for name in names])
        return commit(connection, *rest)

    monkeypatch.setattr(sqlite3, "connect", careless)
    monkeypatch.setattr(writer, "_commit", spy)
    journal = Journal(folder.database, COLUMNS)
    journal.sync()
    journal.close()
    writer.amend(folder.database, Batch())
    assert settings == [[2, 1, "wal"]] * 3


def test_each_sync_is_readable_before_the_close_and_a_later_journal_adds_to_it(folder):
    store = JournalStore(folder)
    for stretch in (0, 1):
        journal = Journal(folder.database, COLUMNS)
        journal.append([2 * stretch, 3.5])
        journal.add_step(StepRecord(1, 0, f"take {stretch}", "", "rest", 0.0))
        journal.add_event(Event(stretch, "note", "seen", "then" * stretch))
        journal.sync(checkpoint={"at": stretch})
        wait_until(lambda stretch=stretch: store.checkpoint() == {"at": stretch})
        assert store.row_count() == 2 * stretch + 1
        journal.append([2 * stretch + 1, 3.5])
        journal.close(setup={"closed": str(stretch)})
    assert store.read(["time_s"], 0, 4)["time_s"].tolist() == [0, 1, 2, 3]
    assert ([step.text for step in store.steps()], store.setup()) == (["take 1"], {"closed": "1"})
    assert [event.utc[:2] for event in store.events()] == ["20", "th"]


def test_a_batch_is_committed_whole_or_not_at_all_and_nothing_follows_a_failure(folder):
    journal = Journal(folder.database, COLUMNS)
    for meta in ({"bad": object()}, {}):
        journal.append([0.0, 3.5])
        journal._batch.meta = meta
        journal._queue.put(journal._batch)
        journal._batch = Batch()
    with pytest.raises(StorageError, match="cannot be written"):
        journal.close()
    with pytest.raises(StorageError, match="cannot be written"):
        journal.sync()
    assert JournalStore(folder).row_count() == 0


@pytest.mark.parametrize("can_be_rescued", [True, False])
def test_a_journal_whose_folder_is_deleted_is_rescued_or_said_to_be_lost(monkeypatch, synced, can_be_rescued):
    poll, seen = Session._on_poll, []

    def delete(session):
        poll(session)
        if not seen and (rows := JournalStore(RunFolder("out/run.h5")).row_count()) > 2:
            seen.append(rows)
            shutil.rmtree("out")

    if not can_be_rescued:
        Path("home").mkdir(exist_ok=True)
        Path("home/rescued").touch()
    monkeypatch.setattr(Session, "_on_poll", delete)
    with pytest.raises(StorageError, match="has been rescued" if can_be_rescued else "is LOST") as caught:
        run_steps(["Discharge at 1 A for 50 min"], out="out/run.h5", speed=20, estimators=["coulomb"])
    assert "is kept" not in str(caught.value)
    if can_be_rescued:
        (path,) = Path("home/rescued").glob("*/*")
        assert whole(path) in synced and whole(path.parent) in synced and whole(path / "journal.sqlite") in synced
        run = labstation.recover(caught.value.remedy.split('"')[1])
        assert (run.status, len(run.samples) >= seen[0], run.samples.time_s[0] <= 1) == ("failed", True, True)


def test_each_change_to_a_stations_record_is_on_disk_when_the_call_returns(synced):
    station, folder = station_record.blank("rack", ["b", "a"]), station_record.folder()
    file = folder / f"{station.key}.json"
    station_record.go_live(station, [], [])
    assert whole(folder.parent) in synced and whole(folder.parent.parent) in synced
    changes = [
        (lambda: None, Outputs.LIVE, False),
        (lambda: station_record.set_latch(station, "why"), Outputs.LIVE, True),
        (lambda: station_record.report(station, {SafePart("load"): "no reply"}), Outputs.UNCONFIRMED, True),
        (lambda: station_record.lift(station), Outputs.UNCONFIRMED, False),
        (lambda: station_record.report(station, {SafePart("valve", "open", False): "no reply"}), Outputs.OFF, False),
    ]
    for change, outputs, is_latched in changes:
        change()
        assert synced[-2:] == [whole(file), whole(folder)]
        (record,) = station_record.records()
        assert (record.outputs, bool(record.latch)) == (outputs, is_latched)
        synced.clear()
    station_record.report(station, {}, is_news=False)
    assert (synced, file.exists()) == ([whole(folder)], False)


def test_a_new_journal_takes_nothing_from_the_leftovers_of_an_old_one():
    (folder := RunFolder("a #1? 5% é/run.h5")).path.mkdir(parents=True)
    for name in ("journal.sqlite-wal", "journal.sqlite-shm", "journal.draft"):
        (folder.path / name).write_bytes(b"left over" * 999)
    writer.create(folder.database, COLUMNS, [])
    assert os.listdir(folder.path) == ["journal.sqlite"]
    assert (JournalStore(folder).columns(), JournalStore(folder).row_count()) == (list(COLUMNS), 0)
    with pytest.raises(StorageError, match="cannot be written"):
        writer.amend(folder.path / "absent.sqlite", Batch())
    assert not (folder.path / "absent.sqlite").exists()


@pytest.mark.parametrize("spare", [0, -1])
def test_a_nearly_full_disk_ends_the_run_while_its_ending_can_be_written(folder, monkeypatch, spare):
    looks, usage = [], shutil.disk_usage(".")._replace(free=writer.RESERVE_BYTES + spare)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: looks.append(path) or usage)
    journal = Journal(folder.database, COLUMNS)
    journal._look_at_disk()
    with pytest.raises(StorageError, match=r"nearly full \(8.0 MB") if spare else nullcontext():
        journal.sync()
    journal.close(setup={"ended": "yes"})
    assert (JournalStore(folder).setup(), {*looks}) == ({"ended": "yes"}, {folder.path})


def test_a_disk_that_hangs_holds_up_no_tick_and_loses_nothing_that_was_handed_over(folder, monkeypatch):
    journal, commit = Journal(folder.database, COLUMNS), writer._commit
    hangs, returns = threading.Event(), threading.Event()
    monkeypatch.setattr(writer, "_commit", lambda *batch: hangs.set() or (returns.wait() and commit(*batch)))
    journal.sync()
    hangs.wait()
    for row in range(24):  # Ten seconds of syncs.
        journal.append([row, 3.5])
        journal.sync()
    for stuck in (journal.sync, lambda: journal.close(0.01)):
        with pytest.raises(StorageError, match="stopped answering"):
            stuck()
    returns.set()
    journal.close()
    assert JournalStore(folder).row_count() == 24


def test_a_close_that_the_disk_does_not_finish_says_so(folder, monkeypatch):
    journal, returns = Journal(folder.database, COLUMNS), threading.Event()
    monkeypatch.setattr(writer, "_commit", lambda *_: returns.wait())
    with pytest.raises(StorageError, match="stopped answering") as caught:
        journal.close(0.05)
    returns.set()
    assert caught.value.where.file == str(folder.database)
