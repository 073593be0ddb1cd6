"""`status`, `pause`, `continue`, `skip`, `stop` and `note`."""

from __future__ import annotations

import json
import math
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from labstation.cli.output import readings, say
from labstation.cli.registry import AsJson, app
from labstation.core.errors import InputError
from labstation.core.units import format_duration

RunPath = Annotated[
    Path | None, typer.Argument(metavar="[RUN.h5]", help="A run's recording. Default: the only one running.")
]
_STALE_S = 5.0


@app.command()
def status(
    run: Annotated[
        Path | None, typer.Argument(metavar="[RUN.h5]", help="A run or a campaign. Default: all of yours.")
    ] = None,
    as_json: AsJson = False,
    forget: Annotated[bool, typer.Option("--forget", help="Take an interrupted run off the list.")] = False,
) -> None:
    """Show what a test is doing, or list those that are running or were interrupted."""
    from labstation.cli.follow_campaign import progress_of, show_campaign
    from labstation.operations import control
    from labstation.operations.campaigns.state import campaigns

    if forget:
        if run is None:
            raise InputError("--forget needs a run", "Name one.")
        return control.forget(run)
    found = [control.status(run)] if run else [*campaigns(), *control.runs()]
    if as_json:
        return say(json.dumps(_plain(found[0] if run else found), indent=2))
    for live in found:
        if "runs" not in live:
            _show(live, run or live["path"])
        elif run:
            show_campaign(live)
        else:
            say(f"{live['path']}: campaign {live['status']}, {progress_of(live)}")
    if not found:
        say("No test of yours is running or interrupted.")


def _show(live: dict[str, Any], path: Path) -> None:
    from labstation.operations.control import GOING

    is_going = live["state"] in GOING
    say(f"{path}: {live['state']}" + (f", step {live['step']}: {live['text']}" if "step" in live else ""))
    if "station" in live:
        cell = f"{live.get('cell', '')} {live.get('sample', '')}".strip()
        say(f"  {live.get('protocol', '')}, {cell} on {live['station']}{' (simulated)' * live.get('simulated', 0)}")
    if "step" in live:
        missed = f"  {live['missed_ticks']:,} missed ticks" if live["missed_ticks"] else ""
        say(f"  {readings(live)}{missed}" if is_going else f"  last saved: {readings(live | {'left_s': 0})}")
    if is_going and (age_s := time.time() - live.get("updated", math.inf)) > _STALE_S:
        say(f"  warning: these readings are {format_duration(age_s)} old")
    if live["state"] != "completed" and live.get("reason"):
        say(f"  {live['reason']}")
    if live["state"] == "interrupted":
        say(f'  To carry on: labstation resume "{path}"')


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)


def _confirm(path: Path) -> None:
    from labstation.operations import control

    live = control.status(path)
    is_in_step = "step" in live and live["state"] in control.GOING
    say(f"{path}: {live['state']}" + (f", step {live['step']}: {live['text']}" if is_in_step else ""))


@app.command()
def pause(run: RunPath = None) -> None:
    """Turn the current off until `continue`. Logging, limits and pressure relief go on."""
    from labstation.operations import control

    control.pause(run := control.chosen(run))
    _confirm(run)


@app.command("continue")
def continue_(
    run: RunPath = None,
    entry: Annotated[str, typer.Option(metavar="VALUE", help="The value that the step asks for.")] = "",
) -> None:
    """Go on after a pause, or after a step that waits for the operator."""
    from labstation.operations import control

    control.continue_(run := control.chosen(run), entry)
    _confirm(run)


@app.command()
def skip(run: RunPath = None) -> None:
    """End the present step and start the next."""
    from labstation.operations import control

    control.skip(run := control.chosen(run))
    _confirm(run)


@app.command()
def stop(
    run: RunPath = None,
    now: Annotated[
        bool, typer.Option("--now", help="Emergency stop: even if the run hangs; with no RUN.h5, of all runs.")
    ] = False,
) -> None:
    """Turn the outputs off and finish the recording, or stop a campaign."""
    from labstation.operations import control

    if now:
        control.emergency_stop(run)
        return say("The outputs are off.")
    control.stop(run := control.chosen(run))
    _confirm(run)


@app.command()
def note(
    words: Annotated[list[str], typer.Argument(metavar="[RUN.h5] TEXT", help="The note, in quotes.")],
) -> None:
    """Add a note to a running test's events."""
    from labstation.operations import control

    if len(words) > 2 or (len(words) == 1 and words[0].endswith(".h5") and " " not in words[0]):
        raise InputError("give one note", 'Put it in quotes: labstation note "topped up the water".')
    control.note(words[0] if len(words) == 2 else None, words[-1])
