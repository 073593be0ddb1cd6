"""One stretch of a run, from a connected bench to a finished recording. `run` and `resume` share it."""

from __future__ import annotations

import gc
import json
import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import msgspec

from labstation.core.channels import COUNTERS, IMPEDANCE, Origin
from labstation.core.clock import RealClock
from labstation.core.errors import InputError, InstrumentError, LabstationError, StorageError, quoted, suggest
from labstation.core.models import as_plain
from labstation.core.sample import STANDARD_CHANNELS
from labstation.core.states import Failures, Outputs, State, explained
from labstation.engine.commands import Command
from labstation.engine.machine import Engine
from labstation.estimators import registry
from labstation.estimators.bank import Bank
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.writer import Journal, utc_now
from labstation.recordings.records import Attributes, Event
from labstation.runtime import disk_space, heartbeat, notifications, processes, recovery, run_list, station_record
from labstation.runtime.checkpoint import Checkpoint
from labstation.runtime.connection import clock_for, connect
from labstation.runtime.forecast import forecast
from labstation.runtime.loop import Loop
from labstation.runtime.plan import Plan
from labstation.runtime.signals import deferred_signals
from labstation.runtime.station_claim import StationClaim, record_of_run
from labstation.runtime.status import Live
from labstation.runtime.supervision import until_off
from labstation.runtime.supervision.guardian import Beat, Ward
from labstation.runtime.supervision.guardian_link import GuardianLink
from labstation.sequence.steps import Mode

FORECAST_TICKS = 40_000
_SIMULATION_PATIENCE_S = 60.0
_SILENCE_S, _STALL_S = 1.5, 15.0
# Nothing is at stake on a simulated bench, so a busy PC or a debugger is not taken for a hang as soon.
_SIMULATED_SILENCE_S = 5.0
_UNGUARDED_S = 1.0


@dataclass(frozen=True)
class Caller:
    """What the program behind a run wants of it."""

    on_start: Callable[[], None] = lambda: None
    """Called when nothing can refuse the run any more."""
    announces_success: bool = True
    is_automatic: bool = False


@contextmanager
def _punctual() -> Iterator[None]:
    """Keep other threads and the garbage collector from delaying a tick by more than half a millisecond."""
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(0.0005)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)


