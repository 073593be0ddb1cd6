"""Open the bench that a station file describes."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from labstation.core.channels import Origin
from labstation.core.clock import Clock, RealClock, SimulatedClock, parse_speed
from labstation.core.errors import InputError, quoted
from labstation.engine.cadence import tick_of
from labstation.hardware.bench import Bench
from labstation.hardware.config.station import Rating
from labstation.hardware.cut_off import cut_off_warning
from labstation.runtime.plan import Plan
from labstation.sequence.steps import Mode
from labstation.simulator.instruments import simulated_bench
from labstation.simulator.rig import Rig

if TYPE_CHECKING:
    from labstation.hardware.assembly import Assembly


class Connection(NamedTuple):
    bench: Bench
    rig: Rig | None
    """The simulated world, where the bench is in this process."""


def clock_for(plan: Plan, speed: float | str | None) -> Clock:
    multiple = parse_speed(speed)
    if plan.station.is_simulated:
        return RealClock() if multiple == 1 else SimulatedClock(multiple)
    if speed is not None:
        raise InputError(
            f"--speed is for simulation and replay, and the station {quoted(plan.station.name)} has real instruments",
            "Leave it out, or use --station sim.",
        )
    return RealClock()


@contextmanager
def connect(plan: Plan, clock: Clock) -> Iterator[Connection]:
    """The bench, with its outputs off."""
    if plan.station.is_simulated:
        rig = Rig(plan.cell, plan.station.simulation)
        with closing(simulated_bench(plan.station, rig, clock)) as bench:
            yield Connection(bench, rig)
        return
    from labstation.hardware.assembly import Assembly
    from labstation.hardware.rack import Rack

    _check_daq(plan)
    with closing(Assembly(plan.station)) as assembly:
        assembly.reserve()
        assembly.raise_problems()
        assembly.connect()
        assembly.raise_problems()
        _fit_to_plan(assembly, plan)
        with closing(Rack(assembly, clock)) as rack:
            rack.start_watching()
            _doubt_pace(rack, plan)
            if warning := cut_off_warning(plan.station, bool(assembly.ni_daq and assembly.ni_daq.has_watchdog)):
                rack.notes.append(("warning", warning))
            yield Connection(rack, None)


def _check_daq(plan: Plan) -> None:
    """A channel that clips would hide the very value that a limit is there to catch."""
    daq, envelope, where = plan.station.instruments.daq, plan.envelope, plan.station.place_of("daq")
    if not (daq and daq.voltage and daq.current):
        return
    if (most_v := abs(daq.voltage.gain) * daq.voltage.range) <= envelope.max_v:
        raise InputError(
            f"the DAQ reads up to {most_v:g} V, and cannot see the limit of {envelope.max_v:g} V",
            "Raise its range, or fit a divider and give its gain.",
            where,
        )
    if daq.current.full_scale_a <= (limit_a := max(envelope.charge.current_a, envelope.discharge.current_a)):
        raise InputError(
            f"the DAQ reads up to {daq.current.full_scale_a:g} A, and cannot see the limit of {limit_a:g} A",
            "Raise its range, fit a smaller shunt, or lower the current limits.",
            where,
        )
    if daq.analog_output and (daq.analog_output.drives, daq.analog_output.mode) == ("load", "replaces"):
        for step in (visit.resolved.step for visit in plan.visits):
            if step.mode in (Mode.VOLTAGE, Mode.CCCV) and step.direction < 0:
                raise InputError(
                    f"{quoted(step.text)}: a load whose current the analog output sets cannot hold a voltage",
                    "Use a station file without the analog output, and switch the load back to its own setpoint.",
                    where,
                )


def _fit_to_plan(assembly: Assembly, plan: Plan) -> None:
    """Check the protocol again, now that the true ratings are known, and hand the run's limits to the outputs."""
    from labstation.hardware.drivers.outputs import CommandedOutput
    from labstation.hardware.transport.endpoint import Bounds

    envelope, parts, abilities = plan.envelope, assembly.parts, plan.envelope.abilities

    def rating(role: str, assumed: Rating | None) -> Rating | None:
        output = parts.get(role) or parts.get("source")
        if assumed is None or not isinstance(output, CommandedOutput):
            return assumed
        output.set_bounds(
            Bounds(envelope.min_v, envelope.max_v, envelope.charge.current_a, envelope.discharge.current_a)
        )
        return Rating(*map(min, vars(assumed).values(), vars(output.rating).values()))

    actual = replace(
        abilities, charge=rating("supply", abilities.charge), discharge=rating("load", abilities.discharge)
    )
    if actual.chamber_range_c and (allowed := getattr(parts["chamber"], "range_c", None)):
        low_c, high_c = actual.chamber_range_c
        actual = replace(actual, chamber_range_c=(max(low_c, round(allowed[0], 2)), min(high_c, round(allowed[1], 2))))
    if actual != abilities:
        plan.on_bench(actual, envelope.channels.names(Origin.FURTHER), envelope.channels.names(Origin.ESTIMATE))


def _doubt_pace(bench: Bench, plan: Plan) -> None:
    bench.read()
    began_s = time.perf_counter()
    bench.read()
    reading_s = time.perf_counter() - began_s
    tick_s = min(tick_of(visit.resolved, plan.envelope.abilities.fastest_tick_s) for visit in plan.visits)
    if reading_s > tick_s:
        bench.notes.append(("warning", f"a reading takes {reading_s:.2g} s, so ticks of {tick_s:g} s will be missed"))
