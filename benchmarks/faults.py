"""Run the real control loop through random faults on the bench in this process, and judge by the rig's own state.

Usage: python benchmarks/faults.py [RUNS [FIRST_SEED]]

It exits with 1 if a run ends live while its output can be reached, leaves current flowing without saying so,
harms the cell and says `completed`, does not survive a harmless blip, or leaves an output on for over 5 s
after its link's return.
"""

import math
import random
import sys
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from labstation.core.clock import SimulatedClock
from labstation.core.library import Sources
from labstation.core.states import Outputs, State
from labstation.core.yaml_files import as_yaml
from labstation.engine.machine import Engine
from labstation.estimators.bank import Bank
from labstation.runtime.connection import connect
from labstation.runtime.loop import Loop
from labstation.runtime.plan import make_plan

ROLES = ("supply", "load", "daq", "chamber", "pressure", "valve")
# Each starts at this SOC, takes about a quarter of an hour of the 2.9 Ah cell's time, and comes near a voltage limit.
PROTOCOLS = (
    (0.85, ["Charge at 1C to 4.2 V until C/3", "Rest for 2 min", "Discharge at 3C for 5 min"]),
    (0.25, ["Discharge at 2C until 2.6 V", "Rest for 2 min", "Charge at 1C for 6 min"]),
    (0.8, ["Set chamber to 30 °C", "Open valve", "Charge at 1C until 4.2 V", "Close valve", "Hold at 4.2 V until C/3"]),
    (0.5, [{"repeat": 6, "steps": ["Discharge at 3C for 30 s", "Rest for 60 s", "Charge at 1C for 60 s"]}]),
)
STATION_LIMITS = ({}, {"max_pressure": "50 kPa"}, {"relief_pressure": "30 kPa", "max_pressure": "50 kPa"})
LATEST_FAULT_S, PATIENCE_S, OFF_WITHIN_S, LONGEST_RUN_S = 800.0, 600.0, 5.0, 48 * 3600.0
# The cell is harmed beyond its limits by more than an instrument's error.
HARM_V, HARM_K, HARM_SOC = 0.03, 1.0, 0.02


class Verdict(NamedTuple):
    seed: int
    state: str
    is_blip: bool
    """Its only faults were outages, each over within the station's patience."""
    harm: str
    off_after_s: float
    """The longest that an output drove on after its link's return."""
    wrongs: tuple[str, ...]
    story: str


class Unwritten:
    """A journal that keeps only the kinds of its events."""

    def __init__(self):
        self.kinds = set()

    def add_event(self, event):
        self.kinds.add(event.kind)

    def append(self, *_, **__):
        pass

    add_step = sync = append


def random_fault(rng, is_blip):
    kinds = {
        "outage": lambda: rng.choice(ROLES),
        "fails_on": lambda: rng.choice(("supply", "load")),
        "short": lambda: f"{10 ** rng.uniform(-0.3, 1.5):.3g} Ohm",
        "heating": lambda: f"{rng.uniform(0.5, 15):.3g} W",
        "chamber_drift": lambda: f"{rng.uniform(-30, 70):.3g} K",
        "frozen": lambda: rng.choice(("voltage", "current", "temperature")),
        "voltage_offset": lambda: f"{rng.uniform(-0.4, 0.4):.3f} V",
        "current_offset": lambda: f"{rng.uniform(-1, 1):.3f} A",
        "temperature_offset": lambda: f"{rng.uniform(-20, 20):.1f} K",
    }
    kind = "outage" if is_blip else rng.choice(["outage", *kinds])
    fault = {"at": f"{rng.uniform(1, LATEST_FAULT_S):.2f} s", kind: kinds[kind]()}
    if kind == "outage":
        # Three blips end to end are still within the patience.
        longest_s = PATIENCE_S / 3 - 10 if is_blip else 10 * PATIENCE_S
        fault["duration"] = f"{math.exp(rng.uniform(0, math.log(longest_s))):.2f} s"
    return fault


