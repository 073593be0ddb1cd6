"""Carry a run on from the middle of the step in which it ended."""

from __future__ import annotations

import json
import math
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from labstation.cells.circuit.equations import build_circuit, open_circuit_voltage
from labstation.core.errors import InputError, located, quoted
from labstation.core.library import PathLike, Source, Sources
from labstation.core.units import format_duration
from labstation.operations import recover
from labstation.operations.campaigns.state import Campaign, is_campaign
from labstation.recordings.journal import writer as journal
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import FileStore, Recording, open_recording
from labstation.runtime.loop import Loop
from labstation.runtime.plan import Plan, make_plan, plan_from_setup
from labstation.runtime.reopening import reopen
from labstation.runtime.session import Caller, Session

_BROKEN_OFF = ("", "interrupted", "stopped", "failed", "tripped")
_SOC_SLACK, _VOLTAGE_SLACK = 0.1, 0.015
_CHAMBER_BAND_K, _CELL_BAND_K = 1.0, 3.0


@dataclass(frozen=True)
class Permits:
    """How a run may differ from the one that was broken off."""

    after_trip: bool = False
    accept_changes: bool = False
    station: str | None = None
    speed: float | str | None = None
    skip_failed: bool = False


def resume(
    run: PathLike,
    *,
    after_trip: bool = False,
    accept_changes: bool = False,
    station: PathLike | None = None,
    speed: float | str | None = None,
    skip_failed: bool = False,
) -> Recording | Campaign:
    """Carry on a run that did not complete, in the same recording; or, given its folder, a campaign.

    A trip needs `after_trip`. Other instruments, or a voltage that does not fit the cell, need
    `accept_changes`. `station` replaces the recorded station file, as when an address has changed.
    With `skip_failed`, a campaign leaves its failed runs as they are and goes on with the rest.
    """
    permits = Permits(after_trip, accept_changes, None if station is None else os.fspath(station), speed, skip_failed)
    if is_campaign(run):
        from labstation.operations.campaigns.run import resume_campaign

        return resume_campaign(Path(run), permits)
    carry_on(Path(run), permits)
    return open_recording(run)


def carry_on(path: Path, permits: Permits, caller: Caller | None = None) -> None:
    folder = RunFolder(path)
    if not os.path.lexists(folder.path) and not os.path.isfile(folder.recording):
        raise InputError("there is no such recording", "Check the path.", folder.where)
    with ExitStack() as held:
        with located(folder.where), folder.kept():
            if is_journal := recover.tidy(folder):
                recover.close_journal(folder)
            store = FileStore(folder.recording)
            attributes, checkpoint, setup = store.attributes(), store.checkpoint(), store.setup()
            if attributes["status"] == "completed" and is_journal:
                return recover.publish(folder)
            _refuse_what_is_over(store, permits)

            plan = _plan(setup, permits.station)
            speed = permits.speed or (attributes["speed"] if plan.station.is_simulated else None)
            session = held.enter_context(Session(plan, speed))
            session.earlier_checkpoint = checkpoint
            gap_s = _restore_world(session, checkpoint, attributes["status"])
            last_s = checkpoint["engine"]["progress"]["time_s"] if checkpoint else 0.0
            session.prepare(folder, attributes["initial_soc"], checkpoint.get("rest_soc"), last_s)
            if {*store.columns()} != {name for name in session.columns if name}:
                raise InputError("the station or its estimators now record other columns", "Start a new run.")
            changes = _changes(session, json.loads(setup["instruments"]), checkpoint)
            if changes and not permits.accept_changes:
                remedy = "Check the bench. If it is the same cell, add --accept-changes. Nothing was switched on."
                raise InputError("; ".join(changes), remedy)

            if is_journal and recover.layout(folder) != list(session.columns):
                recover.publish(folder)
            if folder.recording.exists():
                reopen(folder, session.columns)
            going = {name: value for name, value in attributes.items() if name not in ("status", "reason", "end_utc")}
            going |= {"speed": session.clock.speed, "resumes": attributes.get("resumes", 0) + 1}
            held.enter_context(session.uninterrupted())
            held.callback(folder.release)
            journal.amend(folder.database, journal.Batch(meta={"attributes": going, "setup": session.setup()}))
            folder.acquire()
        begin = partial(_begin, session, checkpoint, attributes["status"], gap_s, changes)
        session.conduct(folder, going, begin, caller or Caller())


def _refuse_what_is_over(store: FileStore, permits: Permits) -> None:
    attributes, checkpoint = store.attributes(), store.checkpoint()
    if "request" not in store.setup() or "speed" not in attributes:
        raise InputError("this is not the recording of a run", "Only what 'run' recorded can be resumed.")
    if attributes["status"] == "completed":
        raise InputError("the run is complete", "There is nothing to resume.")
    last_steps = store.steps(checkpoint["live"]["step"] - 1) if checkpoint else []
    ended_by = last_steps[0].ended_by if last_steps else ""
    # A run killed just after a trip has it in its last step, but not yet in its status.
    if "tripped" in (attributes["status"], ended_by) and not permits.after_trip:
        remedy = "Find the cause and inspect the cell. To go on regardless, add --after-trip."
        raise InputError(f"the run tripped: {attributes['reason']}", remedy)
    if ended_by not in _BROKEN_OFF:
        cause = f"the run ended between two steps, so none is left to carry on ({attributes['reason'].rstrip('.')})"
        raise InputError(cause, "Start a new run.")


