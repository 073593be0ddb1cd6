"""`report`."""

from pathlib import Path
from typing import Annotated

import typer

from labstation.cli.output import say
from labstation.cli.registry import OwnCell, Plots, app


@app.command()
def report(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A recording, a cycler's file or a campaign's folder.")],
    out: Annotated[Path, typer.Option(metavar="REPORT.html", help="The page. An older one is replaced.")],
    cell: OwnCell = None,
    analyses: Annotated[
        list[str] | None, typer.Option("--analysis", metavar="KIND", help="Default: those that suit the test.")
    ] = None,
    plots: Plots = None,
    channels: Annotated[
        list[str] | None, typer.Option("--channel", metavar="NAME", help="Also plot this column or estimate.")
    ] = None,
) -> None:
    """Write one self-contained HTML page on a test or a campaign."""
    from labstation.operations.report import report

    say(f"Wrote {report(file, out, cell=cell, analyses=analyses, plots=plots, channels=channels or ())}")
