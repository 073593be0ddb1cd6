"""What follows the end of a run, once the outputs have been told off: see that they are, and that the cell is safe."""

from collections.abc import Callable
from math import inf

from labstation.core.clock import RealClock
from labstation.core.sample import Sample
from labstation.core.states import Failures, State
from labstation.engine.machine import Engine
from labstation.hardware.bench import Bench
from labstation.hardware.cross_check import CURRENT, PERSISTS_S, still_flows
from labstation.runtime.cooling import Cooling
from labstation.runtime.outage import ALARM_EVERY_S, RETRY_EVERY_S, breach_on_return, excuse_missing

# Nobody can stop a simulation that runs flat out in time, and some simulated faults never end.
_LONGEST_SIMULATED_S = 3600.0


def is_over_pressure(engine: Engine, sample: Sample) -> bool:
    limits, progress = engine.envelope.limits, engine.progress
    stated = (limits.max_pressure, limits.relief_pressure, progress.relief_pa)
    return progress.venting or any(limit is not None and sample.pressure_pa >= limit for limit in stated)


class Aftermath:
    def __init__(
        self,
        engine: Engine,
        bench: Bench,
        unsafe: Failures,
        wait: Callable[[float, bool], bool],
        log: Callable[[Sample], None],
        alarm: Callable[[str], None],
    ) -> None:
        """`wait` takes seconds and whether to heed commands, and is false if one of those was a stop."""
        self._engine, self._bench, self._wait, self._log, self._alarm = engine, bench, wait, log, alarm
        self.unsafe = unsafe
        self._is_logged = False

    def run(self, is_logged: bool) -> None:
        """`is_logged` if the record should end with a sample that shows whether the current did stop."""
        self._is_logged = is_logged
        if self._engine.state is State.COMPLETED:
            self._await_the_silent()
        self._judge_current()
        if self._engine.state is State.TRIPPED and is_logged:
            self._await_cooling()

    def _read(self) -> Sample | None:
        try:
            return self._bench.read()
        except Exception:
            return None

    def _take(self, sample: Sample) -> None:
        """Count and log it. The step's clock stands still, so that a resumed run has all the rest of its step."""
        progress = self._engine.progress
        progress.step.zero_s += sample.time_s - progress.time_s
        progress.count(sample.time_s, sample.current_a, sample.voltage_v, True)
        self._log(sample)

    def _judge_current(self) -> None:
        engine, bench = self._engine, self._bench
        settle_s, began_s = engine.envelope.abilities.settle_s, bench.clock.now()
        while True:
            self._wait(settle_s, False)
            sample = self._read()
            current_a = bench.flowing_a(sample)
            if sample and (self._is_logged or current_a):
                # Another meter than the one that is logged may be the only one to see it.
                self._take(sample._replace(current_a=current_a) if current_a else sample)
            if not current_a:
                self.unsafe.pop(CURRENT, None)
                return
            if bench.clock.now() - began_s >= PERSISTS_S:
                self.unsafe[CURRENT] = still_flows(current_a)
                self._alarm(self.unsafe[CURRENT])
                return
            settle_s = max(settle_s, PERSISTS_S / 4)
            bench.on_wait()

    def _await_the_silent(self) -> None:
        """A blip at the very end is as harmless as any other, and should not fail a test that is complete."""
        engine, bench = self._engine, self._bench
        if bench.live & bench.silent.keys():
            engine.note("unwatched", "an output did not answer at the end, so current may have flowed unwatched")
            if driving := bench.driving_unheard():
                self._alarm(f"the {driving[0]} may still be ON, and cannot be turned off until it answers")
            self._is_logged = True
        while self.unsafe and (silent := bench.lacking()):
            if bench.clock.now() - max(each.since_s for each in silent.values()) >= bench.patience_s:
                return
            if not self._wait(RETRY_EVERY_S, True):
                return
            breach = ""
            if self._is_logged and (sample := self._read()):
                self._take(sample)
                excuse_missing(engine, sample, bench.lacking())
                breach = engine.limits.check(sample)
            self._try_again()
            if breach := breach or breach_on_return(engine, bench):
                engine.become(State.FAILED)
                engine.reason = f"after the protocol's end, {breach}"
                engine.note("fault", engine.reason)
                return

    def _try_again(self) -> None:
        if back := self._bench.regain():
            self._engine.note("reconnected", f"the {' and the '.join(back)} answered again")
            self._make_safe_again()

    def _make_safe_again(self) -> None:
        flowing = {part: cause for part, cause in self.unsafe.items() if part == CURRENT}
        self.unsafe = self._bench.make_safe() | flowing

    def _await_cooling(self) -> None:
        engine, bench = self._engine, self._bench
        cooling, alarm_due_s = Cooling(engine, bench.safe_state.chamber), -inf
        last_s = bench.clock.now() + (inf if isinstance(bench.clock, RealClock) else _LONGEST_SIMULATED_S)
        has_waited = False
        while not cooling.is_over and bench.clock.now() < last_s and self._wait(RETRY_EVERY_S, True):
            if (sample := self._read()) is None:
                break
            self._take(sample)
            cooling.watch(sample)
            self._try_again()
            if bench.valve and not bench.is_relieving and is_over_pressure(engine, sample):
                bench.mark_relief(True)
                self._make_safe_again()
            if cooling.danger and sample.time_s >= alarm_due_s:
                alarm_due_s, has_waited = sample.time_s + ALARM_EVERY_S, True
                self._alarm(f"after the trip, {cooling.danger}; the trip was: {engine.reason}")
        if has_waited:
            outcome = f"the record ends, but {cooling.danger}" if cooling.danger else "the cell is cooling"
            engine.note("warning" if cooling.danger else "cooling", outcome)
        if CURRENT in self.unsafe and (sample := self._read()) and abs(sample.current_a) <= bench.rest_floor_a:
            self._judge_current()