class Session:
    """Making one connects and turns the outputs off. Use it in a `with`."""

    def __init__(self, plan: Plan, speed: float | str | None, is_automatic: bool = False) -> None:
        self.plan, self.clock = plan, clock_for(plan, speed)
        self.warnings = list(plan.warnings)
        self.is_settled: Callable[[Loop], bool] | None = None
        """While this is set, the run holds its pause until it says so."""
        self.earlier_checkpoint: Checkpoint | None = None
        self._commands = deque[Command]()
        self._polls, self._is_over = 0, False
        self._identity = processes.own_identity()
        self._claim = None if plan.station.is_simulated else StationClaim(plan.station, is_automatic)
        self._alarm, self._danger = notifications.Alarm(), ""
        with ExitStack() as held:
            self.bench, self.rig = held.enter_context(connect(plan, self.clock))[:2]
            if failures := self.bench.outputs_off():
                raise InstrumentError(
                    "; ".join(explained(failures)), "Switch it off by hand, and check its connection."
                )
            self.engine = self._engine_for(plan.envelope.channels.names(Origin.ESTIMATE))
            self._held = held.pop_all()

    def _engine_for(self, estimates: tuple[str, ...]) -> Engine:
        """A plug-in's channels are known only once it is connected."""
        plan, envelope, further = self.plan, self.plan.envelope, self.bench.other_channels
        if missing := [name for name in plan.station.channels if name not in further]:
            cause = f"the daq's driver gives no channel {quoted(missing[0])}"
            raise InputError(cause, suggest(missing[0], further), plan.station.place_of(f"channels.{missing[0]}"))
        if envelope.channels.names(Origin.FURTHER, Origin.ESTIMATE) != (*further, *estimates):
            envelope = plan.on_bench(envelope.abilities, further, estimates)
        return Engine(plan.program, envelope)

    def __enter__(self) -> Session:
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    @property
    def identities(self) -> dict[str, str]:
        return {role: instrument.identity for role, instrument in self.bench.instruments.items()}

    def setup(self) -> dict[str, str]:
        return self.plan.setup() | {"instruments": json.dumps(self.identities)}

    def prepare(self, folder: RunFolder, soc: float | None, rest_soc: float | None = None, done_s: float = 0.0) -> None:
        """Check the cell, compile the estimators, and forecast from `rest_soc`, where the whole run began."""
        plan, bench = self.plan, self.bench
        self.at_rest = bench.read()
        self.engine.limits.check_before_start(self.at_rest)
        self.rest_soc = registry.first_guess(plan.cell, self.at_rest.voltage_v) if rest_soc is None else rest_soc
        self.soc = self.rest_soc if soc is None else soc
        measured = (*plan.envelope.abilities.standard_channels, *bench.other_channels)
        self.bank = Bank(plan.request.estimators, plan.cell, measured, self.soc)
        self.engine = self._engine_for(self.bank.columns)
        self.engine.readings.assume_soc(self.soc)
        self.columns = (*measured, *COUNTERS, *IMPEDANCE * bool(plan.envelope.abilities.sine_ways), *self.bank.columns)
        self._expected = forecast(plan, self.rest_soc, FORECAST_TICKS)
        surely, at_most = disk_space.bytes_needed(plan, self._expected, len(self.columns))
        self.warnings += disk_space.check_space(folder.recording, 0.0 if done_s else surely, at_most)

    def claim_station(self, folder: RunFolder, attributes: Attributes) -> None:
        """The last thing that can refuse a run."""
        if self._claim:
            sets_chamber = any(visit.resolved.step.mode is Mode.CHAMBER for visit in self.plan.visits)
            station = self.plan.station
            self._claim.describe(record_of_run(station, self.setup(), folder.recording, attributes, sets_chamber))

    @contextmanager
    def uninterrupted(self) -> Iterator[None]:
        """Inside, Ctrl-C and the like become a stop command."""
        with deferred_signals(lambda name: self._commands.append(Command("stop", f"stopped by {name}"))):
            yield

    def begin(self, loop: Loop, at_s: float = 0.0) -> None:
        """Start the protocol at its first step."""
        self.read_at(loop, at_s)
        engine = self.engine
        engine.note("start", f"the cell rests at {loop.sample.voltage_v:.4f} V; first guess of SOC {self.soc:.1%}")
        for warning in self.warnings:
            engine.note("warning", warning)
        if breach := engine.limits.check(loop.sample):
            engine.finish(State.TRIPPED, breach)
        else:
            engine.start(loop.sample)

    def read_at(self, loop: Loop, at_s: float) -> None:
        """Compiling and forecasting took a while, so the cell is read again as the clock is set."""
        loop.sample = self.bench.read()._replace(time_s=at_s)
        self.clock.start(at_s)
        if self.rig:
            self.rig.time_s = at_s

    def conduct(self, folder: RunFolder, attributes: Attributes, begin: Callable[[Loop], None], caller: Caller) -> None:
        """Run to the end under a guardian, in a folder that is held and has its journal."""
        run_list.enter(run_list.Entry(str(folder.recording)))
        guardian = self._guardian = self._start_guardian(folder, attributes)
        try:
            ending, failure = self._record(folder, attributes, begin, caller)
            self._held.close()
            title, body, is_good = recovery.notice(folder, ending, self._live(self._loop))
            with ExitStack() as after:
                if caller.announces_success or not is_good:
                    after.enter_context(notifications.sending(title, body, is_good))
                if failure:
                    raise failure
                recovery.publish(folder, self.plan)
                guardian.close()
                folder.remove()
        finally:
            guardian.close()

    def _record(
        self, folder: RunFolder, attributes: Attributes, begin: Callable[[Loop], None], caller: Caller
    ) -> tuple[Attributes, StorageError | None]:
        """Returns how it ended, and why that could not be saved, if it could not."""
        engine = self.engine
        patience_s = 0.0 if isinstance(self.clock, RealClock) else _SIMULATION_PATIENCE_S
        journal = Journal(folder.database, self.columns, patience_s, recovery.rescue_path(folder))
        loop = self._loop = Loop(
            engine, self.bench, self.bank, journal, folder.mailbox, self._checkpoint, self._on_poll
        )
        loop.commands, loop.on_alarm = self._commands, self._on_alarm
        if self.rig:
            loop.on_entry = self.rig.act_out
        if isinstance(self.clock, RealClock):
            self._held.enter_context(_punctual())
        try:
            if self._claim:
                self._keep_awake()
                self._held.enter_context(
                    heartbeat.beating(lambda: self._polls, lambda text: self.bench.notes.append(("heartbeat", text)))
                )
                self._guardian.wait_until_ready()
                self._claim.go_live()
            caller.on_start()
            begin(loop)
        except Exception as error:
            engine.finish(
                State.FAILED, str(error) if isinstance(error, LabstationError) else f"internal error: {error!r}"
            )
        try:
            loop.run()
        finally:
            duty = self._leave_station(loop, attributes)
        reason = engine.reason
        if duty and Outputs.after(loop.unsafe) is not Outputs.OFF:
            journal.add_event(recovery.unwatched(max(loop.sample.time_s, 0.0), "the outputs did not confirm off"))
        if duty and self._is_safe_afresh(duty):
            outcome = "the bench did not confirm its safe state at first, but did over a new connection"
            journal.add_event(Event(engine.progress.time_s, "safe", outcome))
            reason, loop.unsafe = f"{reason.rstrip('.')}; {outcome}", {}
        self._is_over = True
        ending = attributes | {
            "status": engine.state.value,
            "reason": "; ".join([*explained(loop.unsafe), reason]),
            "outputs": Outputs.after(loop.unsafe).value,
            "end_utc": utc_now(),
            "missed_ticks": engine.progress.missed_ticks,
        }
        try:
            journal.close(attributes=ending, checkpoint=self._checkpoint(loop))
        except StorageError as error:
            bench = "; ".join(explained(loop.unsafe)) or "the outputs are off"
            error.cause = f"{error.cause}; the test has ended, and {bench}"
            return ending | {"status": State.FAILED.value, "reason": str(error)}, error
        return ending, None

    def _leave_station(self, loop: Loop, attributes: Attributes) -> until_off.Duty | None:
        """Record how a real station is left. Returns what is still to be made safe, if anything is."""
        claim, engine = self._claim, self.engine
        if not claim:
            return None
        if engine.state is State.TRIPPED:
            claim.latch(engine.reason, wait=True)
        ended = attributes | {"status": engine.state.value, "reason": engine.reason} if engine.is_over else attributes
        chamber = claim.record.chamber if engine.progress.chamber_c is not None else ""
        duty = until_off.Duty(msgspec.structs.replace(claim.record, attributes=ended, chamber=chamber))
        if claim.is_live or loop.unsafe:
            with suppress(OSError):
                station_record.report(duty.station, loop.unsafe, is_news=False)
        if Outputs.after(loop.unsafe) is not Outputs.OFF:
            # It loads while this process has its last try, and then goes on for as long as it takes.
            until_off.hand_over(duty)
        return duty if loop.unsafe else None

    def _is_safe_afresh(self, duty: until_off.Duty) -> bool:
        """An instrument that would not confirm may do so over a new connection."""
        make_safe = until_off.prepared(duty.station)

        def with_a_beat(sets_chamber: bool) -> Failures:
            self._polls += 1
            return make_safe(sets_chamber)

        self._polls += 1
        self._held.close()
        self._polls += 1
        with suppress(InputError):
            return not until_off.try_once(duty, with_a_beat)
        return False

    def _start_guardian(self, folder: RunFolder, attributes: Attributes) -> GuardianLink:
        if self._claim:
            patience, station, delay_s = (_SILENCE_S, _STALL_S), self._claim.record, 0.0
        elif math.isfinite(self.clock.speed):
            patience, station, delay_s = (_SIMULATED_SILENCE_S, 2 * _SIMULATION_PATIENCE_S), None, 0.0
        else:
            patience, station, delay_s = (math.inf, math.inf), None, _UNGUARDED_S
        job = Ward(str(folder.recording), *self._identity, *patience, station, attributes)
        return GuardianLink(job, self._beat, lambda text: self.bench.notes.append(("guardian", text)), delay_s)

    def _beat(self) -> Beat:
        engine = self.engine
        trip = engine.reason if engine.state is State.TRIPPED else ""
        is_emergency = any(command.name == "emergency" for command in tuple(self._commands))
        return Beat(self._polls, engine.progress.chamber_c is not None, trip, self._is_over, is_emergency)

    def _on_poll(self) -> None:
        self._polls += 1
        self._guardian.check()
        if self._claim and self.engine.state is State.TRIPPED:
            self._claim.latch(self.engine.reason)
        if self.is_settled and not self._commands:
            if not self.engine.progress.paused:
                self.is_settled = None
            elif self.is_settled(self._loop):
                self._commands.append(Command("continue", "the temperature is back"))

    def _on_alarm(self, message: str) -> None:
        self._polls += 1
        self._danger = message
        if self._claim and self.engine.state is State.TRIPPED:
            self._claim.latch(self.engine.reason)
        # A flat-out simulation is over before anyone could act.
        if math.isfinite(self.clock.speed):
            title = f"ALARM: {self.plan.program.name} on {self.plan.station.name}{' (simulated)' * bool(self.rig)}"
            self._alarm.sound(title, message)

    def _keep_awake(self) -> None:
        try:
            from wakepy import keep

            is_kept = self._held.enter_context(keep.running(on_fail="pass")).active
        except Exception:
            is_kept = False
        if not is_kept:
            self.bench.notes.append(("power", "this PC could not be kept awake; make sure that it never sleeps"))

    def _checkpoint(self, loop: Loop) -> dict[str, object]:
        # A stretch that could not begin has no progress, and must not save that over an earlier one's.
        checkpoint = self.earlier_checkpoint
        if (live := self._live(loop)).step:
            rig = self.rig.save() if self.rig else None
            checkpoint = Checkpoint(
                live, self.engine.save(), loop.bank.save(), rig, self.rest_soc, bool(self.is_settled)
            )
        return as_plain(checkpoint or {})

    def _live(self, loop: Loop) -> Live:
        engine, progress = self.engine, self.engine.progress
        if not hasattr(engine, "current"):
            return Live()
        step = engine.current.step
        left_s = self._expected.left_s(progress.step.number, progress.step_s, progress.time_s)
        health = self.bench.health()
        if not engine.is_over and all(word == "ok" for word in health.values()):
            self._danger = ""  # The instrument that it was about is back.
        live = Live(
            engine.state,
            progress.step.number,
            progress.step.cycle,
            step.text,
            prompt=step.subject if step.mode is Mode.OPERATOR else "",
            loops=[(begun, passes) for _, begun, passes in engine.interpreter.position.loops],
            step_s=progress.step_s,
            left_s=0.0 if engine.is_over else left_s,
            soc=engine.readings.soc(loop.sample),
            ah=progress.charge_ah - progress.discharge_ah,
            missed_ticks=progress.missed_ticks,
            ending=engine.reason if engine.is_over else "",
            alarm="" if self._is_over else self._danger,
            health=health,
            pid=self._identity[0],
            started_s=self._identity[1],
            updated=time.time(),
            obeyed_until_s=0.0 if self._commands else time.monotonic(),
        )
        return msgspec.structs.replace(live, **dict(zip(STANDARD_CHANNELS, map(float, loop.sample[:7]), strict=True)))