class Witness:
    """Sees every step of the rig."""

    def __init__(self, rig, faults):
        self.harm, self.off_after_s = "", 0.0
        self._rig, self._faults, self._advance_to = rig, faults, rig.advance_to
        self._unheard = {}
        rig.advance_to = self._watch

    def acts(self, time_s, key, role):
        return any(getattr(f, key) == role and f.at <= time_s < f.at + f.duration for f in self._faults)

    def _watch(self, time_s):
        rig, limits = self._rig, self._rig.cell.limits
        if time_s > LONGEST_RUN_S:
            raise TimeoutError("the run does not end")
        if time_s <= rig.time_s:
            return
        for role in ("supply", "load"):
            if not getattr(rig, role).current_a or self.acts(time_s, "fails_on", role):
                self._unheard.pop(role, None)
            elif self.acts(time_s, "outage", role):
                self._unheard[role] = self._unheard.get(role, (time_s, 0.0))[0], time_s
            elif role in self._unheard and self._unheard[role][1] > self._unheard[role][0]:
                self.off_after_s = max(self.off_after_s, time_s - self._unheard[role][1])
            else:
                self._unheard.pop(role, None)
        self._advance_to(time_s)
        if not limits.min_voltage - HARM_V <= rig.voltage_v <= limits.max_voltage + HARM_V:
            self.harm = self.harm or f"{rig.voltage_v:.3f} V"
        elif not limits.min_temperature - HARM_K <= rig.temperature_c <= limits.max_temperature + HARM_K:
            self.harm = self.harm or f"{rig.temperature_c:.1f} °C"
        elif not -HARM_SOC <= (soc := rig.truths()[0]) <= 1 + HARM_SOC:
            self.harm = self.harm or f"SOC {soc:.3f}"


def try_seed(seed):
    rng = random.Random(seed)
    is_blip = rng.random() < 0.35
    faults = [random_fault(rng, is_blip) for _ in range(rng.randint(1, 3))]
    soc, steps = rng.choice(PROTOCOLS)
    station = {
        "name": "faulty",
        "instruments": {role: {"model": "simulated"} for role in ROLES},
        "limits": rng.choice(STATION_LIMITS),
        "simulation": {"seed": seed, "initial_soc": soc, "faults": faults},
    }
    sources = Sources()
    sources.provide("station", "faulty", as_yaml(station))
    plan = make_plan(steps, "faulty", "nmc-18650", estimators=["coulomb"], sources=sources)
    with connect(plan, SimulatedClock()) as connection:
        bench, rig, engine = connection.bench, connection.rig, Engine(plan.program, plan.envelope)
        witness = Witness(rig, plan.station.simulation.faults)
        bank = Bank(["coulomb"], plan.cell, (*plan.envelope.abilities.standard_channels, *bench.other_channels), soc)
        loop = Loop(engine, bench, bank, Unwritten(), Path("no mailbox"), lambda _: {})
        loop.sample = bench.read()
        engine.start(loop.sample)
        loop.run()

    live = [role for role in ("supply", "load") if getattr(rig, role).current_a]
    now_s = bench.clock.now()
    reachable = [role for role in live if not any(witness.acts(now_s, key, role) for key in ("outage", "fails_on"))]
    # A current too small for any meter, as at the end of a hold, cannot be reported.
    is_flowing = live and abs(rig.current_a) > 2 * bench.rest_floor_a
    is_complete = engine.state is State.COMPLETED
    wrongs = {
        "ended live while reachable": reachable,
        "left current flowing and said off": is_flowing and Outputs.after(loop.unsafe) is Outputs.OFF,
        "harmed the cell and said completed": witness.harm and is_complete,
        "did not survive a harmless blip": is_blip and not witness.harm and not is_complete,
        "was slow to turn off": witness.off_after_s > OFF_WITHIN_S,
        "met an internal error": "traceback" in loop.journal.kinds,
    }
    story = f"{steps} {station['limits']} {faults}: {engine.state}, {engine.reason}; harm: {witness.harm or 'none'}"
    found = tuple(wrong for wrong, is_so in wrongs.items() if is_so)
    return Verdict(seed, engine.state.value, is_blip, witness.harm, witness.off_after_s, found, story)


def main(runs=1000, first_seed=0):
    began_s = time.perf_counter()
    verdicts = [try_seed(seed) for seed in range(first_seed, first_seed + runs)]
    for verdict in verdicts:
        if verdict.wrongs:
            print(f"seed {verdict.seed} {', '.join(verdict.wrongs)}: {verdict.story}")
    blips = [verdict for verdict in verdicts if verdict.is_blip]
    print(f"{runs} runs in {time.perf_counter() - began_s:.0f} s: {dict(Counter(each.state for each in verdicts))}")
    print(f"With blips alone: {len(blips)}, of which {sum(each.state == 'completed' for each in blips)} completed")
    print(f"Cell harmed, whatever the run said: {sum(bool(each.harm) for each in verdicts)}")
    print(f"Longest on after a link's return: {max(each.off_after_s for each in verdicts):.1f} s")
    print(f"Wrong: {dict(Counter(wrong for each in verdicts for wrong in each.wrongs)) or 'none'}")
    return any(verdict.wrongs for verdict in verdicts)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
