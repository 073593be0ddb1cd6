"""`analyze`. Each kind has options of its own, so they are read here and checked by the analysis."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Annotated

import typer

from labstation.cli.output import say, say_table
from labstation.cli.registry import AsJson, OwnCell, Plots, app
from labstation.core.errors import InputError, quoted

if TYPE_CHECKING:
    from labstation.analysis.result import Result

_MOST_ROWS = 60


@app.command(context_settings={"ignore_unknown_options": True}, add_help_option=False)
def analyze(
    context: typer.Context,
    words: Annotated[list[str] | None, typer.Argument(metavar="KIND FILE", help="The analysis, and its file.")] = None,
    cell: OwnCell = None,
    as_json: AsJson = False,
    plots: Plots = None,
    store: Annotated[bool, typer.Option("--store", help="Keep the result in the recording.")] = False,
    show_help: Annotated[bool, typer.Option("-h", "--help", help="Show the kinds and their options.")] = False,
) -> None:
    """Derive capacity, OCV, resistance, diffusivity, impedance, health, aging or water loss from a file."""
    if show_help or not words:
        say(context.get_help())
        _list_kinds(words[:1] if words else [])
        raise typer.Exit(0 if show_help else 2)
    arguments, options = _split(words)
    if len(arguments) != 2:
        raise InputError("analyze takes a kind and one file", "Write it like: labstation analyze capacity RUN.h5")
    from labstation.operations.analyze import analyze

    result = analyze(arguments[0], arguments[1], cell, store=store, **options)
    if as_json:
        say(json.dumps(result.as_json(), indent=1))
    else:
        show_result(result)
    if plots:
        from labstation.reports.drawing import save_figures

        save_figures(result.figures, plots)


def _split(words: list[str]) -> tuple[list[str], dict[str, str]]:
    arguments, options = [], {}
    remaining = iter(words)
    for word in remaining:
        if not word.startswith("--"):
            arguments.append(word)
            continue
        name, equals, value = word[2:].partition("=")
        value = value if equals else next(remaining, "")
        if not value or name in ("kind", "file", "store"):
            raise InputError(f"{quoted(word)} is not an option with a value", "See labstation analyze --help.")
        options[name.replace("-", "_")] = value
    return arguments, options


def _list_kinds(chosen: list[str]) -> None:
    from labstation.analysis import registry

    say("\nKinds:")
    for kind in chosen or registry.analysis_names():
        say(f"  {kind}: {registry.description(kind)}")
        for name, option in registry.options_model(kind).model_fields.items():
            say(f"      --{name.replace('_', '-'):<18} {option.description or ''}")


def show_result(result: Result) -> None:
    from labstation.analysis.result import shown

    width = max(map(len, result.values), default=0)
    for name, value in result.values.items():
        say(f"{name:<{width}}  {shown(value)}")
    for name, table in result.columns.items():
        rows = list(zip(*table.values(), strict=True))
        stride = -(-len(rows) // _MOST_ROWS) or 1
        say(f"\n{name}" + (f" (one row in {stride}; --json gives all)" if stride > 1 else ""))
        say_table(list(table), [[shown(value) for value in row] for row in rows[::stride]], right=range(len(table)))
    if result.flags:
        say()
    for flag in result.flags:
        say(f"note: {flag}")
