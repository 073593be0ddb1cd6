"""The control loop: read the bench, tick the engine, drive the bench, estimate, log."""

from __future__ import annotations

import math
import traceback
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from time import perf_counter

from labstation.core.clock import LONGEST_NAP_S
from labstation.core.errors import LabstationError, StorageError
from labstation.core.sample import OFF, Sample, Setpoint
from labstation.core.states import Failures, State, explained
from labstation.core.units import HOUR_S, Quantity, format_duration
from labstation.engine import sweep
from labstation.engine.commands import Command
from labstation.engine.machine import Engine
from labstation.engine.progress import StepProgress
from labstation.estimators.bank import Bank
from labstation.hardware.bench import Bench
from labstation.hardware.roles import BenchTrip, Unreachable
from labstation.recordings.journal.writer import Journal
from labstation.recordings.records import Event, StepRecord
from labstation.runtime import mailbox
from labstation.runtime.aftermath import Aftermath, is_over_pressure
from labstation.runtime.lapses import Lapses
from labstation.runtime.outage import Outage
from labstation.sequence.steps import Mode

SYNC_EVERY_S = 0.4
_ROWS_PER_SYNC = 8192
_COMMAND_DELAY_S = 0.001
_CONFIRMED_WITHIN_S = 0.05
_NOT_READ = Sample(0.0, math.nan, math.nan)


def _longest_left_s(engine: Engine) -> float:
    """Of a discharge: until its time is up, or a full cell would be empty."""
    step, cell = engine.current.step, engine.envelope.cell
    most_ah = max(cell.capacity, cell.slow_capacity_ah)
    empty_s = most_ah * HOUR_S / step.level if step.mode is Mode.CURRENT else math.inf
    return min(engine.step_limit_s - engine.progress.step_s, empty_s)


