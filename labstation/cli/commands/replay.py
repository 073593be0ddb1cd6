"""`replay`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labstation.cli import registry as options
from labstation.cli.output import readings, say
from labstation.cli.registry import app
from labstation.core.errors import InputError

if TYPE_CHECKING:
    from labstation.operations.replay import Block


@app.command()
def replay(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, or tables from other cyclers.")],
    cell: options.CellName,
    estimators: options.Estimators = None,
    initial_soc: options.InitialSoc = None,
    speed: options.Speed = None,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="The new recording; for several files, a folder.")
    ] = None,
) -> None:
    """Run estimators over recorded samples."""
    from labstation.operations.replay import replay
    from labstation.recordings.recording import store_of

    into_folder = out is not None and (len(files) > 1 or out.is_dir())
    targets = [out / f"{file.stem}.h5" if out and into_folder else out for file in files]
    if into_folder and len(set(targets)) < len(targets):
        raise InputError("two of the files have the same name", "Replay them into different folders.")
    for file, target in zip(files, targets, strict=True):
        result = replay(
            file,
            cell,
            estimators=estimators,
            initial_soc=initial_soc,
            speed=speed,
            out=target,
            on_block=_show if speed else None,
        )
        store = store_of(result)
        rows = store.row_count()
        say(f"\n{file}: {rows:,} rows" if speed and sys.stdout.isatty() else f"{file}: {rows:,} rows")
        for column in store.columns():
            if column.endswith("/soc") and rows:
                first, last = (store.read([column], row, row + 1)[column][0] for row in (0, rows - 1))
                say(f"  {column.partition('/')[0]}: SOC {first:.1%} to {last:.1%}")
        for event in store.events():
            if event.kind == "estimator":
                say(f"  warning: {event.message}")
        if target:
            say(f"  saved in {target}")


def _show(block: Block) -> None:
    if sys.stdout.isatty():
        latest = {
            name.rpartition("/")[2] if name.endswith("/soc") else name: float(v[-1])
            for name, v in reversed(block.items())
        }
        print(f"\r{readings(latest):<79}", end="", flush=True)
