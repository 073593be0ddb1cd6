"""The pressure at which a battery's own vent opens, from injections of air."""

import numpy as np

from labstation.analysis.decimation import Extremes, time_axis, time_span
from labstation.analysis.gas.procedures import entered_m3, labelled_readings
from labstation.analysis.result import Result
from labstation.cells.definition import Cell
from labstation.core.figures import Figure, Series
from labstation.core.schema import Section
from labstation.recordings.records import Store, blocks

_LEAST_RISE_PA = 50.0
_RELIEF_SHARE = 0.75


class Options(Section):
    pass


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    steps = labelled_readings(store, "settled", "vent-pressure", least=2)
    held_pa = np.array([np.median(step.gauge_pa) for step in steps])
    injected_ml = 1e6 * np.array([entered_m3(store, "injected", step.time_s[0]) for step in steps])
    trace = Extremes(*time_span(store))
    was_relieved = False
    for block in blocks(store, [name for name in ("time_s", "pressure_pa", "valve_open") if name in store.columns()]):
        trace.add(block["time_s"], block["pressure_pa"])
        is_sealed = (block["time_s"] > steps[0].time_s[-1]) & (block["time_s"] < steps[-1].time_s[-1])
        was_relieved |= bool(np.any(is_sealed & (block.get("valve_open", 0.0) > 0.5)))
    time_s, pressure_pa = trace.line()

    # Until the vent opens, each millilitre adds the same pressure.
    rises_pa, added_ml = np.diff(held_pa), np.diff(injected_ml)
    expected_pa = added_ml * rises_pa[0] / added_ml[0]
    opened = np.flatnonzero(rises_pa < expected_pa / 2)
    result = Result(columns={"readings": {"injected_ml": injected_ml, "pressure_pa": held_pa}})
    vent_pa = at_most_pa = np.nan
    if was_relieved:
        result.flags.append("the bench's valve opened first; raise the relief_pressure of the cell or the station")
    elif not rises_pa[0] > _LEAST_RISE_PA:
        result.flags.append("the first injection raised no pressure; check the manual valve, and look for a leak")
    elif not len(opened):
        result.flags.append(f"the vent did not open up to {pressure_pa.max() / 1e3:.3g} kPa")
    else:
        vent_pa = pressure_pa.max()
        at_most_pa = max(vent_pa, held_pa[opened[0]] + expected_pa[opened[0]])
    result.values = {
        "vent_pressure_pa": vent_pa,
        "vent_pressure_at_most_pa": at_most_pa,
        "suggested_relief_pa": _RELIEF_SHARE * vent_pa,
    }
    label, scale_s = time_axis(time_s[-1] - time_s[0])
    result.figures = [
        Figure("Vent pressure", label, "Gauge pressure / kPa", [Series("", time_s / scale_s, pressure_pa / 1e3)])
    ]
    return result
