"""`recover`, `resume`, `campaign` and `notify`."""

from pathlib import Path
from typing import Annotated

import typer

from labstation.cli.output import say
from labstation.cli.registry import app
from labstation.core.errors import InputError

Detach = Annotated[bool, typer.Option("--detach", help="Go on in the background, whatever becomes of this terminal.")]


def say_detached(path: Path) -> None:
    say(f'Started in the background. To see how it is doing: labstation status "{path}"')


@app.command()
def recover(run: Annotated[Path, typer.Argument(metavar="RUN.h5", help="The run's recording.")]) -> None:
    """Build the HDF5 file from an interrupted run's journal."""
    from labstation.cli.follow import summarise
    from labstation.operations.recover import recover

    path = recover(run).path
    assert path is not None
    summarise(path, complain=False)


@app.command()
def resume(
    run: Annotated[Path, typer.Argument(metavar="RUN.h5", help="A run's recording, or a campaign's folder.")],
    after_trip: Annotated[bool, typer.Option("--after-trip", help="Carry on although a limit tripped.")] = False,
    accept_changes: Annotated[
        bool, typer.Option("--accept-changes", help="Carry on although instruments or voltage have changed.")
    ] = False,
    station: Annotated[
        str | None, typer.Option(metavar="S", help="A station file to use in place of the recorded one.")
    ] = None,
    speed: Annotated[str | None, typer.Option(metavar="N|max", help="For a simulation. Default: as before.")] = None,
    skip_failed: Annotated[bool, typer.Option("--skip-failed", help="Leave a campaign's failed runs be.")] = False,
    detach: Detach = False,
) -> None:
    """Carry an interrupted run or campaign on."""
    from labstation.cli.follow import follow
    from labstation.cli.follow_campaign import follow_campaign
    from labstation.operations.campaigns.run import start_resume_campaign
    from labstation.operations.campaigns.state import is_campaign
    from labstation.operations.start import start_resume
    from labstation.runtime.jobs import Permits
    from labstation.runtime.resuming import carry_on

    permits = Permits(after_trip, accept_changes, station, speed, skip_failed, lifts_latch=True)
    if detach:
        return say_detached((start_resume_campaign if is_campaign(run) else start_resume)(run, permits).path)
    if is_campaign(run):
        raise typer.Exit(follow_campaign(run, permits))
    run = Path(str(run).removesuffix(".journal"))
    raise typer.Exit(follow(run, lambda: carry_on(run, permits), carries_on=True))


@app.command()
def campaign(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A campaign's name or file.")],
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Its folder. Default: a new one in runs/.")] = None,
    check: Annotated[bool, typer.Option("--check", help="Only check it, and list its runs.")] = False,
    resume: Annotated[bool, typer.Option("--resume", help="If DIR holds it, carry it on unless latched.")] = False,
    detach: Detach = False,
) -> None:
    """Run a list of tests, with sweeps, on one station or several."""
    from labstation.cli.follow_campaign import follow_campaign, list_planned
    from labstation.operations.campaigns.file import plan_campaign
    from labstation.operations.campaigns.run import lay_out, start_resume_campaign
    from labstation.operations.campaigns.state import is_campaign
    from labstation.runtime.jobs import Permits

    if check:
        return list_planned(plan_campaign(file))
    if resume and out is None:
        raise InputError("--resume needs the campaign's folder", "Add --out DIR.")
    folder = out if resume and out and is_campaign(out) else lay_out(plan_campaign(file), out)
    if detach:
        return say_detached(start_resume_campaign(folder).path)
    raise typer.Exit(follow_campaign(folder, Permits()))


@app.command()
def notify(
    text: Annotated[str, typer.Argument(metavar="[TEXT]", show_default=False)] = "This is a test of notifications.",
) -> None:
    """Send a message to the notification services, to try them."""
    from labstation.operations.notify import notify

    notify(text)
    say("Sent.")
