"""`init`."""

from pathlib import Path
from typing import Annotated

import typer

from labstation.cli.output import say
from labstation.cli.registry import app


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The lab folder. Nothing in it is replaced.")],
) -> None:
    """Lay out a lab folder with a station, a cell and a protocol to edit."""
    from labstation.operations.init import init

    for path in init(folder):
        say(f"Wrote {path}")
    say(f"\nIn {folder}, try: labstation run my-protocol --station my-station --cell my-cell")
