"""When a step that sets the chamber, the valve or the relief is done."""

from labstation.core import units
from labstation.engine.end_check import EPSILON_S
from labstation.engine.progress import Progress
from labstation.engine.regulator import Trip
from labstation.sequence.steps import Step

_CHAMBER_PATIENCE_S = 6 * units.HOUR_S


def bench_step_done(step: Step, progress: Progress, chamber_c: float, elapsed_s: float) -> str:
    """Why it is done, or nothing while the chamber has yet to arrive or to soak."""
    state = progress.step
    if step.soak_s is None:
        return f"the {step.mode} was set"
    if abs(chamber_c - step.level) <= step.tolerance_k:
        state.soaked_s += elapsed_s
        if state.soaked_s >= step.soak_s - EPSILON_S:
            soak = units.Quantity(step.soak_s, units.TIME)
            return f"soaked for {soak}" if step.soak_s else "the temperature was reached"
    elif progress.time_s - state.zero_s - state.soaked_s > _CHAMBER_PATIENCE_S:
        raise Trip(f"the chamber is at {chamber_c:.1f} °C, and has not reached {step.level:g} °C in 6 h")
    return ""
