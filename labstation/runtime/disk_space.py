"""Say before the start whether a run's data will fit."""

import math
import os
import shutil
from pathlib import Path

from labstation.core.errors import InputError, Location
from labstation.recordings.journal.writer import RESERVE_BYTES
from labstation.runtime.forecast import Forecast
from labstation.runtime.plan import Plan
from labstation.sequence.steps import Watched

# At the end, the journal and the file built from it are on disk together.
_BYTES_PER_VALUE = 16
_BYTES_PER_STEP = 800


def bytes_needed(plan: Plan, expected: Forecast, columns: int) -> tuple[float, float]:
    """What the run will surely need, and what it needs if its loops make all their passes."""
    steps = [visit.resolved for visit in plan.visits]
    periods_s = {resolved.step.text: resolved.pace.period_s for resolved in steps}
    shortest_s = min(periods_s.values(), default=1.0)
    simulated_rows = sum(2 + (s.end_s - s.start_s) / periods_s.get(s.text, shortest_s) for s in expected.steps)
    simulated = simulated_rows * columns * _BYTES_PER_VALUE + len(expected.steps) * _BYTES_PER_STEP
    if expected.is_whole:
        return simulated, simulated
    timed_rows = [
        visit.resolved.step.duration_s / visit.resolved.pace.period_s
        for visit in plan.visits
        if visit.times >= 1
        and {(end.watched, end.implied) for end in visit.resolved.step.ends} == {(Watched.TIME, False)}
    ]
    surely = max(simulated, sum(timed_rows) * columns * _BYTES_PER_VALUE)
    simulated_s = expected.steps[-1].end_s if expected.steps else 0.0
    scaled = simulated * expected.duration_s / simulated_s if simulated_s else math.nan
    return surely, max(surely, scaled) if math.isfinite(scaled) else surely


def check_space(path: Path, surely: float, at_most: float) -> list[str]:
    """Refuse what cannot fit, and return a warning for what may not."""
    nearest = next(folder for folder in Path(os.path.abspath(path)).parents if os.path.exists(folder))
    try:
        free = shutil.disk_usage(nearest).free
    except OSError:
        return []
    if (needed := surely + 2 * RESERVE_BYTES) > free:
        cause = f"recording needs about {_size(needed)}, but the disk has {_size(free)} free"
        raise InputError(cause, "Free some space, choose another disk, or log less often.", Location(str(path)))
    if at_most > free:
        return [f"the whole run may need {_size(at_most)}, but the disk has {_size(free)} free; it stops when full"]
    return []


def _size(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
