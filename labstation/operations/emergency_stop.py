"""Turn outputs off at once."""

from contextlib import suppress
from pathlib import Path

from labstation.core.errors import InputError, LabstationError
from labstation.core.library import PathLike
from labstation.core.states import explained
from labstation.engine.commands import Command
from labstation.operations.campaigns.state import control_folder, going_campaigns, is_campaign
from labstation.recordings.journal.folder import RunFolder
from labstation.runtime import mailbox
from labstation.runtime.status import going_runs
from labstation.runtime.supervision.emergency import see_it_through


def emergency_stop(run: PathLike | None = None) -> None:
    """Turn the outputs off at once, even if the run's process hangs. With no run named, those of all runs."""
    if run is None:
        campaigns, paths = going_campaigns(), going_runs()
    elif is_campaign(run):
        campaigns, paths = [Path(run)], [path for path in going_runs() if path.parent.samefile(run)]
    else:
        campaigns, paths = [], [Path(run)]
    if not paths and not campaigns:
        raise InputError("no test of yours is running", "Name an interrupted one to make its station safe.")
    folders = [RunFolder(path) for path in paths]
    alive = [folder for folder in folders if folder.is_running() or folder.keeper.is_held()]
    for folder in (*alive, *map(control_folder, campaigns)):
        folder.refuse_other_users()
        with suppress(OSError):
            mailbox.post(folder.mailbox, Command("emergency"))
    failures = [failure for folder in folders for failure in explained(see_it_through(folder, folder in alive))]
    if failures:
        raise LabstationError("; ".join(failures), "Switch it off by hand.")
