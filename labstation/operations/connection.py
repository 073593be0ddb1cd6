"""Open the bench that a station file describes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from labstation.core.clock import Clock, RealClock, SimulatedClock, parse_speed
from labstation.hardware.bench import Bench
from labstation.operations.plan import Plan
from labstation.simulator.instruments import simulated_bench
from labstation.simulator.rig import Rig


class Connection(NamedTuple):
    bench: Bench
    rig: Rig | None
    """The simulated world, where the bench is in this process."""


def clock_for(plan: Plan, speed: float | str | None) -> Clock:
    multiple = parse_speed(speed)
    return RealClock() if multiple == 1 else SimulatedClock(multiple)


@contextmanager
def connect(plan: Plan, clock: Clock) -> Iterator[Connection]:
    """The bench, with its outputs off."""
    rig = Rig(plan.cell, plan.station.simulation)
    bench = simulated_bench(plan.station, rig, clock)
    try:
        yield Connection(bench, rig)
    finally:
        bench.close()
