"""Solid diffusivity from each GITT pulse: the classic formula, LS-GITT and a fit of the exact sphere."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from labstation.analysis.charge_state import SocOptions, soc_scale
from labstation.analysis.responses import diffusion
from labstation.analysis.responses.diffusion import Titration
from labstation.analysis.result import Result, as_columns, listed, median_of
from labstation.cells.definition import Cell
from labstation.core import units
from labstation.core.errors import InputError
from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats
from labstation.core.schema import AS_TEXT, POSITIVE, Number, quantity_of
from labstation.recordings.cycles import Table
from labstation.recordings.records import Store
from labstation.recordings.segments import Log, Pulse

_METHODS = {"classic": "classic", "least_squares": "LS-GITT", "sphere": "exact sphere"}
_MOST_PULSES, _MOST_POINTS, _EARLIER_SEGMENTS, _PIECES = 2000, 3000, 60, 12
_RECENT_SEGMENTS = 8
_SHORTEST_PULSE_S, _FEWEST_ROWS = 5.0, 5
# 0.003 rad/s for Shen's pulse of 900 s.
_BANDWIDTH_TIMES_LENGTH = 2.7


class Options(SocOptions):
    radius: Annotated[float, POSITIVE, quantity_of(units.LENGTH), AS_TEXT] | None = Field(
        None, description="Of the particles, such as 5 um. Default: the cell's"
    )
    voltage_column: str = Field("voltage_v", description="Such as positive_v, for one electrode against a reference")
    bandwidth: Annotated[Number, POSITIVE] | None = Field(
        None, description="Of LS-GITT's filter, in rad/s. Default: 2.7 over the pulse's length"
    )


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    log = Log(store, "GITT", options.voltage_column.strip().lower())
    pulses = _titration_pulses(log)
    scale = soc_scale(log, cell if options.voltage_column == "voltage_v" else None, options)
    radius_m = options.radius or (cell.particle.electrodes[0].radius if cell and cell.particle else math.nan)
    usual_s = median_of([pulse.drive.duration_s for pulse in pulses])
    rows = []
    example: list[Figure] = []
    for number, pulse in enumerate(pulses, 1):
        titration, drive = _titration(log, pulse), pulse.drive
        row = {"pulse": number, "soc": scale.at(drive.before_ah + drive.ah / 2), "current_a": drive.mean_a}
        row |= {"duration_s": drive.duration_s, "relaxed_v": titration.voltage_v[-1] if pulse.after else math.nan}
        estimates = _estimates(titration, options.bandwidth or _BANDWIDTH_TIMES_LENGTH / usual_s)
        name, factor = ("diffusivity_m2_s", radius_m**2) if radius_m > 0 else ("rate_per_s", 1.0)
        row |= {f"diffusivity_m2_s.{method}": math.nan for method in _METHODS}
        row |= {f"{name}.{method}": estimate.rate_per_s * factor for method, estimate in estimates.items()}
        row |= {f"rms_v.{method}": titration.rms_v(e.model_v, titration.loaded) for method, e in estimates.items()}
        rows.append(row)
        example = _example(titration, estimates, number) if number == (len(pulses) + 1) // 2 else example

    table = as_columns(rows)
    values: dict[str, object] = {"radius_m": radius_m}
    values |= {f"median_{column}": median_of(table[column]) for column in table if column.startswith((name, "rms_v"))}
    flags = [*scale.flags]
    if math.isnan(radius_m):
        flags.append('Without the particles\' radius only D/R² is known (rate_per_s). Give it like --radius "5 um".')
    for method, title in _METHODS.items():
        if len(unknown := table["pulse"][np.isnan(table.get(f"{name}.{method}", table["soc"] * np.nan))]):
            flags.append(f"The {title} method identifies no diffusivity from pulse {listed(unknown)}.")
    return Result(values, {"pulses": table}, flags, [*_figures(table, name), *example])


def _titration_pulses(log: Log) -> list[Pulse]:
    pulses = [pulse for pulse in log.pulses() if pulse.drive.duration_s >= _SHORTEST_PULSE_S]
    if not pulses:
        raise InputError(
            "GITT needs steady pulses with rests between them, and this has none", "Run the protocol gitt."
        )
    usual_ah = median_of([abs(pulse.drive.ah) for pulse in pulses])
    # A charge that only prepares the cell passes far more than a pulse.
    pulses = [pulse for pulse in pulses if abs(pulse.drive.ah) <= 3 * usual_ah]
    if len(pulses) > _MOST_PULSES:
        raise InputError(f"it has {len(pulses):,} pulses, over the limit of {_MOST_PULSES:,}", "Analyse a part of it.")
    return pulses


def _titration(log: Log, pulse: Pulse) -> Titration:
    drive = pulse.drive
    trace = log.read(max(pulse.before.start, pulse.before.stop - 3), (pulse.after or drive).stop)
    is_before, loaded = trace.row < drive.start, (drive.start <= trace.row) & (trace.row < drive.stop)
    rest_v = float(np.mean(trace.voltage_v[is_before & (trace.time_s >= trace.time_s[is_before][-1] - 10)]))
    # Samples taken while the current was still on its way belong to neither side.
    usable = np.where(loaded, np.abs(trace.current_a) >= 0.9 * abs(drive.mean_a), ~is_before)
    usable &= np.cumsum(log.hides_charge(trace) & ~is_before) == 0
    time_s, voltage_v, loaded = trace.time_s[usable] - drive.start_s, trace.voltage_v[usable], loaded[usable]
    slack_s = float(time_s[0])
    if len(time_s) > _MOST_POINTS:
        # Averaged in equal groups, apart from the four samples that the classic formula needs.
        size, edge = math.ceil(len(time_s) / _MOST_POINTS), int(loaded.sum())
        starts = np.unique([*range(0, len(time_s), size), 1, edge - 1, min(edge, len(time_s) - 1), len(time_s) - 1])
        counts = np.diff(starts, append=len(time_s))
        time_s, voltage_v = (np.add.reduceat(values, starts) / counts for values in (time_s, voltage_v))
        loaded = loaded[starts]
    return Titration(time_s, voltage_v, loaded, rest_v, drive.mean_a, drive.duration_s, _earlier(log, pulse), slack_s)


def _earlier(log: Log, pulse: Pulse) -> Floats:
    steps: list[tuple[float, float]] = []
    for age, segment in enumerate(reversed(log.segments[max(pulse.place - _EARLIER_SEGMENTS, 0) : pulse.place])):
        if not segment.sign or segment.duration_s <= 0:
            continue
        edges_s, levels_a = np.array([segment.start_s, segment.end_s]), np.array([segment.mean_a])
        # The taper of a CCCV charge just before matters; an older one has long since spread.
        if not segment.is_steady and age < _RECENT_SEGMENTS:
            trace, edges_s = (
                log.read(segment.start, segment.stop),
                np.linspace(segment.start_s, segment.end_s, _PIECES + 1),
            )
            passed_as = np.interp(edges_s, trace.time_s, np.cumsum(trace.passed_ah) * units.HOUR_S)
            levels_a = np.diff(passed_as) / np.diff(edges_s)
        steps += zip(edges_s - pulse.drive.start_s, np.diff(levels_a, prepend=0, append=0), strict=True)
    return np.array(steps).reshape(-1, 2).T


def _estimates(titration: Titration, bandwidth_per_s: float) -> dict[str, diffusion.Estimate]:
    if titration.loaded.sum() < _FEWEST_ROWS:
        return {}
    sphere = diffusion.sphere(titration)
    return {
        "classic": diffusion.classic(titration, sphere.late_s),
        "least_squares": diffusion.least_squares(titration, bandwidth_per_s),
        "sphere": sphere,
    }


def _figures(table: Table, name: str) -> list[Figure]:
    def by_method(quantity: str, scale: float) -> list[Series]:
        columns = {title: table.get(f"{quantity}.{method}") for method, title in _METHODS.items()}
        return [Series(title, 100 * table["soc"], scale * y, "points") for title, y in columns.items() if y is not None]

    y_label = "D / (m²/s)" if name == "diffusivity_m2_s" else "D/R² / (1/s)"
    return [
        Figure("Diffusivity", "SOC / %", y_label, by_method(name, 1), log_y=True),
        Figure("Error of each method over its pulse", "SOC / %", "RMS / mV", by_method("rms_v", 1e3), log_y=True),
    ]


def _example(titration: Titration, estimates: dict[str, diffusion.Estimate], number: int) -> list[Figure]:
    series = [Series("measured", titration.time_s, titration.voltage_v, colour=-1)]
    for colour, (method, estimate) in enumerate(estimates.items()):
        rows = titration.loaded | (method != "classic")
        series.append(Series(_METHODS[method], titration.time_s[rows], estimate.model_v[rows], "dashed", colour=colour))
    return [Figure(f"Pulse {number}", "Time / s", "Voltage / V", series)]
