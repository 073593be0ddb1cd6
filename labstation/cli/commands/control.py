"""`status`, `pause`, `continue`, `skip`, `stop`, `clear` and `note`."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from labstation.cli.output import readings, say
from labstation.cli.registry import AsJson, StationName, app
from labstation.core.errors import InputError
from labstation.core.states import Outputs, State
from labstation.core.units import format_duration

if TYPE_CHECKING:
    from labstation.runtime.station_record import StationRecord
    from labstation.runtime.status import RunStatus

RunPath = Annotated[
    Path | None, typer.Argument(metavar="[RUN.h5]", help="A run's recording. Default: the only one running.")
]


@app.command()
def status(
    run: Annotated[
        Path | None, typer.Argument(metavar="[RUN.h5]", help="A run or a campaign. Default: all of yours.")
    ] = None,
    as_json: AsJson = False,
    forget: Annotated[bool, typer.Option("--forget", help="Take an interrupted run off the list.")] = False,
) -> None:
    """Show what a test is doing, or list the unfinished ones and the stations that need a person."""
    from labstation.cli.follow_campaign import progress_of, show_campaign
    from labstation.operations import control
    from labstation.operations.campaigns.state import CampaignStatus, listed_campaigns
    from labstation.operations.status import status_of
    from labstation.runtime import station_record
    from labstation.runtime.status import listed_runs

    if forget:
        if run is None:
            raise InputError("--forget needs a run", "Name one.")
        return control.forget(run)
    found: list[RunStatus | CampaignStatus] = [status_of(run)] if run else [*listed_campaigns(), *listed_runs()]
    if as_json:
        return say(json.dumps(_plain(found[0].as_dict() if run else [each.as_dict() for each in found]), indent=2))
    for each in found:
        if not isinstance(each, CampaignStatus):
            _show(each, run or each.path)
        elif run:
            show_campaign(*each)
        else:
            say(f"{each.path}: campaign {each.state}, {progress_of(each.saved)}")
    if not found:
        say("No test of yours is running or interrupted.")
    for station in station_record.records():
        if not run or found[0].path in (Path(station.recording), Path(station.recording).parent):
            _show_station(station)


def _show_station(station: StationRecord) -> None:
    if station.is_unconfirmed():
        say(f"station {station.name}: UNSAFE, OUTPUTS MAY BE ON: {station.doubt}")
        say("  To turn them off: labstation stop --now")
    if station.latch:
        say(f"station {station.name}: latched, so nothing starts by itself: {station.latch.cause}")
        say(f"  Once you have looked at it: {station.how_to_clear}")


def _show(status: RunStatus, path: Path) -> None:
    live, about = status.live, status.attributes
    say(f"{path}: {status.state}" + f", step {live.step}: {live.text}" * bool(live.step))
    if "station" in about:
        cell = f"{about.get('cell', '')} {about.get('sample', '')}".strip()
        say(f"  {about.get('protocol', '')}, {cell} on {about['station']}{' (simulated)' * about.get('simulated', 0)}")
    if live.step:
        missed = f"  {live.missed_ticks:,} missed ticks" if live.missed_ticks else ""
        say(f"  {readings(live)}{missed}" if status.state.is_going else f"  last saved: {readings(live, False)}")
    if status.silence_s:
        say(f"  warning: these readings are {format_duration(status.silence_s)} old")
    if status.state is not State.COMPLETED and status.reason:
        say(f"  {status.reason}")
    if live.alarm and status.outputs is Outputs.LIVE:
        say(f"  ALARM: {live.alarm}")
    if status.outputs is Outputs.OFF and about.get("outputs", Outputs.UNCONFIRMED) != Outputs.OFF:
        if status.state is not State.COMPLETED and about.get("simulated") == 0:
            say("  The outputs have since been confirmed off.")
    if status.state is State.INTERRUPTED:
        say(f'  To carry on: labstation resume "{path}"')


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)


def _confirm(path: Path) -> None:
    from labstation.operations.status import status_of

    status = status_of(path)
    live = getattr(status, "live", None) if status.state.is_going else None
    say(f"{path}: {status.state}" + (f", step {live.step}: {live.text}" if live and live.step else ""))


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
        bool, typer.Option("--now", help="Emergency stop: even if the run hangs; with no RUN.h5, of all stations.")
    ] = False,
) -> None:
    """Turn the outputs off and finish the recording, or stop a campaign."""
    from labstation.operations import control
    from labstation.operations.emergency_stop import stop_stations

    if now:
        for stopped in stop_stations(run):
            say(str(stopped))
        return say("The outputs are off.")
    control.stop(run := control.chosen(run))
    _confirm(run)


@app.command()
def clear(
    station: StationName,
    switched_off: Annotated[
        bool, typer.Option("--switched-off", help="You have switched off by hand what does not answer.")
    ] = False,
) -> None:
    """Lift a station's latch, after you have looked at the cell and the bench."""
    from labstation.operations.clear import clear

    clear(station, switched_off=switched_off)
    say(f"{station} is clear.")


@app.command()
def note(
    words: Annotated[list[str], typer.Argument(metavar="[RUN.h5] TEXT", help="The note, in quotes.")],
) -> None:
    """Add a note to a running test's events."""
    from labstation.operations import control

    if len(words) > 2 or (len(words) == 1 and words[0].endswith(".h5") and " " not in words[0]):
        raise InputError("give one note", 'Put it in quotes: labstation note "topped up the water".')
    control.note(words[0] if len(words) == 2 else None, words[-1])
