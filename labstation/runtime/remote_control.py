"""Give a command to a run or campaign in another process, and wait for its effect."""

import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from labstation.core.errors import InputError, LabstationError
from labstation.engine.commands import Command
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.store import JournalStore
from labstation.recordings.recording import FileStore
from labstation.runtime import mailbox
from labstation.runtime.status import RunStatus, read_status

_PATIENCE_S = 10.0


def deliver(folder: RunFolder, command: Command, awaits_effect: bool = True) -> None:
    """Returns once the command's effect is on disk. Raises `InputError` if the run refuses it."""
    events_before = 0
    with suppress(sqlite3.Error):
        events_before = JournalStore(folder).event_count()
    letter = _post(folder, command)

    def has_ended() -> bool:
        return not folder.is_running() or ((status := latest(folder)) is not None and not status.state.is_going)

    def is_obeyed(taken_s: float) -> bool:
        return (status := latest(folder)) is not None and status.live.obeyed_until_s > taken_s

    if not soon(lambda: not letter.exists() or has_ended()):
        # A stop may as well wait; anything else would come as a surprise later.
        if command.name != "stop":
            letter.unlink(missing_ok=True)
        remedy = "Its outputs may be on: use 'labstation stop --now', and check the bench."
        raise LabstationError("the run does not answer", remedy, folder.where)
    taken_s = time.monotonic()
    if command.name == "stop":
        soon(lambda: not folder.is_running())
    elif letter.exists():
        raise InputError("the test has just ended", where=folder.where)
    elif awaits_effect:
        soon(lambda: is_obeyed(taken_s) or has_ended())
        for event in FileStore(folder.recording).events(events_before):
            if event.kind == "refused":
                raise InputError(f"the run refused: {event.message}", where=folder.where)


def latest(folder: RunFolder) -> RunStatus | None:
    """None in the instant in which a run has its folder but no journal."""
    with suppress(LabstationError):
        return read_status(folder.recording)
    return None


def nothing_running(folder: RunFolder) -> InputError:
    return InputError("no test is running under that name", "'labstation status' lists them.", folder.where)


def _post(folder: RunFolder, command: Command) -> Path:
    try:
        return mailbox.post(folder.mailbox, command)
    except FileNotFoundError:
        raise InputError("the test has just ended", where=folder.where) from None
    except OSError as error:
        remedy = "Press Ctrl-C in its terminal, or use 'labstation stop --now'."
        raise LabstationError(f"the command cannot be written ({error.strerror})", remedy, folder.where) from None


def soon(condition: Callable[[], bool], patience_s: float = _PATIENCE_S) -> bool:
    deadline = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True
