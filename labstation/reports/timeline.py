"""Plots against time of whatever a recording holds, from one pass over it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labstation.analysis.decimation import Extremes, time_axis, time_span
from labstation.core.channels import Channel
from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats, split_unit
from labstation.recordings.doubts import breaks_s, broken
from labstation.recordings.records import Store, blocks, channels_of, declared_units
from labstation.reports.page import heading

_BAND_STDS = 3


class _Panel(NamedTuple):
    title: str
    y_label: str
    columns: str
    """A pattern. The first to take a column keeps it."""
    scale: float = 1.0
    least_span: float = 0.0


_PANELS = (
    _Panel("Voltage", "Voltage / V", "voltage_v"),
    _Panel("Current", "Current / A", "current_a"),
    _Panel("Temperature", "Temperature / °C", r"temperature(_\w+)?_c|chamber_c", least_span=4),
    _Panel("State of charge", "SOC / %", r".+/soc|true_soc", 100),
    _Panel("Cell voltages", "Voltage / V", r"cell_\d+_v"),
    _Panel("Electrode potentials", "Potential / V", r"(positive|negative)_v"),
    _Panel("Pressure", "Gauge pressure / kPa", "pressure_pa", 1e-3, least_span=1),
    _Panel("Water loss", "Water lost / mg", r"(.+/|true_)\w*water_loss_g", 1e3),
    _Panel("Health", "Health / %", r".+/\w+_health|true_health", 100, 10),
    _Panel("Estimated resistance", "R0 / mΩ", r".+/r0_ohm", 1e3),
)
BRIEF = 2
"""So many panels make the outline of a run."""


def timeline(store: Store, panels: int = len(_PANELS), wanted: Sequence[str] = ()) -> list[Figure]:
    """The usual panels, with one for each channel that the station declared and each that is `wanted`."""
    if "time_s" not in store.columns():
        return []
    available, (first_s, last_s) = store.columns(), time_span(store)
    channels, declared = channels_of(store), declared_units(store)
    usual = [name for name in available if name not in declared]
    chosen = {panel: [name for name in usual if re.fullmatch(panel.columns, name)] for panel in _PANELS[:panels]}
    further = [channel for pattern in (*declared, *wanted) for channel in channels.matching(pattern)]
    own = {_panel_of(channel): [channel.name] for channel in further if panels > BRIEF}
    chosen = dict([*list(chosen.items())[:BRIEF], *own.items(), *list(chosen.items())[BRIEF:]])
    names = list(dict.fromkeys(name for columns in chosen.values() for name in columns))
    doubts = [f"{name}_std" for name in names if f"{name}_std" in available]
    valve = ["valve_open"] if "pressure_pa" in names and "valve_open" in available else []
    lines = {name: Extremes(first_s, last_s) for name in (*names, *doubts, *valve)}
    for block in blocks(store, ["time_s", *lines]):
        for name in (*names, *doubts):
            lines[name].add(block["time_s"], block[name])
        for name in valve:
            lines[name].add(block["time_s"], np.where(block[name] > 0.5, block["pressure_pa"], np.nan))

    x_label, per_unit_s = time_axis(last_s - first_s)
    figures, gaps = [], [time_s / per_unit_s for time_s in breaks_s(store.events())]
    for panel, columns in chosen.items():
        series = [_series(name, lines, panel.scale, per_unit_s, len(columns) > 1) for name in columns]
        if "pressure_pa" in columns and valve:
            series.append(_series(valve[0], lines, panel.scale, per_unit_s, True)._replace(style="points"))
        if series := [_broken(one, gaps) for one in series if len(one.x)]:
            figures.append(
                _in_handy_units(Figure(panel.title, x_label, panel.y_label, series, least_span=panel.least_span))
            )
    return figures


def _broken(series: Series, at: Sequence[float]) -> Series:
    x, y, *band = broken(at, series.x, series.y, *series.band or ())
    return series._replace(x=x, y=y, band=(band[0], band[1]) if band else None)


def _panel_of(channel: Channel) -> _Panel:
    title = heading(split_unit(channel.name, channel.unit if channel.unit != "1" else "")[0].replace("/", ": "))
    return _Panel(title, " / ".join(filter(None, (title, channel.sign))), channel.name)


def _in_handy_units(figure: Figure) -> Figure:
    if figure.y_label != "Current / A" or np.nanmax(np.abs(figure.series[0].y)) >= 0.1:
        return figure
    return figure._replace(y_label="Current / mA", series=[one._replace(y=1e3 * one.y) for one in figure.series])


def _series(name: str, lines: dict[str, Extremes], scale: float, per_unit_s: float, is_named: bool) -> Series:
    time_s, values = lines[name].line()
    label = _label(name) if is_named or "/" in name else ""
    band: tuple[Floats, Floats] | None = None
    if f"{name}_std" in lines and len((doubt := lines[f"{name}_std"].line())[0]):
        reach = _BAND_STDS * np.interp(time_s, *doubt)
        # The doubt of a first guess would otherwise set the whole axis.
        low, high = min(values.min(), 0.0), max(values.max(), 1.0)
        band = np.clip(values - reach, low, high) * scale, np.clip(values + reach, low, high) * scale
        label += f" ± {_BAND_STDS}σ"
    return Series(label, time_s / per_unit_s, values * scale, "dashed" if name.startswith("true_") else "line", band)


def _label(column: str) -> str:
    estimator, slash, quantity = column.partition("/")
    if quantity.startswith("cao_"):
        return f"{estimator}: Cao's model"
    if slash:
        return f"{estimator}: by {quantity.removesuffix('_health')}" if quantity.endswith("_health") else estimator
    if column.startswith("true_"):
        return "simulator's truth"
    return "cell" if column == "temperature_c" else re.sub(r"_[cv]$", "", column).replace("_", " ")
