"""Show a campaign in the terminal."""

from __future__ import annotations

import math
import time
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from labstation.cli.output import say, say_table
from labstation.cli.registry import EXIT_STATUS, FAULT
from labstation.core.states import State
from labstation.core.units import format_duration
from labstation.operations.campaigns import state as campaign_state
from labstation.operations.campaigns.state import REPORT_FILE, SUMMARY_FILE, CampaignRun, CampaignState, Stage

if TYPE_CHECKING:
    from labstation.operations.campaigns.file import CampaignPlan
    from labstation.runtime.jobs import Permits


def follow_campaign(folder: Path, permits: Permits) -> int:
    """Do what is left of a campaign, showing each change. Returns the exit status."""
    from labstation.operations.campaigns.run import resume_campaign

    has_started = False

    def on_start() -> None:
        nonlocal has_started
        has_started, state = True, campaign_state.load(folder)
        say(f"{state.name}: {len(state.runs)} runs in {folder}{_waiting(state)}")
        for warning in state.warnings:
            say(f"warning: {warning}")

    def on_change(run: CampaignRun) -> None:
        reason = f": {run.reason}" if run.reason and run.status is not Stage.COMPLETED else ""
        say(f"{time.strftime('%H:%M:%S')}  {run.recording}  {run.status}{reason}")

    try:
        resume_campaign(folder, permits, on_start, on_change)
    except (KeyboardInterrupt, SystemExit):
        if not has_started:
            raise
    state = campaign_state.load(folder)
    _summarise(folder, state)
    return EXIT_STATUS.get(state.status, FAULT)


def _summarise(folder: Path, state: CampaignState) -> None:
    def cells(row: dict[str, str | float], run: CampaignRun) -> tuple[str, ...]:
        totals = ("", "", "")
        if math.isfinite(duration_s := float(row["duration_s"])):
            totals = format_duration(duration_s), f"{row['charge_ah']:.4f}", f"{row['discharge_ah']:.4f}"
        return run.recording, run.station, run.status, *totals

    say()
    rows = [cells(*pair) for pair in zip(campaign_state.summary_rows(folder, state), state.runs, strict=True)]
    say_table(("Recording", "Station", "Status", "Duration", "Ah in", "Ah out"), rows, right=(3, 4, 5))
    say(f"\n{state.status.upper()}: {progress_of(state)}", error=state.status not in EXIT_STATUS)
    for name in (SUMMARY_FILE, REPORT_FILE):
        if (folder / name).exists():
            say(f"wrote {folder / name}")
    for problem in state.problems:
        say(f"warning: {problem}")
    if any(run.status in (Stage.NOT_RUN, Stage.STOPPED, Stage.INTERRUPTED) for run in state.runs):
        say(f'To carry on: labstation resume "{folder}"')


def progress_of(state: CampaignState) -> str:
    return f"{state.completed} of {len(state.runs)} runs completed{_waiting(state) if state.status.is_going else ''}"


def _waiting(state: CampaignState) -> str:
    start = datetime.fromisoformat(state.start_utc).astimezone()
    return "" if state.is_due or start.timestamp() < time.time() else f"; it starts at {start:%Y-%m-%d %H:%M %Z}"


def show_campaign(path: Path, how: State, state: CampaignState) -> None:
    say(f"{path}: {how}, {progress_of(state)}")
    rows = [(run.recording, run.station, run.status, run.reason) for run in state.runs]
    say_table(("Recording", "Station", "Status", "Reason"), rows)


def list_planned(planned: CampaignPlan) -> None:
    from labstation.runtime.forecast import forecast
    from labstation.runtime.session import FORECAST_TICKS

    rows, warnings = [], []
    totals_s: dict[str, float] = {}
    for run in planned.runs:
        plan = run.plan
        expected = forecast(plan, plan.station.simulation.initial_soc, FORECAST_TICKS)
        totals_s[plan.station.name] = totals_s.get(plan.station.name, 0.0) + expected.duration_s
        rows.append((f"{run.name}.h5", plan.station.name, plan.cell.name, _about(expected.duration_s)))
        early_end = [f"the model expects an early end: {expected.problem}"] if expected.problem else []
        warnings += [f"warning: {run.name}: {warning}" for warning in (*plan.warnings, *early_end)]
    start = f", from {planned.start:%Y-%m-%d %H:%M %Z}" if planned.start else ""
    say(f"{planned.name} can run{start}. After a failure: {planned.file.on_failure}.\n")
    say_table(("Recording", "Station", "Cell", "Predicted"), rows, right=(3,))
    say("\n".join(["", *(f"Total on {name}: {_about(total_s)}" for name, total_s in totals_s.items()), *warnings]))


def _about(duration_s: float) -> str:
    return format_duration(duration_s) if math.isfinite(duration_s) else "unknown"
