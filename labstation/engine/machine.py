"""The state machine: a sample goes in; a setpoint and the next deadline come out. It does no I/O."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import inf

from labstation.core.errors import InputError, quoted
from labstation.core.findings import Finding
from labstation.core.sample import OFF, Sample, Waveform
from labstation.core.states import ENDING_EVENTS, State
from labstation.core.units import parse_quantity
from labstation.engine.bench_steps import bench_step_done
from labstation.engine.cadence import LogRule, tick_of
from labstation.engine.commands import Command
from labstation.engine.end_check import EPSILON_S, EndCheck
from labstation.engine.envelope import Envelope
from labstation.engine.feasibility import check_step
from labstation.engine.limit_check import LimitCheck
from labstation.engine.progress import Progress, StepProgress
from labstation.engine.protections.allowances import IDLE_C
from labstation.engine.protections.schedule import Protections
from labstation.engine.readings import Readings
from labstation.engine.regulator import Regulator, Trip
from labstation.engine.relief import Relief
from labstation.engine.sweep import NO_POINT, Sweep
from labstation.recordings.records import Event, StepRecord
from labstation.sequence.interpreter import Position, Resolved
from labstation.sequence.program import Do, Program
from labstation.sequence.steps import End, Mode, Then, Watched

_PROFILE_ENDED = "the profile ended"


@dataclass
class SavedEngine:
    progress: Progress
    position: Position


class Engine:
    """After each call, its owner makes the bench match `setpoint`, `valve_open` and `progress`, and files `records`."""

    def __init__(
        self, program: Program, envelope: Envelope, *, unknown: Collection[str] = (), coarse: bool = False
    ) -> None:
        """For a forecast, `coarse` stretches the ticks, and `unknown` names the channels that it cannot predict."""
        self.envelope = envelope
        self.readings = Readings(envelope.channels, unknown)
        self.limits = LimitCheck(envelope, self.readings)
        self.interpreter = envelope.interpreter(program)
        self.progress = self.readings.progress
        self.setpoint = self._ticked = OFF
        self.deadline_s = 0.0
        self.state, self.is_over, self.reason = State.RUNNING, False, ""
        self.error: Exception | None = None
        """What a step raised, if that ended the run."""
        self.records: list[StepRecord | Event] = []
        self.impedance: tuple[float, ...] = NO_POINT
        """The point that the last sample completed. The owner logs it and sets this back."""
        self._relief = Relief(envelope.limits, self.progress)
        self._sweep: Sweep | None = None
        self._coarse = coarse
        self._settle_s = envelope.abilities.settle_s
        self._offset_a = IDLE_C * envelope.cell.capacity
        self._settled_s = 0.0
        self._must_keep = False
        self._step_is_open = False

    @property
    def is_idle(self) -> bool:
        """Whether only a person can move the run on."""
        return self.state is not State.RUNNING and not self.is_over

    @property
    def step_limit_s(self) -> float:
        """The longest that the present step may last."""
        return self._duration_s

    @property
    def valve_open(self) -> bool | None:
        """None while neither a step nor relief has a wish."""
        return (
            self.progress.venting or bool(self.progress.valve_open) if self._relief.is_set else self.progress.valve_open
        )

    def start(self, sample: Sample) -> None:
        """Begin, from a sample taken with the outputs off."""
        progress = self.progress
        progress.time_s, progress.voltage_v = sample.time_s, sample.voltage_v
        progress.protection.start_v = sample.voltage_v
        self._protections = Protections(self.envelope, self.readings, self.note)
        self._remember(sample)
        try:
            self._advance(Then.NEXT)
        except (Trip, InputError) as error:
            self._fail(error)

    def save(self) -> SavedEngine:
        """It shares the engine's own state, so store it before the next tick."""
        return SavedEngine(self.progress, self.interpreter.position)

    def restore(self, saved: SavedEngine, sample: Sample, state: State = State.RUNNING) -> None:
        """Carry on mid-step from `save`, with a sample taken with the outputs off. The gap does not count."""
        self.progress = self.readings.progress = progress = saved.progress
        self.interpreter.position = saved.position
        self.state, progress.paused = state, state is not State.RUNNING
        progress.step.zero_s += sample.time_s - progress.time_s
        progress.time_s, progress.current_a, progress.voltage_v = sample.time_s, 0.0, sample.voltage_v
        self._relief = Relief(self.envelope.limits, progress)
        self._protections = Protections(self.envelope, self.readings, self.note)
        try:
            self._enter(self._resolve(progress.step.manual))
        except (Trip, InputError) as error:
            self._fail(error)

    def switched_at(self, time_s: float) -> None:
        """Real instruments take time to switch, which a step just begun should not be charged for."""
        state = self.progress.step
        if state.start_s == self.progress.time_s and not self.is_over:
            late_s = time_s - state.zero_s
            state.zero_s += late_s
            self.deadline_s += late_s
            self._settled_s += late_s

    def hear(self, waveform: Waveform, sample: Sample) -> None:
        """While a sine is driven, take the raw samples behind `sample` before it is ticked."""
        if self._sweep and not self.is_over:
            self._sweep.hear(waveform)
            if breach := self.limits.check_peaks(sample, waveform, self._sweep.frequency_hz):
                self.progress.count(*sample[:3])
                self.finish(State.TRIPPED, breach)

    def tick(self, sample: Sample, command: Command | None = None) -> bool:
        """Take one sample, and say whether it must be logged."""
        progress, time_s = self.progress, sample.time_s
        elapsed_s = time_s - progress.time_s
        if self.setpoint is OFF and abs(sample.current_a) < self._offset_a:
            progress.pass_idle(sample)
        else:
            progress.count(time_s, sample.current_a, sample.voltage_v, self.setpoint is not self._ticked)
        self._ticked = self.setpoint
        breach = self.limits.check(sample)
        if self.is_over:
            return True
        if progress.paused:
            progress.step.zero_s += elapsed_s
        was_venting = progress.venting
        if time_s >= self._protections.due_s and not breach:
            breach = self._protections.check(sample, self.setpoint)
        if breach or (self._relief.is_set and (breach := self._relief.watch(sample, self.setpoint.current_a > 0))):
            self.finish(State.TRIPPED, breach)
            return True
        keep = self._log.keeps_all or self._log.keeps(sample, self._must_keep or command is not None)
        self._must_keep = progress.venting != was_venting
        try:
            if command is None or not self._obey(command, sample):
                self._carry_on(sample, elapsed_s)
        except (Trip, InputError) as error:
            self._fail(error)
        # Switching marks the next sample to be kept, and this one is the last before it.
        return keep or self._must_keep or self.is_over

    def finish(self, state: State, reason: str) -> None:
        if not self.is_over:
            self.become(state)
            self.reason, self.setpoint = reason, OFF
            self._close_step(state.value, reason)
            for expected in self.interpreter.program.expected if state is not State.COMPLETED else ():
                self.note(Finding.UNDECIDED.value, f"{expected.condition} (the protocol was not completed)")
            self.note(ENDING_EVENTS[state], reason)

    def become(self, state: State) -> None:
        assert state is self.state or self.state.can_become(state), f"a run that is {self.state} cannot be {state}"
        self.state, self.is_over = state, not state.is_going

    def note(self, kind: str, message: str) -> None:
        self.records.append(Event(self.progress.time_s, kind, message))

    def _fail(self, error: Exception) -> None:
        self.error = error
        self.finish(State.TRIPPED if isinstance(error, Trip) else State.FAILED, str(error))

    def _carry_on(self, sample: Sample, elapsed_s: float) -> None:
        progress, regulator = self.progress, self._regulator
        if progress.paused:
            self.deadline_s = progress.time_s + self.tick_s
            return
        settled = progress.time_s > self._settled_s
        holds = regulator.holds
        if regulator.may_reverse and settled and regulator.reverses():
            self._switch()
            return
        end = self._watch.met(sample, settled, not holds or regulator.is_regulating()) if self._watch.ends else None
        if end is None and progress.time_s - progress.step.zero_s >= self._duration_s - EPSILON_S:
            end = self._time_end
        if end is not None:
            if end.implied:
                unmet = f"{quoted(self.current.step.text)} met none of its ends within its {end.text}"
                if self._protections.charge.is_overdue(self.current.step, holds and regulator.is_regulating()):
                    raise Trip(f"{unmet}: the cell may be shorted inside")
                self.note("warning", unmet)
            self._end_step(sample, end.ended_by, end.text, end.then)
        elif self._sets_bench and (reason := bench_step_done(self.current.step, progress, sample.chamber_c, elapsed_s)):
            self._end_step(sample, "soak" if self.current.step.soak_s else "done", reason)
        elif self._sweep and self._sweep.left_s <= 0:
            self._end_point(self._sweep, sample)
        else:
            if regulator.needs_backstop and settled and self.setpoint.current_a:
                regulator.check_backstop(self.setpoint)
            self._schedule(inf)

    def _end_point(self, sweep: Sweep, sample: Sample) -> None:
        point = sweep.end_point()
        self.impedance, self.readings.impedance = point or NO_POINT, point or self.readings.impedance
        if point is None and not self._coarse:
            self.note("warning", f"hardly any sine flowed at {sweep.frequency_hz:.4g} Hz; check the analog output")
        if sweep.is_done:
            self._end_step(sample, "done", "the sweep is complete")
        else:
            self._must_keep = True
            self.setpoint = sweep.begin_point(self._regulator.bounds_v.get(sweep.way, 0.0))
            self._schedule(inf)

    def _schedule(self, within_s: float) -> None:
        """Set the next deadline, on the step's own grid so that lateness never adds up."""
        progress, tick_s = self.progress, self.tick_s
        step_s = progress.time_s - (state := progress.step).zero_s
        ticks = int((step_s + EPSILON_S) / tick_s) + 1
        if ticks > state.ticks + 1:
            progress.missed_ticks += ticks - state.ticks - 1
        state.ticks = ticks
        next_s = ticks * tick_s
        if next_s > self._duration_s:
            next_s = self._duration_s
        if self._sweep:
            if self._sweep.is_overdue:
                raise Trip("the DAQ gives no raw samples for the impedance")
            within_s = min(within_s, max(self._sweep.left_s + 2 * EPSILON_S, self.envelope.abilities.fastest_tick_s))
        elif self._regulator.varies or within_s < inf:
            self.setpoint = self._regulator.setpoint(step_s, max(next_s, step_s + EPSILON_S))
        if self._watch.lands_on_a_count:
            within_s = min(within_s, max(self._watch.seconds_to_count(), self.envelope.abilities.fastest_tick_s))
        self.deadline_s = state.zero_s + (step_s + within_s if step_s + 1.5 * within_s < next_s else next_s)

    def _switch(self) -> None:
        """The output changes. An early sample follows, which shows the jump and keeps the counters true."""
        self._must_keep = True
        self._settled_s = self.progress.time_s + 1.5 * self._settle_s
        self._watch.restart()
        self.progress.step.pinned_since_s = inf
        self._protections.switch(self._mode, self.progress.step.direction, self._settled_s)
        if self.progress.paused:
            self.setpoint, self.deadline_s = OFF, self.progress.time_s + self._settle_s
            return
        self.become(State.WAITING if self._mode is Mode.OPERATOR else State.RUNNING)
        if self._sweep:
            self.setpoint = self._sweep.begin_point(self._regulator.bounds_v.get(self._sweep.way, 0.0))
        self._schedule(self._settle_s)

    def _obey(self, command: Command, sample: Sample) -> bool:
        """Carry out a command, and say whether that has settled this tick."""
        progress, (name, text) = self.progress, command
        waits = self._mode is Mode.OPERATOR
        try:
            if name in ("stop", "emergency"):
                self.finish(State.STOPPED, text or "stopped by the user")
            elif (name == "pause" and self.state.can_become(State.PAUSED)) or (name == "continue" and progress.paused):
                progress.paused = name == "pause"
                self.become(State.PAUSED if progress.paused else State.RUNNING)
                self.note(name, text or ("paused" if progress.paused else "continued") + " by the user")
                self._switch()
                return True
            elif name == "note":
                self.note("note", text)
                return False
            elif name == "continue" and waits:
                self._take_entry(text)
            elif name == "do" and (waits or progress.step.manual):
                resolved = self._resolve(text)
            elif name != "skip":
                raise InputError(f"{quoted(name)} does not apply now")
        except InputError as error:
            self.note("refused", str(error))
            return False
        if name == "do":
            self._close_step("operator", "the operator gave another step")
            self._begin(resolved, manual=text)
        elif name == "skip":
            self.note("skip", f"step {progress.step.number} was skipped by the user")
            self._end_step(sample, "skip", "skipped by the user")
        elif name == "continue":
            self._end_step(sample, "operator", "the operator continued")
        return True

    def _take_entry(self, text: str) -> None:
        if entry := self.current.instruction.entry:
            name, unit = entry
            value = parse_quantity(text, parse_quantity(f"1 {unit}").dimension)
            self.interpreter.position.variables[name] = value
            self.records.append(Event.of_entry(self.progress.time_s, name, value))

    def _resolve(self, manual: str = "") -> Resolved:
        """The protocol's present step, or the operator's own in its place."""
        instruction = self.interpreter.program.instructions[self.interpreter.position.index]
        assert isinstance(instruction, Do)
        if manual:
            instruction = replace(instruction, sentence=manual, label="manual", entry=None)
        resolved = self.interpreter.resolve(instruction)
        if not resolved.known or (manual and any(end.then is Then.EXIT_LOOP for end in resolved.step.ends)):
            raise InputError(f"{quoted(manual)} cannot be run by hand")
        check_step(resolved, self.envelope)
        return resolved

    def _end_step(self, sample: Sample, ended_by: str, reason: str, then: Then = Then.NEXT) -> None:
        self._close_step(ended_by, reason)
        self._remember(sample)
        if self.progress.step.manual and then is Then.NEXT:
            self._begin(self._resolve())
        else:
            self._advance(then)

    def _advance(self, then: Then) -> None:
        try:
            resolved = self.interpreter.advance(then)
        finally:
            for finding, message in self.interpreter.findings:
                self.note(finding.value, message)
            self.interpreter.findings.clear()
        if resolved is None:
            self.finish(State.COMPLETED, "the protocol is complete")
        else:
            check_step(resolved, self.envelope)
            self._begin(resolved)

    def _begin(self, resolved: Resolved, manual: str = "") -> None:
        progress, step = self.progress, resolved.step
        progress.step = StepProgress(
            number=progress.step.number + 1,
            cycle=self.interpreter.position.cycle,
            start_s=progress.time_s,
            zero_s=progress.time_s,
            start_ah=progress.charge_ah - progress.discharge_ah,
            start_wh=progress.charge_wh - progress.discharge_wh,
            manual=manual,
        )
        if step.mode is Mode.CHAMBER:
            progress.chamber_c = step.level
        elif step.mode is Mode.VALVE:
            progress.valve_open = bool(step.level)
        elif step.mode is Mode.RELIEF:
            progress.relief_pa, progress.reseat_pa = step.level, step.reseat_pa
            self._relief = Relief(self.envelope.limits, progress)
        elif step.mode is Mode.OPERATOR:
            self.note("operator", step.subject or "waiting for the operator")
        elif step.was_met:
            self.note("warning", f"{quoted(step.text)} is done at once, as its target is already passed")
        self._enter(resolved)

    def _enter(self, resolved: Resolved) -> None:
        """Work out, from the step and the progress alone, all that a tick needs."""
        step, progress = resolved.step, self.progress
        self.current, self._mode, self._step_is_open = resolved, step.mode, True
        self.records.append(self._record())
        self.tick_s = tick_of(resolved, self.envelope.abilities.fastest_tick_s, self._coarse)
        timed = [end for end in step.ends if end.watched is Watched.TIME]
        if resolved.profile and not step.repeats:
            timed.append(End(Watched.TIME, True, resolved.profile.duration_s, _PROFILE_ENDED))
        self._time_end = min(timed, key=lambda end: end.threshold, default=None)
        self._duration_s = self._time_end.threshold if self._time_end else inf
        self._sets_bench = step.mode in (Mode.CHAMBER, Mode.VALVE, Mode.RELIEF)
        self._log = LogRule(resolved, self.tick_s, progress.time_s, self.readings)
        self._watch = EndCheck(step, resolved.pace.debounce_s, self.readings)
        self._regulator = Regulator(resolved, self.envelope, progress, self.setpoint)
        self._sweep = Sweep(step, self.envelope, progress, self._coarse) if step.mode is Mode.IMPEDANCE else None
        self._switch()

    def _record(self) -> StepRecord:
        state, step = self.progress.step, self.current.step
        return StepRecord(
            state.number, state.cycle, step.text, self.current.instruction.label, step.mode.value, state.start_s
        )

    def _close_step(self, ended_by: str, reason: str) -> None:
        if self._step_is_open:
            self._step_is_open = False
            self.records.append(self.progress.closed(self._record(), ended_by, reason))

    def _remember(self, sample: Sample) -> None:
        position = self.interpreter.position
        position.variables.update(self.progress.as_names(sample, self.readings.soc(sample)))
        position.readings = self.readings.all(sample)
