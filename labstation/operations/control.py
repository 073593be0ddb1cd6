"""Ask after a run, or tell it something, from another process."""

from __future__ import annotations

import os
import time
from pathlib import Path
from typing import Any

from labstation.core.errors import InputError, LabstationError, Location
from labstation.recordings import mailbox
from labstation.recordings.mailbox import Command
from labstation.recordings.recording import FileStore
from labstation.recordings.run_folder import RunFolder

RunPath = str | os.PathLike[str]
_PATIENCE_S = 10.0


def status(run: RunPath) -> dict[str, Any]:
    """A run's `state`, step, latest readings and time left."""
    store = FileStore(Path(run))
    attributes, live = store.attributes(), store.checkpoint().get("live", {})
    state = live.get("state", "running") if attributes["status"] == "running" else attributes["status"]
    return dict(attributes | live | {"state": state})


def send(run: RunPath, command: Command) -> None:
    """Returns once the run has taken the command."""
    folder = RunFolder(Path(run))
    where = Location(str(run))
    if not folder.is_running():
        raise InputError("no test is running under that name", "Give the --out path of a running test.", where)
    try:
        letter = mailbox.post(folder.mailbox, command)
    except PermissionError:
        raise InputError("this run belongs to another user", "Log in as the user who started it.", where) from None
    except FileNotFoundError:
        raise InputError("the test has just ended", where=where) from None
    deadline = time.monotonic() + _PATIENCE_S
    while letter.exists():
        if time.monotonic() > deadline:
            raise LabstationError("the run does not answer", "Check the bench: its outputs may be on.", where)
        time.sleep(0.01)


def pause(run: RunPath) -> None:
    """Turn the current off and freeze the step's clock. Logging and limits go on."""
    send(run, Command("pause"))


def continue_(run: RunPath, entry: str = "") -> None:
    """Go on after a pause, or answer a step that waits for the operator."""
    send(run, Command("continue", entry))


def skip(run: RunPath) -> None:
    """End the present step and start the next."""
    send(run, Command("skip"))


def stop(run: RunPath) -> None:
    """Turn the outputs off and finish the recording."""
    send(run, Command("stop"))
