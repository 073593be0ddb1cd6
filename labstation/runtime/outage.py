"""Carry a run through the silence of an instrument: warn, or pause with the outputs off until it is back."""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass
from math import inf, isnan, nan

from labstation.core.channels import Origin
from labstation.core.sample import Sample, Setpoint
from labstation.core.states import State
from labstation.core.units import format_duration
from labstation.engine.commands import Command
from labstation.engine.machine import Engine
from labstation.hardware.bench import Bench, Silence
from labstation.hardware.roles import BenchTrip
from labstation.sequence.steps import Mode

ALARM_EVERY_S = 300.0
RETRY_EVERY_S = 1.0
_RELAPSE_S = 15.0
_CHANNEL_OF = {"chamber": "chamber_c", "pressure": "pressure_pa", "valve": "valve_open"}
_ROLE_OF_STEP = {Mode.CHAMBER: "chamber", Mode.VALVE: "valve"}
# As shares of the full voltage: how far a cell may move on the way that it was driven, and how far it may relax.
_DRIFT_SHARE, _RELAXING_SHARE = 0.03, 0.35


def excuse_missing(engine: Engine, sample: Sample, silent: Collection[str]) -> None:
    """Have the limits pass over what silent instruments would have read, and go on checking the rest."""
    names = {_CHANNEL_OF[role] for role in silent if role in _CHANNEL_OF}
    if "daq" in silent:
        names |= {"temperature_c", *engine.envelope.channels.names(Origin.FURTHER, Origin.ESTIMATE)}
    if any(role not in _CHANNEL_OF for role in silent) and isnan(sample.current_a + sample.voltage_v):
        names |= {"current_a", "voltage_v", "power", *engine.envelope.channels.names(Origin.ESTIMATE)}
    engine.readings.unknown = names


@dataclass
class _Hold:
    since_s: float
    wanted: Setpoint
    """What the step was driving."""
    stays_paused: bool
    """The pause is a person's too, so only they end it."""
    was_driven: bool
    """An output may have run on, so the cell may have moved any way."""
    alarm_due_s: float = -inf


