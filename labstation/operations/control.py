"""Tell a run or a campaign something, from any process."""

from pathlib import Path

from labstation.core.errors import InputError
from labstation.core.library import PathLike
from labstation.core.states import State
from labstation.engine.commands import Command
from labstation.operations.campaigns import state as campaign_state
from labstation.operations.campaigns.state import going_campaigns, is_campaign
from labstation.recordings.journal.folder import RunFolder
from labstation.runtime import mailbox, run_list
from labstation.runtime.remote_control import deliver, nothing_running
from labstation.runtime.status import going_runs, read_status


def forget(run: PathLike) -> None:
    """Take an interrupted run off the list. Its data stays, and it can still be resumed."""
    if (folder := _folder_of(run)).is_running():
        raise InputError("it is still going", "Stop it first.", folder.where)
    run_list.strike(RunFolder(run).recording)


def pause(run: PathLike | None = None) -> None:
    """Turn the current off and freeze the step's clock. Logging, limits and pressure relief go on."""
    path = chosen(run)
    if not (RunFolder(path).is_running() and read_status(path).state is State.PAUSED):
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
    going = going_runs() or going_campaigns()
    if len(going) > 1:
        raise InputError(f"{len(going)} tests are running", "Name one:\n" + "\n".join(f"  {path}" for path in going))
    if not going:
        raise InputError("no test of yours is running", "'labstation status' lists interrupted ones.")
    return going[0]


def _folder_of(run: PathLike) -> RunFolder:
    return campaign_state.control_folder(Path(run)) if is_campaign(run) else RunFolder(run)


def send(run: PathLike | None, command: Command) -> None:
    """Returns once the command's effect is on disk. Raises `InputError` if the run refuses it."""
    if len(command.text) > mailbox.LONGEST_TEXT:
        raise InputError(f"the text is over {mailbox.LONGEST_TEXT} characters long", "Shorten it.")
    folder = _folder_of(path := chosen(run))
    folder.refuse_other_users()
    if not folder.is_running():
        raise nothing_running(folder)
    if to_campaign := is_campaign(path):
        campaign_state.check_command(path, command)
    deliver(folder, command, awaits_effect=not to_campaign)
