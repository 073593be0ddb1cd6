"""How fast a sealed battery and its hoses let pressure go."""

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.integrate import cumulative_trapezoid

from labstation.analysis.gas.procedures import PressureOptions, labelled_readings
from labstation.analysis.result import Result
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.figures import Figure, Series
from labstation.core.schema import POSITIVE, Seconds
from labstation.core.units import HOUR_S
from labstation.recordings.records import Store

_LEAST_TEST_PA = 500.0


class Options(PressureOptions):
    least_leak_time: Annotated[Seconds, POSITIVE] = Field(
        50 * HOUR_S, description="The shortest time constant that counts as tight. Default: 50 h."
    )


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    """One fit to both holds: the battery's own gassing is alike in each, while a leak goes with the pressure."""
    holds = [labelled_readings(store, label, "leak-test")[-1] for label in ("baseline", "hold")]
    if holds[1].gauge_pa[0] - holds[0].gauge_pa.mean() < _LEAST_TEST_PA:
        raise InputError("the injected air raised no pressure that lasted", "Look for an open valve or a loose hose.")
    gases = [(hold.gauge_pa + options.atmosphere) / hold.kelvin for hold in holds]
    parts = []
    for index, (time_s, gauge_pa, kelvin) in enumerate(holds):
        pushing = cumulative_trapezoid(gauge_pa / kelvin, time_s, initial=0)
        parts.append(np.column_stack([-pushing, time_s - time_s[0], np.tile(np.eye(2)[index], (len(time_s), 1))]))
    columns, gas = np.vstack(parts), np.concatenate(gases)
    inverse = np.linalg.pinv(columns)
    weights = inverse @ gas
    per_s, error_per_s = weights[0], np.std(columns @ weights - gas) * np.linalg.norm(inverse[0])

    at_least_s = 1 / (max(per_s, 0) + 3 * error_per_s)
    leak_time_s = 1 / per_s if per_s > 3 * error_per_s else np.nan
    result = Result(
        {
            "tight": bool(at_least_s >= options.least_leak_time),
            "leak_time_s": leak_time_s,
            "leak_time_at_least_s": at_least_s,
            "test_pressure_pa": holds[1].gauge_pa.mean(),
        }
    )
    if leak_time_s < options.least_leak_time:
        result.flags.append(
            f"it leaks, with a time constant of {leak_time_s / HOUR_S:.3g} h; mend it, or set leak_time"
        )
    elif not result["tight"]:
        result.flags.append("the holds were too short or too noisy to tell; lengthen them")
    series = []
    for colour, (name, hold, measured, part) in enumerate(
        zip(("Baseline", "Under pressure"), holds, gases, parts, strict=True)
    ):
        minutes, fitted, kelvin = (hold.time_s - hold.time_s[0]) / 60, part @ weights, hold.kelvin.mean()
        series.append(Series(name, minutes, (measured - fitted[0]) * kelvin, "points", colour=colour))
        series.append(Series("", minutes, (fitted - fitted[0]) * kelvin, colour=colour))
    result.figures = [Figure("Leak test", "Time / min", "Change at constant temperature / Pa", series)]
    return result
