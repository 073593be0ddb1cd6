"""Whatever the protocol, the operator and the instruments do, the bench stays safe."""

import math
from collections import deque
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st

from labstation.core.clock import SimulatedClock
from labstation.core.errors import InstrumentError, StorageError
from labstation.core.library import Sources
from labstation.core.models import as_line, from_json
from labstation.core.states import SafePart
from labstation.engine.commands import Command
from labstation.engine.machine import Engine, SavedEngine
from labstation.estimators.bank import Bank
from labstation.runtime.connection import connect
from labstation.runtime.loop import Loop
from labstation.runtime.plan import make_plan
from tests.support import IDEAL_CELL, sim_station

LAST_EVENT = 60
WAYS = st.sampled_from(["Charge", "Discharge"])
SECONDS = st.sampled_from(["10 ms", "1 s", "4 s"])
SENTENCES = st.one_of(
    st.builds("{} at {} for {}".format, WAYS, st.sampled_from(["0.5 A", "4 A", "3 W"]), SECONDS),
    st.builds("Hold at {} V for {}".format, st.sampled_from([3.2, 3.5, 3.8]), SECONDS),
    st.builds("{} at 2 A until 1 mAh or for 5 s".format, WAYS),
    st.sampled_from(
        [
            "Rest for 2 s",
            "Charge at 1 A to 3.55 V for 3 s",
            "Follow profile swing.csv",
            "Measure impedance at 10 Hz at 0.1 A",
            "Measure impedance at 10 Hz at 0.1 A biased to charge",
            "Wait for the operator",
            "Open valve",
            "Set chamber to 30 °C",
        ]
    ),
)
PROTOCOLS = st.lists(
    SENTENCES
    | st.fixed_dictionaries({"repeat": st.integers(1, 3), "steps": st.lists(SENTENCES, min_size=1, max_size=3)}),
    min_size=2,
    max_size=6,
)
COMMANDS = st.builds(Command, st.sampled_from(["pause", "continue", "continue", "skip", "skip", "note", "stop"]))
COMMANDS |= st.builds(Command, st.just("do"), SENTENCES) | st.just(Command("emergency"))
SENSOR_FAULTS = st.sampled_from(["", "", "", "", "daq: nan", "daq: stale", "daq: error", "voltage: 9 V"])
# An instrument may fail before it acts, or act and then fail to say so.
OUTPUT_FAULTS = st.dictionaries(st.integers(0, 25), st.sampled_from(["before", "after", "bug"]), max_size=2)


class Hurried(SimulatedClock):
    def idle(self, is_idle):
        pass


class Wiring:
    """Knows what is really on, whatever the bench believes."""

    def __init__(self, bench, faults):
        self.on, self.were_on_together, self.calls, self._faults = set(), False, 0, faults
        for role in ("supply", "load"):
            output = getattr(bench, role)
            setattr(bench, role, self.Output(self, role, output))

    def switch(self, role, is_on, act):
        fault, self.calls = self._faults.get(self.calls), self.calls + 1
        if fault == "before":
            raise InstrumentError("no reply")
        act()
        (self.on.add if is_on else self.on.discard)(role)
        self.were_on_together |= len(self.on) == 2
        if fault:
            raise InstrumentError("garbled reply") if fault == "after" else ZeroDivisionError

    class Output:
        def __init__(self, wiring, role, real):
            self._wiring, self._role, self._real = wiring, role, real

        def __getattr__(self, name):
            return getattr(self._real, name)

        def drive(self, setpoint):
            self._wiring.switch(self._role, True, lambda: self._real.drive(setpoint))

        def off(self):
            self._wiring.switch(self._role, False, self._real.off)


class Disk:
    def __init__(self, rows):
        self._left = rows

    def append(self, _row):
        self._left -= 1

    def sync(self, **_):
        pass

    def add_step(self, _record):
        if self._left < 0:
            self._left = math.inf
            raise StorageError("the disk is full")

    add_event = add_step


def run_once(plan, saved, commands, output_faults, disk_rows):
    with connect(plan, Hurried()) as connection:
        bench, queue, reads = connection.bench, deque(), iter(range(10**6))
        wiring, read = Wiring(bench, output_faults), bench.read
        engine = Engine(plan.program, plan.envelope)

        def read_and_meddle():
            number = next(reads)
            if engine.progress.paused and not engine.is_over:
                assert not wiring.on
            if command := commands.get(number, Command("stop") if number >= LAST_EVENT else None):
                queue.append(command)
            return read()

        bank = Bank(["coulomb"], plan.cell, (*plan.envelope.abilities.standard_channels, *bench.other_channels), 0.5)
        loop = Loop(engine, bench, bank, Disk(disk_rows), Path("none"), lambda _: {}, commands=queue)
        loop.sample, bench.read = read(), read_and_meddle
        engine.restore(saved, loop.sample) if saved else engine.start(loop.sample)
        try:
            loop.run()
        except StorageError:
            assert engine.is_over

        assert not wiring.were_on_together
        assert "AssertionError" not in engine.reason
        # Only an output that refused its very last order may be on, and then the run says so.
        assert all(SafePart(role) in loop.unsafe for role in wiring.on)
        assert wiring.on or (connection.rig.supply.current_a, connection.rig.load.current_a) == (0, 0)
        assert not wiring.on or "before" in output_faults.values()
        return engine


@settings(max_examples=120)
@given(
    PROTOCOLS,
    st.dictionaries(st.integers(0, LAST_EVENT), COMMANDS, max_size=6),
    OUTPUT_FAULTS,
    SENSOR_FAULTS,
    st.integers(1, 20),
    st.just(math.inf) | st.integers(0, 100),
)
def test_supply_and_load_are_never_on_together_and_both_are_off_at_the_end(
    protocol, commands, output_faults, sensor_fault, fault_s, disk_rows
):
    Path("swing.csv").write_text("time_s,current_a\n0,2\n1,-2\n2,0\n3,1\n4,-1\n5,0\n")
    sources = Sources()
    sources.provide("cell", "ideal", IDEAL_CELL)
    station = sim_station(f"faults: [{{at: {fault_s} s, {sensor_fault}}}]" if sensor_fault else "noise: 1")
    plan = make_plan(protocol, station, "ideal", estimators=["coulomb"], sources=sources)
    engine = run_once(plan, None, commands, output_faults, disk_rows)
    if engine.state == "stopped":
        run_once(plan, from_json(as_line(engine.save()), SavedEngine), commands, output_faults, disk_rows)
