"""Run a test from a protocol file to HDF5."""

from __future__ import annotations

import json
import os
import re
import time
from collections import deque
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from labstation.core.clock import Clock, RealClock
from labstation.core.errors import InstrumentError
from labstation.core.library import PathLike
from labstation.engine.loop import Loop, journal_columns, measured_channels
from labstation.engine.machine import Engine
from labstation.estimators import registry
from labstation.estimators.bank import Bank
from labstation.operations.analyze import results_of_run
from labstation.operations.connection import Connection, clock_for, connect
from labstation.operations.forecast import Forecast, forecast
from labstation.operations.plan import Parameters, Plan, make_plan
from labstation.operations.signals import deferred_signals
from labstation.recordings.hdf5_writer import write_store
from labstation.recordings.journal import Journal, utc_now
from labstation.recordings.journal_store import JournalStore
from labstation.recordings.mailbox import Command
from labstation.recordings.recording import Recording, open_recording
from labstation.recordings.records import FORMAT_VERSION
from labstation.recordings.run_folder import RunFolder

_FORECAST_TICKS = 40_000
_SIMULATION_PATIENCE_S = 60.0


def run(
    protocol: PathLike,
    station: PathLike,
    cell: PathLike,
    *,
    parameters: Parameters | None = None,
    out: PathLike | None = None,
    speed: float | str | None = None,
    initial_soc: float | None = None,
    estimators: Sequence[str] | None = None,
    sim_soc: float | None = None,
) -> Recording:
    """Run a test and return its recording, whose `status` says how it ended.

    Bad input raises `InputError` with nothing switched on. After Ctrl-C the outputs are turned off
    and the recording is finished before `KeyboardInterrupt` is raised.
    """
    plan = make_plan(protocol, station, cell, parameters, estimators, sim_soc)
    path = recording_path(plan, out)
    execute(plan, path, speed, initial_soc)
    return open_recording(path)


def recording_path(plan: Plan, out: PathLike | None) -> Path:
    """The name asked for, or a new one under `runs/`. It is refused if taken."""
    if out is not None:
        RunFolder(Path(out)).refuse_if_taken()
        return Path(out)
    stem = re.sub(r"[^\w.-]+", "-", f"{time.strftime('%Y%m%d-%H%M%S')}_{plan.program.name}_{plan.cell.name}")[:120]
    names = (Path("runs", f"{stem}{f'_{number}' if number > 1 else ''}.h5") for number in range(1, 10_000))
    return next(path for path in names if not path.exists() and not RunFolder(path).path.exists())


def execute(plan: Plan, path: Path, speed: float | str | None = None, initial_soc: float | None = None) -> None:
    registry.check_soc(initial_soc)
    clock = clock_for(plan, speed)
    with connect(plan, clock) as connection:
        bench = connection.bench
        if failures := bench.outputs_off():
            raise InstrumentError("; ".join(failures), "Switch it off by hand, and check its connection.")
        engine = Engine(plan.program, plan.envelope, bench.other_channels, has_soc=plan.has_soc)
        at_rest = bench.read()
        engine.guard.check_before_start(at_rest)
        rest_soc = registry.first_guess(plan.cell, at_rest.voltage_v)
        soc = rest_soc if initial_soc is None else initial_soc
        abilities = plan.envelope.abilities
        bank = Bank(plan.estimators, plan.cell, (*measured_channels(abilities), *bench.other_channels), soc)
        expected = forecast(plan, rest_soc, _FORECAST_TICKS)

        folder, commands = RunFolder(path), deque[Command]()
        with deferred_signals(lambda name: commands.append(Command("stop", f"stopped by {name}"))):
            folder.create()
            try:
                patience_s = 0.0 if isinstance(clock, RealClock) else _SIMULATION_PATIENCE_S
                journal = Journal(folder.database, journal_columns(abilities, bench, bank), patience_s)
                identities = {role: instrument.identity for role, instrument in bench.instruments.items()}
                attributes = _attributes(plan, clock, soc)
                journal.sync(attributes=attributes, setup=plan.setup() | {"instruments": json.dumps(identities)})
                loop = Loop(
                    engine,
                    bench,
                    bank,
                    journal,
                    folder.mailbox,
                    soc,
                    partial(_checkpoint, connection, expected),
                    commands=commands,
                )
                _start(plan, connection, loop)
                try:
                    loop.run()
                finally:
                    ending = {"status": engine.status, "reason": engine.reason, "end_utc": utc_now()}
                    journal.close(attributes=attributes | ending, checkpoint=loop.checkpoint(loop))
                    store = JournalStore(folder)
                    write_store(store, folder.recording, folder.path, results_of_run(store, plan, folder.recording))
                    folder.remove()
            finally:
                folder.release()


def _start(plan: Plan, connection: Connection, loop: Loop) -> None:
    # Compiling and forecasting took a while, so the cell is read again.
    loop.sample = connection.bench.read()._replace(time_s=0.0)
    connection.bench.clock.start()
    if connection.rig:
        connection.rig.time_s = 0.0
    engine = loop.engine
    engine.note("start", f"the cell rests at {loop.sample.voltage_v:.4f} V; first guess of SOC {loop.soc:.1%}")
    for warning in plan.warnings:
        engine.note("warning", warning)
    if breach := engine.guard.check(loop.sample):
        engine.finish("tripped", breach)
    else:
        engine.start(loop.sample, loop.soc)


def _attributes(plan: Plan, clock: Clock, soc: float) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "start_utc": utc_now(),
        "protocol": plan.program.name,
        "station": plan.station.name,
        "cell": plan.cell.name,
        "simulated": int(plan.station.is_simulated),
        "speed": clock.speed,
        "initial_soc": soc,
    }


def _checkpoint(connection: Connection, expected: Forecast, loop: Loop) -> dict[str, Any]:
    engine, progress = loop.engine, loop.engine.progress
    step, step_s = progress.step, progress.time_s - progress.step.zero_s
    waiting = engine.is_idle and not progress.paused
    live = {
        "state": engine.status or ("paused" if progress.paused else "waiting" if waiting else "running"),
        "step": step.number,
        "cycle": step.cycle,
        "text": engine.current.step.text if step.number else "",
        "loops": [[begun, passes] for _, begun, passes in engine.interpreter.position.loops],
        "step_s": step_s,
        "left_s": 0.0 if engine.status else expected.left_s(step.number, step_s, progress.time_s),
        "soc": loop.soc,
        "ah": progress.charge_ah - progress.discharge_ah,
        "missed_ticks": progress.missed_ticks,
        "pid": os.getpid(),
        "updated": time.time(),
    } | dict(zip(loop.sample._fields[:7], loop.sample[:7], strict=True))
    rig = connection.rig.save() if connection.rig else None
    return {"live": live, "engine": engine.save(), "estimators": loop.bank.save(), "rig": rig}
