"""Predict a run by running it, coarsely and without noise, on the cell's model."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial

from labstation.core.channels import IMPEDANCE, Origin
from labstation.core.errors import NotMeasured
from labstation.core.sample import Sample
from labstation.core.states import State
from labstation.engine.commands import Command
from labstation.engine.machine import Engine
from labstation.recordings.records import StepRecord
from labstation.runtime.plan import Plan
from labstation.sequence.steps import Watched
from labstation.simulator.declared import DeclaredSensors
from labstation.simulator.rig import Rig

MOST_TICKS, MOST_STEPS = 200_000, 3000
_TRACE_EVERY = 3


@dataclass
class Forecast:
    """What the model expects. Waits for the operator count as nothing."""

    steps: list[StepRecord] = field(default_factory=list)
    duration_s: float = math.nan
    charge_ah: float = 0.0
    discharge_ah: float = 0.0
    is_whole: bool = False
    """If not, only the first steps were simulated, and the totals are scaled up from them or NaN."""
    least_s: float = 0.0
    """How long the part that can be foreseen lasts."""
    problem: str = ""
    """Why the run is expected to end early, if it is."""
    trace: list[tuple[float, float, float]] = field(default_factory=list)
    """Time, current and voltage, for a preview plot."""

    def left_s(self, step: int, step_s: float, time_s: float) -> float:
        """The time left, in a run that has spent `step_s` in this step."""
        if not 1 <= step <= len(self.steps):
            return math.nan if self.is_whole or time_s > self.duration_s else self.duration_s - time_s
        expected = self.steps[step - 1]
        return self.duration_s - min(expected.start_s + step_s, expected.end_s)


def forecast(plan: Plan, soc: float, most_ticks: int = MOST_TICKS) -> Forecast:
    settings = plan.station.simulation.model_copy(update={"initial_soc": soc, "faults": ()})
    rig = Rig(plan.cell, settings)
    channels = plan.envelope.channels
    further, estimates = channels.names(Origin.FURTHER), channels.names(Origin.ESTIMATE)
    models = _models(plan, rig)
    unknown = {name for name in (*further, *estimates) if name not in models and not name.endswith("/soc")}
    engine = Engine(plan.program, plan.envelope, unknown={*unknown, *IMPEDANCE}, coarse=True)
    result, progress = Forecast(), engine.progress
    others = [models.get(name, lambda: math.nan) for name in further]

    def read() -> Sample:
        engine.readings.assume_soc(rig.truths()[0])
        standard = rig.temperature_c, rig.pressure_pa, rig.valve_open, rig.air_c
        return Sample(rig.time_s, rig.current_a, rig.voltage_v, *standard, tuple([read() for read in others]))

    def only_the_run_can_tell() -> bool:
        ends = [end for end in engine.current.step.ends if not end.implied]
        unseen = [
            any(c.name in engine.readings.unknown for part in end.conditions for c in part.channels) for end in ends
        ]
        return bool(unseen and all(unseen)) or (engine.is_idle and bool(engine.current.instruction.entry))

    engine.start(read())
    is_open = False
    for tick in range(most_ticks):
        if engine.records:
            result.steps += [record for record in engine.records if isinstance(record, StepRecord) and record.ended_by]
            engine.records.clear()
            is_open = isinstance(engine.error, NotMeasured) if engine.is_over else only_the_run_can_tell()
        if engine.is_over or is_open or len(result.steps) >= MOST_STEPS:
            break
        rig.supply = engine.setpoint
        rig.valve_open = bool(engine.valve_open)
        rig.chamber_setpoint_c = settings.ambient if progress.chamber_c is None else progress.chamber_c
        rig.advance_to(engine.deadline_s)
        engine.tick(read(), Command("continue") if engine.is_idle else None)
        if tick % _TRACE_EVERY == 0 or engine.records:
            result.trace.append((rig.time_s, rig.current_a, rig.voltage_v))

    result.least_s = progress.time_s if engine.is_over else max(progress.time_s, _sure_end_s(engine))
    result.is_whole = engine.is_over and not (is_open and unknown)
    result.problem = engine.reason if result.is_whole and engine.state is not State.COMPLETED else ""
    scale = 1.0 if result.is_whole else math.nan if is_open else _times_over(plan, result.steps)
    if result.steps:
        result.duration_s = result.steps[-1].end_s * scale
    result.charge_ah = sum(max(step.ah, 0.0) for step in result.steps) * scale
    result.discharge_ah = sum(max(-step.ah, 0.0) for step in result.steps) * scale
    if result.is_whole:
        result.charge_ah, result.discharge_ah = progress.charge_ah, progress.discharge_ah
    return result


def _sure_end_s(engine: Engine) -> float:
    """When the present step ends, if only the clock can end it. Otherwise 0."""
    is_timed = all(end.watched is Watched.TIME for end in engine.current.step.ends) and engine.step_limit_s < math.inf
    return engine.progress.step.zero_s + engine.step_limit_s if is_timed else 0.0


def _models(plan: Plan, rig: Rig) -> dict[str, Callable[[], float]]:
    """The further channels that the cell's model can stand in for."""
    declared, channels = DeclaredSensors(plan.station, rig, 0.0), plan.envelope.channels
    models: dict[str, Callable[[], float]] = {name: partial(declared.read, name) for name in declared.names}
    truths = lru_cache(maxsize=1)(lambda time_s: rig.truths())
    for place, name in enumerate(rig.channels):
        models[name] = partial(lambda place: truths(rig.time_s)[place], place)
    for name in channels.names(Origin.FURTHER):
        if name.startswith("temperature_") and name not in plan.station.channels:
            models[name] = lambda: rig.temperature_c
    return models


def _times_over(plan: Plan, steps: list[StepRecord]) -> float:
    """How many times over the whole run would repeat the steps that were simulated."""
    total = sum(visit.times for visit in plan.visits)
    return total / len(steps) if steps and math.isfinite(total) else math.nan
