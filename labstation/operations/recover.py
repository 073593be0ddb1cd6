"""Build a recording from its journal: at the end of a run, or after its process has died."""

from __future__ import annotations

import math
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

from labstation.core.errors import InputError, LabstationError
from labstation.core.library import PathLike
from labstation.core.units import format_duration
from labstation.operations import control
from labstation.recordings.journal import writer as journal
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.store import JournalStore
from labstation.recordings.recording import FileStore, Recording, open_recording
from labstation.recordings.records import Event
from labstation.runtime import run_list

if TYPE_CHECKING:
    from labstation.runtime.plan import Plan

_UNCONFIRMED = "no guardian confirmed that the outputs are off, so check the bench"


def recover(run: PathLike) -> Recording:
    """Finish an interrupted run's recording from its journal. A finished one is left as it is.

    No instrument is touched. It is safe to call twice, and safe to kill.
    """
    folder = RunFolder(run)
    if os.path.lexists(folder.path):
        with folder.kept():
            if tidy(folder):
                close_journal(folder)
                publish(folder)
    return open_recording(folder.recording)


def tidy(folder: RunFolder) -> bool:
    """Clear away what a kill left beside a published file, and say whether a journal is still to be built."""
    if not folder.database.exists():
        if not folder.recording.exists() and (folder.path / "before-resume.h5").exists():
            (folder.path / "before-resume.h5").rename(folder.recording)
        folder.empty()
        if not folder.recording.exists():
            run_list.strike(folder.recording)
            raise InputError("nothing was recorded under that name", "Check the path, or start the run.", folder.where)
        return False
    if not folder.recording.exists():
        return True
    with _reading(folder):
        ours, theirs = JournalStore(folder), FileStore(folder.recording)
        same_run = ours.attributes().get("start_utc") == theirs.attributes().get("start_utc")
        if not same_run or theirs.row_count() < ours.row_count():
            cause = "another file has taken this run's name, and is never overwritten"
            raise InputError(cause, "Move it away, and try again.", folder.where)
    folder.empty()
    return False


def layout(folder: RunFolder) -> list[str]:
    with _reading(folder):
        return list(JournalStore(folder).meta("columns", []))


def close_journal(
    folder: RunFolder, status: str = "interrupted", reason: str = "", events: Sequence[tuple[str, str]] = ()
) -> None:
    """Give a dead run its ending, unless it has one. `events` are pairs of kind and message."""
    with _reading(folder):
        store = JournalStore(folder)
        attributes, checkpoint = store.meta("attributes", {}), store.checkpoint()
        if "status" in attributes:
            return
        live = checkpoint.get("live", {})
        open_steps = [step for step in store.steps(live.get("step", 1) - 1, 1) if not step.ended_by]
    if not reason:
        reason = "the run broke off before it could save why" + ("" if attributes["simulated"] else f"; {_UNCONFIRMED}")
    time_s, now = live.get("time_s", 0.0), journal.utc_now()
    kind = {"tripped": "trip", "stopped": "stop"}.get(status, status)
    batch = journal.Batch(events=[Event(time_s, what, text, now) for what, text in ((kind, reason), *events)])
    for step in open_steps:
        p = checkpoint["engine"]["progress"]
        ah = p["charge_ah"] - p["discharge_ah"] - p["step"]["start_ah"]
        wh = p["charge_wh"] - p["discharge_wh"] - p["step"]["start_wh"]
        ended = step._replace(end_s=time_s, ended_by=status, end_reason=reason, ah=ah, wh=wh)
        batch.steps.append(ended._replace(end_voltage_v=p["voltage_v"], end_current_a=p["current_a"]))
    end_utc = datetime.fromtimestamp(live["updated"], UTC).isoformat(timespec="milliseconds") if live else now
    batch.meta = {"attributes": attributes | {"status": status, "reason": reason, "end_utc": end_utc}}
    journal.amend(folder.database, batch)


def publish(folder: RunFolder, plan: Plan | None = None) -> None:
    """Build the file from a journal that has its ending, and then empty the folder."""
    from labstation.recordings.hdf5.writer import write_store

    for draft in folder.path.glob(".*.draft"):
        draft.unlink()
    with _reading(folder):
        store = JournalStore(folder)
        # On Windows a file keeps the permissions of the private folder in which it was made.
        write_store(store, folder.recording, None if os.name == "nt" else folder.path, _results(folder, store, plan))
        last = control.describe(store)
    if last["state"] == "interrupted":
        run_list.enter(folder.recording, last=last, size=folder.recording.stat().st_size)
    else:
        run_list.strike(folder.recording)
    folder.empty()


def _results(folder: RunFolder, store: JournalStore, plan: Plan | None) -> dict[str, Any]:
    """An analysis that takes its process down gets no second chance to keep the file from being built."""
    tried = folder.path / f"analysed-{store.row_count()}"
    if store.attributes()["status"] == "interrupted" or tried.exists() or not store.checkpoint():
        return {}
    from labstation.operations.analyze import results_of_run
    from labstation.runtime.plan import plan_from_setup

    with suppress(LabstationError, OSError):
        plan = plan or plan_from_setup(store.setup())
        tried.touch()
        results = results_of_run(store, plan, folder.recording)
        tried.unlink()
        return results
    return {}


def notice(folder: RunFolder, last: Mapping[str, Any]) -> tuple[str, str, bool]:
    """Title, body and mood of the notice of a run's end. `last` is its status."""
    simulated = " (simulated)" if last.get("simulated") else ""
    title = f"{last['status'].upper()}: {last.get('protocol', 'a test')} on {last.get('station', '?')}{simulated}"
    lines = [last["reason"], f"Cell: {last.get('cell', '')} {last.get('sample', '')}".strip()]
    if math.isfinite(last.get("voltage_v", math.nan)):
        lines.append(f"After {format_duration(last['time_s'])}, in step {last['step']}: {last['voltage_v']:.4f} V")
    return title, "\n".join([*lines, str(folder.recording)]), last["status"] == "completed"


@contextmanager
def _reading(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        remedy = f"Keep a copy of {folder.path.name}, and check the disk."
        raise LabstationError(f"its journal cannot be read ({error})", remedy, folder.where) from None
