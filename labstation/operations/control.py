"""Find this user's runs, ask after one, or tell it something, from any process."""

from __future__ import annotations

import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from labstation.core.errors import InputError, LabstationError
from labstation.core.library import PathLike
from labstation.operations.campaigns import state as campaign_state
from labstation.operations.campaigns.state import is_campaign
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.store import JournalStore
from labstation.recordings.recording import FileStore
from labstation.recordings.records import Store
from labstation.runtime import mailbox, run_list
from labstation.runtime.mailbox import Command

GOING = ("running", "paused", "waiting", "settling")
"""The states of a run whose process is alive and at its bench."""
_UNSAFE = "may still be ON"
_PATIENCE_S = 10.0
_GUARDIAN_PATIENCE_S = 3.0


def describe(store: Store) -> dict[str, Any]:
    # In this order, a run that ends between the two questions has its reason.
    live, attributes = store.checkpoint().get("live", {}), store.attributes()
    state = live.get("state", "running") if attributes["status"] == "running" else attributes["status"]
    return dict(attributes | live | {"state": state})


def status(run: PathLike | None = None) -> Any:
    """A run's `state`, step, latest readings and time left, as a dict. With no run named, `runs()`."""
    if run is None:
        return runs()
    if is_campaign(run):
        return campaign_state.status(Path(run))
    folder = RunFolder(run)
    folder.refuse_other_users()
    return describe(FileStore(folder.recording)) | {"path": folder.recording}


def runs() -> list[dict[str, Any]]:
    """The status of each of this user's runs that is going or was interrupted, wherever it was started."""
    found = []
    for entry in run_list.entries("run"):
        folder = RunFolder(path := entry["path"])
        with suppress(LabstationError, OSError):
            if folder.database.exists() and not path.exists():
                found.append(status(path))
            elif "last" in entry and path.exists() and path.stat().st_size == entry["size"]:
                found.append(entry["last"] | {"path": path})
            elif not folder.path.exists() and (path.parent.exists() or "last" in entry):
                run_list.strike(path)
    return found


def forget(run: PathLike) -> None:
    """Take an interrupted run off the list. Its data stays, and it can still be resumed."""
    if (folder := _folder_of(run)).is_running():
        raise InputError("it is still going", "Stop it first.", folder.where)
    run_list.strike(RunFolder(run).recording)


def pause(run: PathLike | None = None) -> None:
    """Turn the current off and freeze the step's clock. Logging, limits and pressure relief go on."""
    path = chosen(run)
    if not (RunFolder(path).is_running() and status(path)["state"] == "paused"):
        send(path, Command("pause"))


def continue_(run: PathLike | None = None, entry: str = "") -> None:
    """Go on after a pause, or answer a step that waits for the operator."""
    send(run, Command("continue", entry))


def skip(run: PathLike | None = None) -> None:
    """End the present step and start the next."""
    send(run, Command("skip"))


def stop(run: PathLike | None = None) -> None:
    """Turn the outputs off and finish the recording."""
    send(run, Command("stop"))


def note(run: PathLike | None, text: str) -> None:
    """Add a line to the run's events."""
    if not text.strip():
        raise InputError("the note is empty", "Write something.")
    send(run, Command("note", text))


def do(run: PathLike | None, step: str) -> None:
    """While the run waits for the operator, run this step, under the same limits as any other."""
    send(run, Command("do", step))


def chosen(run: PathLike | None) -> Path:
    """The run that was named, or else the only one going."""
    if run is not None:
        return Path(run)
    going = _going() or _campaigns_going()
    if len(going) > 1:
        raise InputError(f"{len(going)} tests are running", "Name one:\n" + "\n".join(f"  {path}" for path in going))
    if not going:
        raise InputError("no test of yours is running", "'labstation status' lists interrupted ones.")
    return going[0]


def _going() -> list[Path]:
    return [entry["path"] for entry in run_list.entries("run") if RunFolder(entry["path"]).is_running()]


def _campaigns_going() -> list[Path]:
    return [entry["path"] for entry in run_list.entries("campaign") if _folder_of(entry["path"]).is_running()]


def _folder_of(run: PathLike) -> RunFolder:
    return campaign_state.control_folder(Path(run)) if is_campaign(run) else RunFolder(run)


