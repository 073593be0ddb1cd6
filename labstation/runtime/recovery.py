"""Build a recording from its journal: at the end of a run, or after its process has died."""

import math
import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from labstation.core.errors import InputError, LabstationError
from labstation.core.library import PathLike, user_root
from labstation.core.states import ENDING_EVENTS, Failures, Outputs, State, explained
from labstation.core.units import format_duration
from labstation.recordings.hdf5.writer import write_store
from labstation.recordings.journal import writer as journal
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.store import JournalStore
from labstation.recordings.recording import FileStore, Recording, open_recording
from labstation.recordings.records import Attributes, Event, Results
from labstation.runtime import run_list
from labstation.runtime.checkpoint import Checkpoint
from labstation.runtime.plan import Plan, plan_from_setup
from labstation.runtime.results import results_of_run
from labstation.runtime.status import Live, RunStatus

_UNCONFIRMED = "no guardian confirmed that the outputs are off, so check the bench"


def recover(run: PathLike) -> Recording:
    folder = RunFolder(run)
    if os.path.lexists(folder.path):
        with folder.kept():
            if tidy(folder):
                close_journal(folder)
                publish(folder)
    return open_recording(folder.recording)


def rescue_path(folder: RunFolder) -> Path:
    """The name under which a run is kept if its own folder is deleted under it."""
    return user_root() / "rescued" / f"{datetime.now():%Y%m%d-%H%M%S}-{os.getpid()}" / folder.recording.name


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
    folder: RunFolder, state: State = State.INTERRUPTED, reason: str = "", unsafe: Failures | None = None
) -> None:
    """Give a dead run its ending, unless it has one. `unsafe` is None where nobody tried to make its bench safe."""
    with _reading(folder):
        store = JournalStore(folder)
        attributes, live = store.meta("attributes", Attributes()), Live.of(store)
        if "status" in attributes:
            return
        open_steps = [step for step in store.steps(max(live.step - 1, 0), 1) if not step.ended_by]
        checkpoint = Checkpoint.of(store)
    if not reason:
        reason = "the run broke off before it could save why" + ("" if attributes["simulated"] else f"; {_UNCONFIRMED}")
    outputs = Outputs.UNCONFIRMED if unsafe is None and not attributes["simulated"] else Outputs.after(unsafe or {})
    events, now = (
        [(ENDING_EVENTS[state], reason), *(("unsafe", text) for text in explained(unsafe or {}))],
        journal.utc_now(),
    )
    batch = journal.Batch(events=[Event(live.time_s, kind, text, now) for kind, text in events])
    # A simulated bench dies with its run, and a paused one has its outputs off.
    if not attributes["simulated"] and not (checkpoint and checkpoint.engine.progress.paused):
        batch.events.insert(0, unwatched(live.time_s, "the run's process ended")._replace(utc=now))
    if checkpoint:
        batch.steps = [checkpoint.engine.progress.closed(step, state.value, reason) for step in open_steps]
    end_utc = datetime.fromtimestamp(live.updated, UTC).isoformat(timespec="milliseconds") if live.step else now
    batch.meta = {
        "attributes": attributes
        | {"status": state.value, "reason": reason, "outputs": outputs.value, "end_utc": end_utc}
    }
    journal.amend(folder.database, batch)


def unwatched(time_s: float, cause: str) -> Event:
    """`time_s` is the last moment that was watched."""
    return Event(time_s, "unwatched", f"{cause}, so current may have flowed after this that no total counts")


def publish(folder: RunFolder, plan: Plan | None = None) -> None:
    """Build the file from a journal that has its ending, and then empty the folder."""
    for draft in folder.path.glob(".*.draft"):
        draft.unlink()
    with _reading(folder):
        store = JournalStore(folder)
        # On Windows a file keeps the permissions of the private folder in which it was made.
        write_store(store, folder.recording, None if os.name == "nt" else folder.path, _results(folder, store, plan))
        last = RunStatus.of(store, folder.recording)
    if last.state is State.INTERRUPTED:
        run_list.enter(run_list.Entry(str(last.path), last=last.as_dict(), size=last.path.stat().st_size))
    else:
        run_list.strike(folder.recording)
    folder.empty()


def _results(folder: RunFolder, store: JournalStore, plan: Plan | None) -> Results:
    """An analysis that takes its process down gets no second chance to keep the file from being built."""
    tried = folder.path / f"analysed-{store.row_count()}"
    if store.attributes()["status"] == State.INTERRUPTED or tried.exists() or not store.checkpoint():
        return {}

    with suppress(LabstationError, OSError):
        plan = plan or plan_from_setup(store.setup())
        tried.touch()
        results = results_of_run(store, plan, folder.recording)
        tried.unlink()
        return results
    return {}


def notice(folder: RunFolder, last: Attributes, live: Live) -> tuple[str, str, bool]:
    """Title, body and mood of the notice of a run's end."""
    simulated = " (simulated)" if last.get("simulated") else ""
    title = f"{last['status'].upper()}: {last.get('protocol', 'a test')} on {last.get('station', '?')}{simulated}"
    lines = [last["reason"], f"Cell: {last.get('cell', '')} {last.get('sample', '')}".strip()]
    if math.isfinite(live.voltage_v):
        lines.append(f"After {format_duration(live.time_s)}, in step {live.step}: {live.voltage_v:.4f} V")
    return title, "\n".join([*lines, str(folder.recording)]), last["status"] == State.COMPLETED


@contextmanager
def _reading(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        remedy = f"Keep a copy of {folder.path.name}, and check the disk."
        raise LabstationError(f"its journal cannot be read ({error})", remedy, folder.where) from None
