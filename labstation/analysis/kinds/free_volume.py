"""The gas space of a sealed battery, from the pressure that a syringe raises in it."""

import numpy as np

from labstation.analysis.gas.procedures import PressureOptions, entered_m3, labelled_readings
from labstation.analysis.result import Result
from labstation.cells.definition import Cell
from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats
from labstation.recordings.records import Store

Options = PressureOptions
_AGREEMENT = 0.05


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    steps = labelled_readings(store, "settled", "free-volume", least=3)
    # The squeezed air is warm at first, so only the second half of each rest is read.
    gauge_pa, kelvin = np.array([[part[len(part) // 2 :].mean() for part in step[1:]] for step in steps]).T
    pushed_ml = 1e6 * np.array([entered_m3(store, "pushed", step.time_s[0]) for step in steps])
    syringe_ml = 1e6 * entered_m3(store, "syringe", steps[0].time_s[0])
    return from_readings(pushed_ml, gauge_pa, (gauge_pa + options.atmosphere) / kelvin, syringe_ml)


def from_readings(pushed_ml: Floats, gauge_pa: Floats, density: Floats, syringe_ml: float) -> Result:
    """Cao 2015, equations 68 and 69. `density` is absolute pressure over temperature."""
    squeezed = 1 - density[0] / density
    whole_ml = pushed_ml @ pushed_ml / (pushed_ml @ squeezed)
    scatter_ml = np.sqrt(np.sum((pushed_ml - whole_ml * squeezed) ** 2) / (len(squeezed) - 2))
    centred_ml = pushed_ml - pushed_ml.mean()
    with_slack_ml = centred_ml @ centred_ml / (centred_ml @ squeezed)
    result = Result(
        {
            "free_volume_ml": whole_ml - syringe_ml,
            "standard_error_ml": scatter_ml / np.linalg.norm(squeezed),
            "free_volume_with_slack_ml": with_slack_ml - syringe_ml,
            "syringe_ml": syringe_ml,
        },
        {"readings": {"pushed_ml": pushed_ml, "pressure_pa": gauge_pa}},
    )
    if not (whole_ml > syringe_ml and scatter_ml < 0.2 * pushed_ml.max()):
        result.values |= dict.fromkeys(("free_volume_ml", "free_volume_with_slack_ml"), np.nan)
        result.flags.append("the pressure did not follow the piston; check the entries and the manual valve")
    elif abs(with_slack_ml - whole_ml) > _AGREEMENT * (whole_ml - syringe_ml):
        result.flags.append("the readings miss the origin: the piston has slack, or the battery leaks or is gassing")
    series = [
        Series("Measured", pushed_ml, 100 * squeezed, "points"),
        Series("Fit", pushed_ml, 100 * pushed_ml / whole_ml),
    ]
    result.figures = [Figure("Free volume", "Piston pushed in / ml", "Compression of the gas / %", series)]
    return result
