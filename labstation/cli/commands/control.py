"""`status`, `pause`, `continue`, `skip` and `stop`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from labstation.cli.output import readings, say
from labstation.cli.registry import app

RunPath = Annotated[Path, typer.Argument(metavar="RUN.h5", help="The run's recording.")]


@app.command()
def status(run: RunPath) -> None:
    """Show what a test is doing."""
    from labstation.operations import control

    live = control.status(run)
    say(f"{run}: {live['state']}" + (f", step {live['step']}: {live['text']}" if "step" in live else ""))
    say(readings(live))


@app.command()
def pause(run: RunPath) -> None:
    """Turn the current off until `continue`. Logging and limits go on."""
    from labstation.operations import control

    control.pause(run)


@app.command("continue")
def continue_(
    run: RunPath, entry: Annotated[str, typer.Option(metavar="VALUE", help="The value that the step asks for.")] = ""
) -> None:
    """Go on after a pause, or after a step that waits for the operator."""
    from labstation.operations import control

    control.continue_(run, entry)


@app.command()
def skip(run: RunPath) -> None:
    """End the present step and start the next."""
    from labstation.operations import control

    control.skip(run)


@app.command()
def stop(run: RunPath) -> None:
    """Turn the outputs off and finish the recording."""
    from labstation.operations import control

    control.stop(run)