class Outage:
    """While `Bench.silent` has an entry or `is_open`, the loop ticks the engine through this."""

    def __init__(self, engine: Engine, bench: Bench, alarm: Callable[[str], None]) -> None:
        self._engine, self._bench, self._alarm = engine, bench, alarm
        self.is_open = False
        self.has_failed_to_switch = False
        """The bench is not doing what the engine asked, so the step must be begun again."""
        self._told: set[str] = set()
        self._hold: _Hold | None = None
        self._last_hold_s = (-inf, -inf)
        """When the last hold began and ended."""
        self._last_seen = (0.0, nan)
        """Current and voltage, before they could no longer be read."""

    @property
    def is_holding(self) -> bool:
        """Whether the pause is this one's alone, so that nobody is being waited for."""
        return self._hold is not None and not self._hold.stays_paused

    def tick(self, sample: Sample, commands: deque[Command]) -> bool:
        """As `Engine.tick`."""
        engine, bench, progress = self._engine, self._bench, self._engine.progress
        silent = bench.lacking()
        needed = [role for role in silent if self._needs(role, sample)]
        if self.has_failed_to_switch and self._hold is None:
            needed = needed or list(silent)
        self.has_failed_to_switch = False
        for role in silent.keys() - self._told - {*needed}:
            engine.note("warning", f"{silent[role].cause}; the test does not need it now, and goes on")
        self._told = set(silent)
        excuse_missing(engine, sample, silent)
        if needed and self._hold is None:
            command = self._begin(sample, "; ".join(dict.fromkeys(silent[role].cause for role in needed)))
        elif self._hold:
            command = self._during(self._hold, sample, commands, bool(needed))
        else:
            command = commands.popleft() if commands else None
        keep = self._tick_engine(sample, command, "pressure" in silent)
        if self._hold and needed and not engine.is_over:
            self._wait(self._hold, sample.time_s, [silent[role] for role in needed])
        for role in bench.regain():
            away = format_duration(bench.clock.now() - silent[role].since_s) if role in silent else "a moment"
            engine.note("reconnected", f"the {role} answers again after {away}; it is the same one, and was set again")
        self._judge_what_was_found()
        self.is_open = bool(self._hold or engine.readings.unknown or bench.silent)
        if self._hold and progress.paused:
            engine.deadline_s = min(engine.deadline_s, sample.time_s + RETRY_EVERY_S)
        return keep

    def check_meanwhile(self, sample: Sample) -> None:
        """Check the limits between two tries at an output, on a sample that lacks what that would have read."""
        engine, unknown = self._engine, self._engine.readings.unknown
        excuse_missing(engine, sample, {*self._bench.lacking(), "output"})
        breach = engine.limits.check(sample)
        engine.readings.unknown = unknown
        if breach:
            raise BenchTrip(breach)

    def _needs(self, role: str, sample: Sample) -> bool:
        engine, bench, step = self._engine, self._bench, self._engine.current.step
        if role not in _CHANNEL_OF:
            wanted = self._hold.wanted if self._hold else engine.setpoint
            is_meter = role == "daq" or isnan(sample.voltage_v)
            return is_meter or role in bench.live or role == bench.role_for(wanted.current_a)
        watched = [channel for end in step.ends for part in end.conditions for channel in part.channels]
        watched += [bound.channel for bound in engine.envelope.bounds]
        return (
            role in bench.owed
            or _ROLE_OF_STEP.get(step.mode) == role
            or any(channel.name == _CHANNEL_OF[role] for channel in watched)
            or (role != "chamber" and self._relieves())
        )

    def _relieves(self) -> bool:
        return self._engine.envelope.limits.relief_pressure is not None or self._engine.progress.relief_pa is not None

    def _begin(self, sample: Sample, cause: str) -> Command | None:
        engine, bench, progress = self._engine, self._bench, self._engine.progress
        was_live = bool(bench.live)
        bench.stand_down()
        # A link that fails again as soon as it is used has not come back.
        since_s = self._last_hold_s[0] if sample.time_s - self._last_hold_s[1] < _RELAPSE_S else sample.time_s
        self._hold = _Hold(since_s, engine.setpoint, progress.paused, bool(bench.live))
        self._last_seen = progress.current_a, progress.voltage_v
        if bench.live or (was_live and isnan(sample.current_a)):
            engine.note("unwatched", f"current may have flowed unwatched from here: {cause}")
        if isnan(sample.current_a):
            # Nothing is known of this time, so neither the step's clock nor the counters take it in.
            progress.current_a = 0.0
            progress.step.zero_s += 0.0 if progress.paused else sample.time_s - progress.time_s
        text = f"{cause}; waiting up to {format_duration(bench.patience_s)} for it"
        if progress.paused:
            engine.note("warning", text)
            return None
        return Command("pause", text)

    def _during(self, hold: _Hold, sample: Sample, commands: deque[Command], is_needed: bool) -> Command | None:
        engine, bench = self._engine, self._bench
        if bench.live - bench.silent.keys():
            bench.stand_down()
        if not isnan(sample.voltage_v):
            self._check_cell(hold, sample.voltage_v)
        if not is_needed and not bench.live and not any(each.name in ("stop", "pause") for each in tuple(commands)):
            self._hold, self._last_hold_s = None, (hold.since_s, sample.time_s)
            return None if hold.stays_paused else Command("continue", "the instruments are back, and the cell is sound")
        if not commands:
            return None
        command = commands.popleft()
        if command.name in ("pause", "continue"):
            if hold.stays_paused != (command.name == "pause"):
                hold.stays_paused = not hold.stays_paused
                engine.note("note", f"the test {'stays paused' if hold.stays_paused else 'goes on'} after the outage")
                bench.clock.idle(hold.stays_paused)
        elif command.name in ("skip", "do"):
            engine.note("refused", f"'{command.name}' does not apply while an instrument is being waited for")
        else:
            return command
        return None

    def _check_cell(self, hold: _Hold, voltage_v: float) -> None:
        """With the outputs off a cell relaxes. One that has gone further the way it was driven is not as it was."""
        (current_a, last_v), self._last_seen = self._last_seen, (0.0, nan)
        cell = self._engine.envelope.cell
        is_onward = (voltage_v - last_v) * current_a > 0 and abs(current_a) > self._bench.rest_floor_a
        slack_v = (_DRIFT_SHARE if is_onward and not hold.was_driven else _RELAXING_SHARE) * cell.full_v
        if abs(voltage_v - last_v) > slack_v:
            cause = f"the cell read {last_v:.4g} V before the outage and reads {voltage_v:.4g} V after it"
            self._engine.finish(State.TRIPPED, f"{cause}, so it is not as it was left")

    def _tick_engine(self, sample: Sample, command: Command | None, lacks_pressure: bool) -> bool:
        engine, progress = self._engine, self._engine.progress
        if not (lacks_pressure and self._relieves()):
            return engine.tick(sample, command)
        # Relief takes NaN for a dead sensor. It is shown none to let off, and the valve is left as it is.
        venting = progress.venting
        keep = engine.tick(sample._replace(pressure_pa=0.0), command)
        progress.venting = venting
        return keep

    def _wait(self, hold: _Hold, time_s: float, needed: list[Silence]) -> None:
        bench = self._bench
        causes = "; ".join(dict.fromkeys(each.cause for each in needed))
        if time_s - hold.since_s >= bench.patience_s:
            remedy = needed[0].remedy
            reason = f"{causes}; it did not come back within {format_duration(bench.patience_s)}. {remedy}"
            self._engine.finish(State.FAILED, reason.rstrip())
        elif time_s >= hold.alarm_due_s and (driving := bench.driving_unheard()):
            hold.alarm_due_s = time_s + ALARM_EVERY_S
            self._alarm(f"the {driving[0]} may still be ON, and cannot be turned off until it answers: {causes}")

    def _judge_what_was_found(self) -> None:
        if breach := breach_on_return(self._engine, self._bench):
            self._engine.finish(State.TRIPPED, breach)


def breach_on_return(engine: Engine, bench: Bench) -> str:
    """A cell that was driven past a limit unseen recovers once the output is off, so what that found is judged."""
    envelope = engine.envelope
    while bench.found:
        role, voltage_v = bench.found.popleft()
        if voltage_v < envelope.min_v or voltage_v > envelope.max_v:
            limits = f"outside its limits of {envelope.min_v:g} to {envelope.max_v:g} V"
            return f"the {role} had driven the cell to {voltage_v:.4g} V while it was silent, {limits}"
    return ""
