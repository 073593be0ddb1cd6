"""`import` and `export`."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labstation.cli import registry as options
from labstation.cli.output import say
from labstation.cli.registry import app
from labstation.core.errors import InputError, quoted
from labstation.core.units import format_duration

if TYPE_CHECKING:
    from labstation.recordings.records import Store

_QUIET_S = 2.0


@app.command("import")
def import_(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A cycler's export, or any table of samples.")],
    out: Annotated[
        Path | None, typer.Option(metavar="RUN.h5", help="The new recording. Without it, the file is only checked.")
    ] = None,
    column: Annotated[
        list[str] | None, typer.Option(metavar="QUANTITY=HEADING", help="Name a column, or give its position from 1.")
    ] = None,
    unit: Annotated[list[str] | None, typer.Option(metavar="QUANTITY=UNIT", help="State a unit: current=mA.")] = None,
    sign: Annotated[
        str | None,
        typer.Option(metavar="S", help="charge-positive, discharge-positive, or from-voltage if it has none."),
    ] = None,
    time_zone: Annotated[str | None, typer.Option(metavar="ZONE", help="Of the file's clock: Europe/Oslo.")] = None,
    date_order: Annotated[str | None, typer.Option(metavar="O", help="day-first or month-first.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="point or comma.")] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="A sheet, TDMS group, Gamry table or MATLAB struct.")
    ] = None,
    period: Annotated[str | None, typer.Option(metavar="TIME", help="Between rows, if the file has no time.")] = None,
    channel: Annotated[str | None, typer.Option(metavar="NAME", help="Which, if the table holds several.")] = None,
) -> None:
    """Turn another cycler's file into a recording. An ordinary file needs no options."""
    from labstation.operations.importing import import_file
    from labstation.recordings.importers.options import ImportOptions

    stated = ImportOptions(
        _pairs("--column", column), _pairs("--unit", unit), sign, time_zone, date_order, decimal, sheet, period, channel
    )
    with _progress("Importing") as progress:
        store = import_file(file, out, stated, progress)
    for event in store.events():
        if event.kind != "note":
            say(event.message if event.kind == "import" else f"{event.kind}: {event.message}")
    _summarise(store)
    say(f"Saved in {out}." if out else "Nothing was saved; --out RUN.h5 does that.")


@app.command()
def export(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A recording or cycler's file; for PyBaMM, a cell or protocol.")
    ],
    out: Annotated[
        Path,
        typer.Option(
            metavar="FILE",
            help="The format follows the name: .bdf.csv, .bdf.parquet, .csv, .steps.csv, .cycles.csv, .events.csv, "
            ".xlsx, .mat, or .py for PyBaMM.",
        ),
    ],
    cell: Annotated[str | None, typer.Option(metavar="C", help="For PyBaMM: the cell that a protocol runs on.")] = None,
    settings: options.Settings = None,
) -> None:
    """Write a recording for other tools, or a cell or protocol for PyBaMM."""
    from labstation.operations.export import export_file

    with _progress("Exporting") as progress:
        notes = export_file(source, out, cell, options.parse_settings(settings), progress)
    for note in notes:
        say(f"note: {note}")
    say(f"Saved in {out}.")


def _pairs(option: str, texts: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in texts or []:
        name, _, value = (part.strip() for part in text.partition("="))
        if not (name and value) or name in pairs:
            raise InputError(
                f"{option} {quoted(text)} is repeated or is not NAME=VALUE", "See labstation import --help."
            )
        pairs[name] = value
    return pairs


@contextmanager
def _progress(verb: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal. A log gets a line for each tenth, once the work has proved long."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task(verb, total=1.0)
            yield lambda share: bar.update(task, completed=share)
        return
    began, shown = time.monotonic(), 0

    def log(share: float) -> None:
        nonlocal shown
        if (tenths := int(share * 10)) > shown and time.monotonic() - began > _QUIET_S:
            shown = tenths
            say(f"{verb} [{'#' * tenths:<10}] {10 * tenths}%", error=True)

    yield log


def _summarise(store: Store) -> None:
    import numpy as np

    from labstation.recordings.records import blocks

    columns, rows = store.columns(), store.row_count()
    ranged = {
        name: unit
        for name, unit in (("voltage_v", "V"), ("current_a", "A"), ("temperature_c", "°C"), ("frequency_hz", "Hz"))
        if name in columns
    }
    extremes = np.array(
        [
            [(np.fmin.reduce(v), np.fmax.reduce(v)) for v in block.values()]
            for block in blocks(store, list(ranged) or columns[:1])
        ]
    )
    first, last = (store.read(columns, row, row + 1) for row in (0, rows - 1))
    parts = [
        f"{rows:,} rows"
        + (f" over {format_duration(last['time_s'][0] - first['time_s'][0])}" if "time_s" in columns else "")
    ]
    parts += [f"{len(store.steps()):,} steps"] if len(store.steps()) > 1 else []
    for at, unit in enumerate(ranged.values()):
        parts.append(f"{np.fmin.reduce(extremes[:, at, 0]):.5g} to {np.fmax.reduce(extremes[:, at, 1]):.5g} {unit}")
    parts += [f"net {last['ah'][0] - first['ah'][0]:+.4g} Ah"] if "ah" in columns else []
    say("; ".join(parts) + ".")
    say(f"Columns: {', '.join(columns)}")