def _plan(setup: Mapping[str, str], station: str | None) -> Plan:
    if station is None:
        return plan_from_setup(setup)
    texts = json.loads(setup["sources"]).items()
    sources = Sources({key: Source(*text) for key, text in texts if not key.startswith(("station|", "instrument|"))})
    return make_plan(**json.loads(setup["request"]) | {"station": station}, sources=sources)


def _restore_world(session: Session, checkpoint: Mapping[str, Any], status: str) -> float:
    """Put a simulated cell back as it was. Returns how far its clock moves on, or NaN for a real one."""
    if not (session.rig and checkpoint.get("rig")):
        return math.nan
    # A simulation stands still while it is not running, but a cell that tripped has to be able to recover.
    gap_s = session.plan.envelope.abilities.settle_s
    if status in ("tripped", "failed"):
        gap_s = max(gap_s, time.time() - checkpoint["live"]["updated"])
    session.rig.restore(checkpoint["rig"])
    session.clock.start(checkpoint["engine"]["progress"]["time_s"] + gap_s)
    return gap_s


def _changes(session: Session, identities: Mapping[str, str], checkpoint: Mapping[str, Any]) -> list[str]:
    def without_firmware(identity: str) -> list[str]:
        return [part.strip() for part in identity.split(",")[:3]]

    now = session.identities
    changes = [
        f"the {role} was {quoted(identities.get(role, 'absent'))} and is now {quoted(now.get(role, 'absent'))}"
        for role in {**identities, **now}
        if without_firmware(identities.get(role, "")) != without_firmware(now.get(role, ""))
    ]
    if checkpoint:
        low_v, high_v = _plausible_rest_v(session, checkpoint)
        if not low_v <= (voltage_v := session.at_rest.voltage_v) <= high_v:
            changes.append(
                f"the cell reads {voltage_v:.4g} V, where the same one would read {low_v:.4g} to {high_v:.4g} V"
            )
    return changes


def _plausible_rest_v(session: Session, checkpoint: Mapping[str, Any]) -> tuple[float, float]:
    """A cell relaxes from its last voltage toward the open-circuit voltage at its SOC, and no further."""
    cell, live = session.plan.cell, checkpoint["live"]
    counted = checkpoint.get("rest_soc", math.nan) + live["ah"] / cell.slow_capacity_ah
    socs = [soc + slack for soc in (live["soc"], counted) if math.isfinite(soc) for slack in (-_SOC_SLACK, _SOC_SLACK)]
    tables = build_circuit(cell.model_or_typical(), cell.slow_capacity_ah).tables
    ends_v = [
        checkpoint["engine"]["progress"]["voltage_v"],
        *(open_circuit_voltage(tables, min(max(soc, 0.0), 1.0)) for soc in socs),
    ]
    slack_v = _VOLTAGE_SLACK * cell.full_v * (1 if cell.model else 2)
    return min(ends_v) - slack_v, max(ends_v) + slack_v


def _begin(
    session: Session, checkpoint: Mapping[str, Any], status: str, gap_s: float, changes: list[str], loop: Loop
) -> None:
    engine = session.engine
    if not checkpoint:
        engine.note("gap", f"resumed; the run was {status} before its first step was saved")
        return session.begin(loop)
    live, progress = checkpoint["live"], dict(checkpoint["engine"]["progress"])
    # Only the wall clock spans a reboot. If it was set back, the gap is taken as the shortest possible.
    away_s = max(time.time() - live["updated"], session.plan.envelope.abilities.settle_s)
    session.read_at(loop, progress["time_s"] + (away_s if math.isnan(gap_s) else gap_s))

    # Someone may still be at the cell of a paused run that died; one that they stopped is theirs to start.
    stays_paused = progress["paused"] and status == "interrupted" and not checkpoint.get("settling")
    target_c = progress["chamber_c"]
    was_there = target_c is not None and abs(live["chamber_c"] - target_c) <= _CHAMBER_BAND_K
    settles = not stays_paused and (was_there or checkpoint.get("settling"))
    settles = settles and not _is_back(target_c, live["temperature_c"], loop)
    progress["paused"] = bool(stays_paused or settles)
    if settles:
        session.is_settled = partial(_is_back, target_c, live["temperature_c"])

    engine.restore(checkpoint["engine"] | {"progress": progress}, loop.sample)
    loop.bank.restore(checkpoint["estimators"])
    loop.soc = live["soc"]
    engine.note(
        "gap",
        f"resumed {format_duration(away_s)} after the run was {status}, {format_duration(live['step_s'])} into "
        f"step {live['step']}; the cell rests at {loop.sample.voltage_v:.4f} V",
    )
    for warning in (*changes, *session.warnings[len(session.plan.warnings) :]):
        engine.note("warning", warning)
    if progress["paused"]:
        until = f"until chamber and cell are back at {target_c:g} °C" if settles else "as it was before"
        engine.note("pause", f"paused {until}; 'continue' goes on at once")
    loop.log_sample()
    if breach := engine.limits.check(loop.sample):
        engine.finish("tripped", breach)


def _is_back(target_c: float, cell_was_c: float, loop: Loop) -> bool:
    """Whether chamber and cell have returned from the safe state to the temperature of the test."""
    sample = loop.sample
    low_c, high_c = sorted((target_c, cell_was_c if math.isfinite(cell_was_c) else target_c))
    cell_is_off = sample.temperature_c < low_c - _CELL_BAND_K or sample.temperature_c > high_c + _CELL_BAND_K
    return abs(sample.chamber_c - target_c) <= 2 * _CHAMBER_BAND_K and not cell_is_off
