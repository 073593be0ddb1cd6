"""`replay`."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from labstation.cli import registry as options
from labstation.cli.output import readings, say, say_table
from labstation.cli.registry import app
from labstation.core.errors import InputError, LabstationError
from labstation.core.units import format_duration

if TYPE_CHECKING:
    from labstation.analysis.result import Result
    from labstation.operations.replay import Block, Replayed

_SHOWN = ("time_s", "voltage_v", "current_a", "temperature_c", "soc")
_COLUMNS: dict[str, tuple[str, Callable[[float], str]]] = {
    "first_soc": ("First SOC", "{:.1%}".format),
    "last_soc": ("Last SOC", "{:.1%}".format),
    "rms_soc": ("RMS / points", lambda soc: f"{100 * soc:.2f}"),
    "worst_soc": ("Worst / points", lambda soc: f"{100 * soc:.2f}"),
    "converged_s": ("Within 2 points from", format_duration),
    "voltage_rms_v": ("Voltage RMS / mV", lambda volts: f"{1e3 * volts:.1f}"),
    "cost_s": ("µs a sample", lambda seconds: f"{1e6 * seconds:.2f}"),
}


@app.command()
def replay(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Recordings, or files from other cyclers.")],
    cell: options.CellName,
    estimators: options.Estimators = None,
    initial_soc: options.InitialSoc = None,
    true_soc: Annotated[
        float | None, typer.Option(metavar="X", help="The true SOC at the start, to score the estimators against.")
    ] = None,
    speed: options.Speed = None,
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="The new recording; for several files, a folder.")
    ] = None,
    plots: options.Plots = None,
    as_json: options.AsJson = False,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster. Its workers must see the same paths.")
    ] = None,
) -> None:
    """Run estimators over recorded samples, and compare them."""
    from labstation.operations.replay import Replayer, targets_in

    replayer = Replayer.prepare(cell, estimators, initial_soc, true_soc, speed, keeps_samples=False)
    targets = [out] if len(files) == 1 and not (out and out.is_dir()) else targets_in(out, files)
    outcomes: Iterable[Replayed | LabstationError]
    if len(files) > 1 or scheduler:
        outcomes = replayer.many(files, targets, scheduler)
    else:
        shows_progress = bool(speed) and sys.stdout.isatty()
        outcomes = [replayer.one(files[0], targets[0], _show_progress if shows_progress else None)]
        print("\n" * shows_progress, end="")
    failures, answers = [], []
    for file, outcome in zip(files, outcomes, strict=True):
        if isinstance(outcome, LabstationError):
            failures.append(outcome)
            answers.append({"file": str(file), "error": str(outcome)})
            say(f"error: {outcome}" if outcome.where else f"error: {file}: {outcome}", error=True)
            continue
        answers.append({"file": str(file)} | outcome.comparison.as_json())
        if not as_json:
            _show(file, outcome.comparison, outcome.path)
        if plots:
            from labstation.reports.drawing import save_figures

            save_figures(outcome.comparison.figures, plots / file.stem if len(files) > 1 else plots)
    if as_json:
        say(json.dumps(answers, indent=1))
    if failures:
        say(f"{len(failures)} of {len(files)} files failed.", error=True)
        raise typer.Exit(options.BAD_INPUT if all(isinstance(f, InputError) for f in failures) else options.FAULT)


def _show(file: Path, comparison: Result, saved: Path | None) -> None:
    table, reference, after_s = (
        {name: cast(list[float], column) for name, column in comparison.columns["estimators"].items()},
        comparison["reference"],
        comparison["scored_after_s"],
    )
    say(f"{file}: {comparison['rows']:,} rows" + (f", saved in {saved}" if saved else ""))
    scored = f"Errors{f' after the first {after_s:g} s' if after_s else ''}, against {reference}:"
    say(scored if reference else "For errors of SOC, state the true start with --true-soc.")
    shown = [name for name in _COLUMNS if any(map(math.isfinite, table[name])) or (reference and name == "converged_s")]
    rows = [
        [
            str(estimator),
            *(_COLUMNS[name][1](table[name][row]) if math.isfinite(table[name][row]) else "-" for name in shown),
        ]
        for row, estimator in enumerate(table["estimator"])
    ]
    say_table(["Estimator", *(_COLUMNS[name][0] for name in shown)], rows, right=range(1, len(shown) + 1))
    for flag in comparison.flags:
        say(f"warning: {flag}")
    say()


def _show_progress(block: Block) -> None:
    import msgspec

    from labstation.runtime.status import Live

    latest = {"soc" if name.endswith("/soc") else name: float(values[-1]) for name, values in reversed(block.items())}
    print(
        f"\r{readings(msgspec.convert({name: latest[name] for name in _SHOWN if name in latest}, Live)):<79}",
        end="",
        flush=True,
    )
