"""`demo`, `check` and `run`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labstation.cli import registry as options
from labstation.cli.commands.unattended import Detach, say_detached
from labstation.cli.output import say, say_table
from labstation.cli.registry import app, parse_settings
from labstation.core.units import format_duration
from labstation.recordings.records import UNPOWERED

if TYPE_CHECKING:
    from labstation.operations.check import Check

_MOST_ROWS = 200


@app.command()
def demo(headless: Annotated[bool, typer.Option("--headless", help="Use the terminal only.")] = False) -> None:
    """Run an accelerated CCCV cycle on the simulator."""
    say("Starting the demo. The first start compiles the models, which takes a few seconds.")
    from labstation.cli.follow import follow
    from labstation.operations.demo import plan_demo, run_demo

    def work() -> None:
        if run_demo(plan, path, headless):
            say(f'The window did not open. To see why: labstation gui "{path}"', error=True)

    plan, path = plan_demo()
    raise typer.Exit(follow(path, work))


@app.command()
def check(
    protocol: options.ProtocolName,
    station: options.StationName,
    cell: options.CellName,
    settings: options.Settings = None,
    estimators: options.Estimators = None,
    sim_soc: options.SimSoc = None,
) -> None:
    """Refuse a test that cannot be run, or list its steps with their predicted duration."""
    from labstation.operations.check import check

    _describe(
        check(protocol, station, cell, parameters=parse_settings(settings), estimators=estimators, sim_soc=sim_soc)
    )


@app.command()
def run(
    protocol: options.ProtocolName,
    station: options.StationName,
    cell: options.CellName,
    settings: options.Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="RUN.h5", help="The recording. Default: a new name in runs/.")
    ] = None,
    speed: options.Speed = None,
    initial_soc: options.InitialSoc = None,
    estimators: options.Estimators = None,
    sim_soc: options.SimSoc = None,
    sample: Annotated[str, typer.Option(metavar="NAME", help="Which cell this is, for the record.")] = "",
    operator: Annotated[str, typer.Option(metavar="NAME", help="Who runs the test, for the record.")] = "",
    notes: Annotated[str, typer.Option(metavar="TEXT", help="Anything else, for the record.")] = "",
    detach: Detach = False,
) -> None:
    """Run a test and record it."""
    from labstation.cli.follow import follow
    from labstation.runtime.jobs import Options
    from labstation.runtime.plan import make_plan
    from labstation.runtime.starting import execute, labels_of, recording_path

    plan = make_plan(protocol, station, cell, parse_settings(settings), estimators, sim_soc)
    path = recording_path(plan, out)
    given = Options(speed, initial_soc, labels_of(sample=sample, operator=operator, notes=notes))
    if detach:
        from labstation.operations.start import start_plan

        return say_detached(start_plan(plan, path, given).path)
    raise typer.Exit(follow(path, lambda: execute(plan, path, given)))


def _describe(result: Check) -> None:
    plan, expected = result._plan, result._forecast
    model = "the cell's model" if plan.cell.model else f"a typical {plan.cell.chemistry} cell, as this one has no model"
    say(f"{plan.program.name} can run on {plan.station.name} with {plan.cell.name}.")
    say(f"Predicted from {plan.station.simulation.initial_soc:.0%} SOC with {model}:\n")
    rows = [
        (
            str(s.step),
            str(s.cycle),
            s.text,
            format_duration(s.end_s - s.start_s),
            f"{s.ah:+.4g}" if s.mode not in UNPOWERED else "",
            s.ended_by,
        )
        for s in expected.steps[:_MOST_ROWS]
    ]
    say_table(("Step", "Cycle", "Action", "Duration", "Ah", "Ends on"), rows, right=(0, 1, 3, 4))
    if len(expected.steps) > _MOST_ROWS or not expected.is_whole:
        say("...")
    listed = {step.text for step in expected.steps[:_MOST_ROWS]}
    texts = (v.resolved.step.text if v.resolved.known else v.resolved.instruction.sentence for v in plan.visits)
    if (expected.problem or not expected.is_whole or len(expected.steps) > _MOST_ROWS) and (
        unlisted := [text for text in dict.fromkeys(texts) if text not in listed]
    ):
        say("\nFurther steps:\n  " + "\n  ".join(unlisted[:_MOST_ROWS]))
    totals = f"{format_duration(result.duration_s)}; {result.charge_ah:.4g} Ah in, {result.discharge_ah:.4g} Ah out"
    if expected.is_whole:
        say(f"\nTotal: {len(expected.steps)} steps, {totals}.")
    elif math.isfinite(result.duration_s):
        say(f"\nTotal, scaled up from the first {len(expected.steps)} steps: about {totals}.")
    else:
        say(f"\nTotal: over {format_duration(expected.least_s)}; only the run can tell how much more.")
    for warning in result.warnings:
        say(f"warning: {warning}")