def send(run: PathLike | None, command: Command) -> None:
    """Returns once the command's effect is on disk. Raises `InputError` if the run refuses it."""
    if len(command.text) > mailbox.LONGEST_TEXT:
        raise InputError(f"the text is over {mailbox.LONGEST_TEXT} characters long", "Shorten it.")
    folder = _folder_of(path := chosen(run))
    folder.refuse_other_users()
    if not folder.is_running():
        raise _nothing_running(folder)
    if to_campaign := is_campaign(path):
        campaign_state.check_command(path, command)
    events_before = _event_count(folder)
    letter = _post(folder, command)

    def has_ended() -> bool:
        return not folder.is_running() or _live(path).get("state", "running") not in GOING

    if not _soon(lambda: not letter.exists() or has_ended(), _PATIENCE_S):
        # A stop may as well wait; anything else would come as a surprise later.
        if command.name != "stop":
            letter.unlink(missing_ok=True)
        remedy = "Its outputs may be on: use 'labstation stop --now', and check the bench."
        raise LabstationError("the run does not answer", remedy, folder.where)
    taken_s = time.monotonic()
    if command.name == "stop":
        _soon(lambda: not folder.is_running(), _PATIENCE_S)
    elif letter.exists():
        raise InputError("the test has just ended", where=folder.where)
    elif not to_campaign:
        _soon(lambda: _live(path).get("obeyed_until_s", 0.0) > taken_s or has_ended(), _PATIENCE_S)
        for event in FileStore(folder.recording).events(events_before):
            if event.kind == "refused":
                raise InputError(f"the run refused: {event.message}", where=folder.where)


def _live(path: Path) -> dict[str, Any]:
    """Empty in the instant in which a run has its folder but no journal."""
    with suppress(LabstationError):
        return dict(status(path))
    return {}


def _nothing_running(folder: RunFolder) -> InputError:
    return InputError("no test is running under that name", "'labstation status' lists them.", folder.where)


def _event_count(folder: RunFolder) -> int:
    with suppress(sqlite3.Error):
        return JournalStore(folder).event_count()
    return 0


def _post(folder: RunFolder, command: Command) -> Path:
    try:
        return mailbox.post(folder.mailbox, command)
    except FileNotFoundError:
        raise InputError("the test has just ended", where=folder.where) from None
    except OSError as error:
        remedy = "Press Ctrl-C in its terminal, or use 'labstation stop --now'."
        raise LabstationError(f"the command cannot be written ({error.strerror})", remedy, folder.where) from None


def emergency_stop(run: PathLike | None = None) -> None:
    """Turn the outputs off at once, even if the run's process hangs. With no run named, those of all runs."""
    if run is None:
        campaigns, paths = _campaigns_going(), _going()
    elif is_campaign(run):
        campaigns, paths = [Path(run)], [path for path in _going() if path.parent.samefile(run)]
    else:
        campaigns, paths = [], [Path(run)]
    if not paths and not campaigns:
        raise InputError("no test of yours is running", "Name an interrupted one to make its station safe.")
    folders = [RunFolder(path) for path in paths]
    alive = [folder for folder in folders if folder.is_running() or folder.keeper.is_held()]
    for folder in (*alive, *map(_folder_of, campaigns)):
        folder.refuse_other_users()
        with suppress(OSError):
            mailbox.post(folder.mailbox, Command("emergency"))
    failures = [failure for folder in folders for failure in _see_it_through(folder, folder in alive)]
    if failures:
        raise LabstationError("; ".join(failures), "Switch it off by hand.")


def _see_it_through(folder: RunFolder, was_alive: bool) -> list[str]:
    """Wait for the run or its guardian to act, and act in their place if neither does."""

    def has_ended() -> bool:
        return "end_utc" in _live(folder.recording)

    if was_alive:
        _soon(has_ended, _GUARDIAN_PATIENCE_S)
        _soon(lambda: has_ended() or folder.is_running() or not folder.keeper.is_held(), _PATIENCE_S)
        if has_ended() and _UNSAFE not in _live(folder.recording)["reason"]:
            return []
    elif (last := _live(folder.recording)).get("state") != "interrupted" and _UNSAFE not in last.get("reason", ""):
        raise _nothing_running(folder)
    from labstation.runtime.supervision.guardian import stand_in

    return stand_in(folder)


def _soon(condition: Callable[[], bool], patience_s: float) -> bool:
    deadline = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True
