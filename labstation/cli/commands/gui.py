"""`gui`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from labstation.cli.registry import app
from labstation.core.errors import InputError


@app.command()
def gui(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A recording or a cycler's file.")] = None,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="PICTURE.png", help="Save a picture of the window and exit.")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", hidden=True, help="The run is about to start.")] = False,
) -> None:
    """Open the dashboard."""
    from labstation.operations.gui import QT_LIBRARIES, has_display

    if screenshot and not has_display():
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    elif not has_display() and "QT_QPA_PLATFORM" not in os.environ:
        raise InputError("there is no display", "Use 'labstation status', or save a picture with --screenshot.")
    try:
        from labstation.dashboard.application import show
    except ImportError as error:
        raise InputError(f"Qt cannot be loaded ({error})", QT_LIBRARIES) from None
    show(file, screenshot, wait)