@dataclass
class Loop:
    engine: Engine
    bench: Bench
    bank: Bank
    journal: Journal
    mailbox: Path
    checkpoint: Callable[[Loop], dict[str, object]]
    """Gives what is saved with each sync."""
    on_poll: Callable[[], None] = lambda: None
    """Called many times a second for as long as the loop is alive. It must not block."""
    on_entry: Callable[[str, Quantity], None] = lambda name, value: None
    """Told of each value that the operator enters."""
    on_alarm: Callable[[str], None] = lambda message: None
    """Told of a danger that needs a person, and told again while it lasts. It must not block."""
    commands: deque[Command] = field(default_factory=deque)
    """A signal handler or another thread may append to this."""
    sample: Sample = _NOT_READ
    unsafe: Failures = field(default_factory=dict)
    """What could not be made safe at the end."""

    def __post_init__(self) -> None:
        self.engine.readings.lost = self.bank.lost
        self._applied: Setpoint = OFF
        self._chamber_c: float | None = None
        self._valve_open: bool | None = None
        self._unlogged: StepProgress | None = None
        """The step of `sample`, until that is logged."""
        self._estimated = _NOT_READ
        self._venting = False
        self._logs_impedance = bool(self.engine.envelope.abilities.sine_ways)
        self._rows = 0
        self._poll_due = self._sync_due = 0.0
        self._outage = Outage(self.engine, self.bench, self._alarm)
        self._lapses = Lapses(self.bench.clock)
        self._watched = (0.0, False)
        """At the last poll: the time of the last sample, and whether an output was on."""
        self.bench.on_wait = self._between_waits
        self.bench.on_retry = self._outage.check_meanwhile

    def run(self) -> None:
        """Run a started engine to its end. However that comes, the bench is made safe first."""
        engine = self.engine
        try:
            try:
                self._tick_until_done()
            finally:
                self._make_safe()
        except LabstationError as error:
            is_trip = isinstance(error, BenchTrip) and not isinstance(error, Unreachable)
            engine.finish(State.TRIPPED if is_trip else State.FAILED, str(error))
        except Exception as error:
            engine.finish(State.FAILED, f"internal error: {error!r}")
            engine.note("traceback", traceback.format_exc())
        except BaseException:
            engine.finish(State.STOPPED, "the program was interrupted")
            self.commands.append(Command("stop"))
            raise
        finally:
            self._conclude()

    def _between_waits(self) -> None:
        self._note_lapse()
        self.on_poll()

    def _make_safe(self) -> None:
        try:
            self._note_lapse()
            if is_over_pressure(self.engine, self.sample):
                self.bench.mark_relief(True)
        finally:
            self.unsafe = self.bench.make_safe()

    def _alarm(self, message: str) -> None:
        self.engine.note("alarm", message)
        self.on_alarm(message)

    def log_sample(self) -> None:
        """Log `sample` outside a tick, as a resumed run does to end its gap."""
        self._record(self.engine.progress.step, keep=True)

    def _tick_until_done(self) -> None:
        engine, bench, clock, commands = self.engine, self.bench, self.bench.clock, self.commands
        progress, silent, outage = engine.progress, bench.silent, self._outage
        self._poll()
        # A stop that came during set-up must not let the first step switch on.
        if not any(command.name in ("stop", "emergency") for command in tuple(commands)):
            self._actuate()
        while not engine.is_over:
            deadline_s = engine.deadline_s
            while True:
                if perf_counter() >= self._poll_due:
                    self._poll()
                if commands:
                    if any(command.name == "emergency" for command in tuple(commands)):
                        engine.finish(State.STOPPED, "emergency stop")
                        return
                    deadline_s = min(deadline_s, clock.now() + _COMMAND_DELAY_S)
                if clock.wait(deadline_s):
                    break
            self.sample = sample = bench.read()
            self._unlogged = step = progress.step
            if self._applied.sine_a and bench.modulator and not ("daq" in silent or outage.has_failed_to_switch):
                engine.hear(bench.modulator.waveform(), sample)
            if silent or outage.is_open:
                keep = outage.tick(sample, commands)
            else:
                keep = engine.tick(sample, commands.popleft() if commands else None)
            if engine.setpoint is not self._applied or engine.records or progress.venting != self._venting:
                self._actuate()
            self._record(step, keep)

    def _actuate(self) -> None:
        engine, bench, progress = self.engine, self.bench, self.engine.progress
        is_lost = False
        if engine.setpoint != self._applied:
            if engine.records and engine.setpoint.current_a < 0:
                bench.step_left_s = _longest_left_s(engine)
            try:
                bench.apply(engine.setpoint)
            except Unreachable:
                is_lost = True
        self._applied = engine.setpoint
        if progress.chamber_c != self._chamber_c and progress.chamber_c is not None and not engine.is_over:
            bench.set_chamber(progress.chamber_c)
            self._chamber_c = progress.chamber_c
        if progress.venting != self._venting:
            bench.mark_relief(progress.venting)
        valve_open, self._venting = engine.valve_open, progress.venting
        if valve_open != self._valve_open and valve_open is not None and not engine.is_over:
            bench.set_valve(valve_open)
            self._valve_open = valve_open
        if engine.records:
            engine.switched_at(bench.clock.now())
            bench.clock.idle(engine.is_idle and not self._outage.is_holding)
            self._file_records()
        if is_lost:
            # The next tick pauses the step, and comes at once.
            self._outage.has_failed_to_switch = True
            engine.deadline_s = bench.clock.now() + _COMMAND_DELAY_S

    def _record(self, step: StepProgress, keep: bool) -> None:
        """Feed `sample` to the estimators, unless they have had it, and log it if it is to be kept."""
        engine, sample = self.engine, self.sample
        values = sample[:7] + sample.others
        if sample is not self._estimated:
            engine.readings.estimates, self._estimated = self.bank.step(values), sample
        if keep:
            point = engine.impedance if self._logs_impedance else ()
            self.journal.append([*values, *engine.progress.counters(step), *point, *engine.readings.estimates])
            engine.impedance, self._unlogged = sweep.NO_POINT, None
            self._rows += 1
            if self._rows >= _ROWS_PER_SYNC:
                self._poll_due = self._sync_due = 0.0

    def _file_records(self) -> None:
        for failure in self.bank.failures:
            self.engine.note("estimator", failure)
        self.bank.failures.clear()
        while self.bench.notes:
            self.engine.note(*self.bench.notes.popleft())
        for record in self.engine.records:
            if isinstance(record, StepRecord):
                self.journal.add_step(record)
            else:
                self.journal.add_event(record)
                if entry := record.entry:
                    self.on_entry(*entry)
        self.engine.records.clear()

    def _poll(self) -> None:
        self._note_lapse()
        now = perf_counter()
        self._poll_due = now + LONGEST_NAP_S
        self.on_poll()
        if commands := mailbox.collect(self.mailbox):
            self.commands.extend(commands)
            self._sync_due = min(self._sync_due, now + _CONFIRMED_WITHIN_S)
        if now >= self._sync_due:
            self._sync_due, self._rows = now + SYNC_EVERY_S, 0
            self.bank.drop_diverged()
            self._file_records()
            self.journal.sync(checkpoint=self.checkpoint(self))

    def _note_lapse(self) -> None:
        (watched_s, was_live), is_live = self._watched, bool(self.bench.live)
        self._watched = self.engine.progress.time_s, is_live
        if (lapse_s := self._lapses.since_last_asked()) and was_live:
            cause = f"the program stood still for {format_duration(lapse_s)} with an output on"
            self.engine.records.append(Event(watched_s, "unwatched", f"{cause}, so current flowed unwatched"))

    def _conclude(self) -> None:
        engine, step = self.engine, self.engine.progress.step
        if self._unlogged:
            self._record(self._unlogged, keep=True)
        aftermath = Aftermath(engine, self.bench, self.unsafe, self._wait, self._log_after_end, self._alarm)
        try:
            aftermath.run(is_logged=engine.state is not State.COMPLETED and bool(step.number))
        except StorageError:
            # Closing the journal reports it.
            pass
        finally:
            self.unsafe = aftermath.unsafe
            if self.unsafe and engine.state.can_become(State.FAILED):
                engine.become(State.FAILED)
        for failure in explained(self.unsafe):
            engine.note("unsafe", failure)
        if engine.progress.missed_ticks:
            engine.note("missed ticks", f"{engine.progress.missed_ticks} ticks were missed")
        self._file_records()

    def _wait(self, seconds: float, polls: bool) -> bool:
        """After the end. False if a person has asked for a stop."""
        clock = self.bench.clock
        clock.idle(False)
        deadline_s = clock.now() + seconds
        while True:
            if polls and perf_counter() >= self._poll_due:
                self._poll()
            if polls and any(command.name in ("stop", "emergency") for command in tuple(self.commands)):
                return False
            if clock.wait(deadline_s):
                return True

    def _log_after_end(self, sample: Sample) -> None:
        self.sample = sample
        self.log_sample()
