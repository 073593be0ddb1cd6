"""Carry a run on from the middle of the step in which it ended."""

import json
import math
import os
import time
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import cast

from labstation.cells.circuit.equations import build_circuit, open_circuit_voltage
from labstation.core.errors import BenchChanged, InputError, located, quoted
from labstation.core.states import State
from labstation.core.units import format_duration
from labstation.recordings.journal import writer as journal
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import FileStore
from labstation.recordings.records import Attributes, Event
from labstation.runtime import recovery
from labstation.runtime.checkpoint import Checkpoint
from labstation.runtime.jobs import Permits
from labstation.runtime.loop import Loop
from labstation.runtime.plan import plan_from_setup
from labstation.runtime.reopening import reopen
from labstation.runtime.session import Caller, Session
from labstation.runtime.status import Live

_OF_AN_ENDING = ("status", "reason", "outputs", "end_utc")
_BROKEN_OFF = ("", *State)
_SOC_SLACK, _VOLTAGE_SLACK = 0.1, 0.015
_CHAMBER_BAND_K, _CELL_BAND_K = 1.0, 3.0


def carry_on(path: Path, permits: Permits, caller: Caller | None = None) -> None:
    folder, caller = RunFolder(path), caller or Caller()
    if not os.path.lexists(folder.path) and not os.path.isfile(folder.recording):
        raise InputError("there is no such recording", "Check the path.", folder.where)
    with ExitStack() as held:
        with located(folder.where), folder.kept():
            if is_journal := recovery.tidy(folder):
                recovery.close_journal(folder)
            store = FileStore(folder.recording)
            attributes, checkpoint, setup = store.attributes(), Checkpoint.of(store), store.setup()
            if (was := State(attributes["status"])) is State.COMPLETED and is_journal:
                return recovery.publish(folder)
            _refuse_what_is_over(store, was, permits)

            plan = plan_from_setup(setup, permits.station)
            speed = permits.speed or (attributes["speed"] if plan.station.is_simulated else None)
            session = held.enter_context(Session(plan, speed, caller.is_automatic))
            session.earlier_checkpoint = checkpoint
            gap_s = _restore_world(session, checkpoint, was)
            rest_soc, last_s = (checkpoint.rest_soc, checkpoint.live.time_s) if checkpoint else (None, 0.0)
            session.prepare(folder, attributes["initial_soc"], rest_soc, last_s)
            if {*store.columns()} != {name for name in session.columns if name}:
                raise InputError("the station or its estimators now record other columns", "Start a new run.")
            changes = _changes(session, json.loads(setup["instruments"]), checkpoint)
            if changes and not permits.accept_changes:
                remedy = "Check the bench. If it is the same cell, add --accept-changes. Nothing was switched on."
                raise BenchChanged("; ".join(changes), remedy)

            going = attributes | {"speed": session.clock.speed, "resumes": attributes.get("resumes", 0) + 1}
            going = cast(Attributes, {name: value for name, value in going.items() if name not in _OF_AN_ENDING})
            session.claim_station(folder, going)
            if is_journal and recovery.layout(folder) != list(session.columns):
                recovery.publish(folder)
            if folder.recording.exists():
                reopen(folder, session.columns)
            held.enter_context(session.uninterrupted())
            held.callback(folder.release)
            journal.amend(folder.database, journal.Batch(meta={"attributes": going, "setup": session.setup()}))
            folder.acquire()
        begin = partial(_begin, session, checkpoint, was, gap_s, changes)
        session.conduct(folder, going, begin, caller)


def _refuse_what_is_over(store: FileStore, was: State, permits: Permits) -> None:
    attributes, step = store.attributes(), Live.of(store).step
    if "request" not in store.setup() or "speed" not in attributes:
        raise InputError("this is not the recording of a run", "Only what 'run' recorded can be resumed.")
    if not was.can_become(State.RUNNING):
        raise InputError("the run is complete", "There is nothing to resume.")
    last_steps = store.steps(step - 1) if step else []
    ended_by = last_steps[0].ended_by if last_steps else ""
    # A run killed just after a trip has it in its last step, but not yet in its status.
    if State.TRIPPED in (was, ended_by) and not permits.after_trip:
        remedy = "Find the cause and inspect the cell. To go on regardless, add --after-trip."
        raise InputError(f"the run tripped: {attributes['reason']}", remedy)
    if ended_by not in _BROKEN_OFF:
        cause = f"the run ended between two steps, so none is left to carry on ({attributes['reason'].rstrip('.')})"
        raise InputError(cause, "Start a new run.")


