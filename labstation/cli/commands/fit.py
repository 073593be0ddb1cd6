"""`fit`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from labstation.cli.commands.analyze import show_result
from labstation.cli.output import say
from labstation.cli.registry import AsJson, CellName, Plots, app


@app.command()
def fit(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Tests of the cell, of any kind and order.")],
    cell: CellName,
    out: Annotated[Path, typer.Option(metavar="CELL.yaml", help="The new cell file.")],
    as_json: AsJson = False,
    plots: Plots = None,
) -> None:
    """Fit a model to a cell's tests, and write a cell file for the simulator and the estimators."""
    from labstation.operations.fit import fit

    result = fit(files, cell, out)
    if as_json:
        say(json.dumps(result.as_json(), indent=1))
    else:
        show_result(result)
        say(f"\nWrote {out}. Resistances above are at 25 °C and half charge.")
    if plots:
        from labstation.reports.drawing import save_figures

        save_figures(result.figures, plots)
