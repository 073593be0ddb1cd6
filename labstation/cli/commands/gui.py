"""`gui`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Annotated

import typer

from labstation.cli.registry import app
from labstation.core.errors import InputError


@app.command()
def gui(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A recording, finished or live.")] = None,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="PICTURE.png", help="Save a picture of the window and exit.")
    ] = None,
    wait: Annotated[bool, typer.Option("--wait", hidden=True, help="The run is about to start.")] = False,
) -> None:
    """Open the dashboard."""
    from labstation.operations.window import has_display

    if not has_display():
        if screenshot is None and "QT_QPA_PLATFORM" not in os.environ:
            raise InputError("there is no display", "Use 'labstation status', or save a picture with --screenshot.")
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    try:
        from labstation.dashboard.application import show
    except ImportError as error:
        raise InputError(
            f"Qt cannot be loaded ({error})",
            "On Debian or Ubuntu: sudo apt install libegl1 libgl1 libdbus-1-3 libfontconfig1 libglib2.0-0 "
            "libxkbcommon-x11-0 libxcb-cursor0",
        ) from None
    show(file, screenshot, wait)