def _restore_world(session: Session, checkpoint: Checkpoint | None, was: State) -> float:
    """Put a simulated cell back as it was. Returns how far its clock moves on, or NaN for a real one."""
    if not (session.rig and checkpoint and checkpoint.rig):
        return math.nan
    # A simulation stands still while it is not running, but a cell that tripped has to be able to recovery.
    gap_s = session.plan.envelope.abilities.settle_s
    if was in (State.TRIPPED, State.FAILED):
        gap_s = max(gap_s, time.time() - checkpoint.live.updated)
    session.rig.restore(checkpoint.rig)
    session.clock.start(checkpoint.engine.progress.time_s + gap_s)
    return gap_s


def _changes(session: Session, identities: Mapping[str, str], checkpoint: Checkpoint | None) -> list[str]:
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


def _plausible_rest_v(session: Session, checkpoint: Checkpoint) -> tuple[float, float]:
    """A cell relaxes from its last voltage toward the open-circuit voltage at its SOC, and no further."""
    cell, live = session.plan.cell, checkpoint.live
    counted = checkpoint.rest_soc + live.ah / cell.slow_capacity_ah
    socs = [soc + slack for soc in (live.soc, counted) if math.isfinite(soc) for slack in (-_SOC_SLACK, _SOC_SLACK)]
    tables = build_circuit(cell.model_or_typical(), cell.slow_capacity_ah).tables
    ends_v = [
        checkpoint.engine.progress.voltage_v,
        *(open_circuit_voltage(tables, min(max(soc, 0.0), 1.0)) for soc in socs),
    ]
    slack_v = _VOLTAGE_SLACK * cell.full_v * (1 if cell.model else 2)
    return min(ends_v) - slack_v, max(ends_v) + slack_v


def _begin(
    session: Session, checkpoint: Checkpoint | None, was: State, gap_s: float, changes: list[str], loop: Loop
) -> None:
    engine = session.engine
    if not checkpoint:
        engine.note("gap", f"resumed; the run was {was} before its first step was saved")
        return session.begin(loop)
    live, progress = checkpoint.live, checkpoint.engine.progress
    # Only the wall clock spans a reboot. If it was set back, the gap is taken as the shortest possible.
    away_s = max(time.time() - live.updated, session.plan.envelope.abilities.settle_s)
    session.read_at(loop, progress.time_s + (away_s if math.isnan(gap_s) else gap_s))

    # Someone may still be at the cell of a paused run that died; one that they stopped is theirs to start.
    stays_paused = progress.paused and was is State.INTERRUPTED and not checkpoint.settling
    target_c = progress.chamber_c
    was_there = target_c is not None and abs(live.chamber_c - target_c) <= _CHAMBER_BAND_K
    state = State.PAUSED if stays_paused else State.RUNNING
    if not stays_paused and target_c is not None and (was_there or checkpoint.settling):
        if not _is_back(target_c, live.temperature_c, loop):
            state, session.is_settled = State.SETTLING, partial(_is_back, target_c, live.temperature_c)
    engine.restore(checkpoint.engine, loop.sample, state)
    loop.bank.restore(checkpoint.estimators)
    # An output that was found on at connecting may have been on at any time in the gap.
    for note in [note for note in tuple(session.bench.notes) if note[0] == "unwatched"]:
        session.bench.notes.remove(note)
        engine.records.append(Event(live.time_s, *note))
    engine.note(
        "gap",
        f"resumed {format_duration(away_s)} after the run was {was}, {format_duration(live.step_s)} into "
        f"step {live.step}; the cell rests at {loop.sample.voltage_v:.4f} V",
    )
    for warning in (*changes, *session.warnings[len(session.plan.warnings) :]):
        engine.note("warning", warning)
    if progress.paused:
        until = f"until chamber and cell are back at {target_c:g} °C" if state is State.SETTLING else "as it was before"
        engine.note("pause", f"paused {until}; 'continue' goes on at once")
    loop.log_sample()
    if breach := engine.limits.check(loop.sample):
        engine.finish(State.TRIPPED, breach)


def _is_back(target_c: float, cell_was_c: float, loop: Loop) -> bool:
    """Whether chamber and cell have returned from the safe state to the temperature of the test."""
    sample = loop.sample
    low_c, high_c = sorted((target_c, cell_was_c if math.isfinite(cell_was_c) else target_c))
    cell_is_off = sample.temperature_c < low_c - _CELL_BAND_K or sample.temperature_c > high_c + _CELL_BAND_K
    return abs(sample.chamber_c - target_c) <= 2 * _CHAMBER_BAND_K and not cell_is_off
