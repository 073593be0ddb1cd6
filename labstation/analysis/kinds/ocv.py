"""Open-circuit voltage and hysteresis against SOC, from long rests or a slow discharge and charge."""

import math
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from labstation.analysis.result import Result, median_of
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats
from labstation.core.schema import Seconds, Section
from labstation.core.units import HOUR_S
from labstation.recordings.cycles import Swing, find_swings
from labstation.recordings.records import Store
from labstation.recordings.segments import Log, Segment

_GRID = np.linspace(0, 1, 101)
_FEWEST_RESTS = 6
_SLOW_S, _SLOWISH_S = 10 * HOUR_S, 3 * HOUR_S
_ORDER = 5


class Options(Section):
    shortest_rest: Annotated[Seconds, Field(gt=0)] = Field(
        600.0, description="Shorter rests are ignored. Default: 10 min"
    )


class _Branch(NamedTuple):
    name: str
    soc: Floats
    voltage_v: Floats
    is_rested: bool

    def on_grid(self) -> Floats:
        """Rising, and NaN beyond what was measured."""
        soc, index = np.unique(self.soc.round(3), return_inverse=True)
        counts = np.bincount(index)
        rising_v = isotonic_regression(np.bincount(index, self.voltage_v) / counts, weights=counts).x
        grid = np.where((soc[0] - 0.006 <= _GRID) & (soc[-1] + 0.006 >= _GRID), np.clip(_GRID, soc[0], soc[-1]), np.nan)
        curve: Floats = PchipInterpolator(soc, rising_v)(grid)
        return curve


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    log, result = Log(store, "the OCV analysis"), Result()
    swings = find_swings(log)
    largest_ah = max(abs(swing.ah) for swing in swings)
    measured: dict[int, dict[float, Swing]] = {-1: {}, 1: {}}
    for swing in swings:
        if abs(swing.ah) >= 0.6 * largest_ah:
            measured[swing.sign][swing.segments[-1].end_s - swing.segments[0].start_s] = swing
    # The slowest of each direction is the nearest to equilibrium.
    slowest = [by_duration[max(by_duration)] for by_duration in measured.values() if by_duration]
    capacity_ah = abs(slowest[0].ah)
    spans_ah = [capacity_ah, *(_charge_span_ah(log, slowest[0], charge, result) for charge in slowest[1:])]
    found = (_branch(log, *pair, options.shortest_rest, result) for pair in zip(slowest, spans_ah, strict=True))
    branches = [branch for branch in found if branch]
    if not branches:
        raise InputError(
            f"OCV needs {_FEWEST_RESTS} long rests or a steady charge or discharge of 3 h, and this has neither",
            "Run the protocol ocv.",
        )
    if cell and capacity_ah < 0.7 * cell.slow_capacity_ah:
        result.flags.append(f"SOC spans only the {capacity_ah:.4g} Ah that were passed, and not the cell's capacity.")

    curves = np.array([branch.on_grid() for branch in branches])
    hysteresis_v = (curves[1] - curves[0]) / 2 if len(branches) == 2 else np.full_like(_GRID, np.nan)
    ocv_v = _between(curves, hysteresis_v)
    known = np.isfinite(ocv_v)
    ocv_v[known] = isotonic_regression(ocv_v[known]).x
    if len(branches) == 1:
        result.flags.append(
            f"Only the {branches[0].name} was measured, so hysteresis is unknown and the curve includes it."
        )
    elif not all(branch.is_rested for branch in branches):
        result.flags.append("Under a slow current, polarisation that has not relaxed counts as hysteresis.")

    # Cao fits the rest voltages themselves.
    soc, volts = (
        (branches[0].soc, branches[0].voltage_v)
        if len(branches) == 1 and branches[0].is_rested
        else (_GRID[known], ocv_v[known])
    )
    polynomial = np.polyfit(soc, volts, _ORDER)
    errors_v = np.concatenate(
        [b.voltage_v - np.interp(b.soc, _GRID, curve) for b, curve in zip(branches, curves, strict=True)]
    )
    result.values = {
        "capacity_ah": capacity_ah,
        "method": " and ".join(dict.fromkeys("rests" if branch.is_rested else "slow current" for branch in branches)),
        "hysteresis_v": median_of(hysteresis_v),
        "curve_rms_v": float(np.sqrt(np.nanmean(errors_v**2))),
        "polynomial_v": polynomial,
        "polynomial_rms_v": float(np.sqrt(np.mean((np.polyval(polynomial, soc) - volts) ** 2))),
    }
    table = {"soc": _GRID, "ocv_v": ocv_v, "hysteresis_v": hysteresis_v}
    result.columns["curve"] = table | {
        f"{branch.name}_v": curve for branch, curve in zip(branches, curves, strict=True)
    }
    result.figures = _figures(branches, curves, table, polynomial)
    return result


def _charge_span_ah(log: Log, discharge: Swing, charge: Swing, result: Result) -> float:
    """What takes the charge from SOC 0 to 1. Gassing, or an offset on a small current, makes the two ways differ."""
    full_v = log.read(discharge.rows[0], discharge.rows[0] + 1).voltage_v[0]
    is_full = max(segment.end_v for segment in charge.segments) >= full_v
    if not is_full and charge.ah < -discharge.ah:
        return -discharge.ah
    if abs(charge.ah / discharge.ah + 1) > 0.02:
        result.flags.append(
            f"The charge passed {-charge.ah / discharge.ah:.1%} of the discharge, and was scaled to it."
        )
    return charge.ah


def _branch(log: Log, swing: Swing, span_ah: float, shortest_rest_s: float, result: Result) -> _Branch | None:
    name, first = "charge" if swing.sign > 0 else "discharge", swing.segments[0]

    def soc_at(net_ah: Floats) -> Floats:
        return np.clip((swing.sign < 0) + (net_ah - first.before_ah) / span_ah, 0.0, 1.0)

    place = log.segments.index(first)
    around = log.segments[max(place - 1, 0) : place + len(swing.segments) + 1]
    # A rest that opens the file is taken to have begun long before it.
    rests = [s for s in around if not s.sign and (s.duration_s >= shortest_rest_s or s is log.segments[0])]
    if len(rests) >= _FEWEST_RESTS:
        ends = np.array([_relaxed(log, rest, shortest_rest_s) for rest in rests])
        ends = ends[np.isfinite(ends[:, 1])]
        if len(ends) >= _FEWEST_RESTS and len(set(soc_at(ends[:, 0]).round(2))) >= _FEWEST_RESTS:
            if (drift_v_h := median_of(np.abs(ends[:, 2]))) > 1e-3 * median_of(np.abs(ends[:, 1])):
                result.flags.append(
                    f"After {name}, the voltage still moves by {1e3 * drift_v_h:.2g} mV/h as the rests end."
                )
            return _Branch(name, soc_at(ends[:, 0]), ends[:, 1], True)

    trace = log.read(*swing.rows)
    usual_a = np.median(trace.current_a[trace.current_a * swing.sign > log.rest_a] if swing.driven_s else [np.nan])
    steady = np.isclose(trace.current_a, usual_a, rtol=0.1, atol=0)
    steady_s = trace.flowed_s[steady].sum()
    if steady_s < _SLOWISH_S or steady.sum() < 20 or abs(trace.passed_ah[steady].sum()) < 0.6 * abs(swing.ah):
        return None
    if steady_s < _SLOW_S:
        result.flags.append(
            f"The {name} took only {steady_s / HOUR_S:.2g} h, so it is well off the open-circuit voltage."
        )
    net_ah = first.before_ah + np.cumsum(trace.passed_ah)
    soc = soc_at(net_ah[steady])
    return _Branch(name, soc, trace.voltage_v[steady], False) if np.ptp(soc) > 0.1 else None


def _relaxed(log: Log, rest: Segment, shortest_s: float) -> tuple[float, float, float]:
    """The net charge, the voltage and its drift per hour as a rest ends, or before a gap hides a step."""
    trace = log.read(rest.start, rest.stop)
    hidden = np.flatnonzero(log.hides_charge(trace))
    if len(hidden):
        trace = trace.cut(slice(hidden[0]))
        if not len(trace.row) or np.ptp(trace.time_s) < shortest_s:
            return math.nan, math.nan, math.nan
    tail = trace.cut(trace.time_s >= trace.time_s[-1] - 0.1 * np.ptp(trace.time_s))
    hours = (tail.time_s - tail.time_s[-1]) / HOUR_S
    drift, end_v = np.polyfit(hours, tail.voltage_v, 1) if len(set(hours)) > 2 else (math.nan, tail.voltage_v[-1])
    return rest.before_ah, float(end_v), float(drift)


def _between(curves: Floats, hysteresis_v: Floats) -> Floats:
    """Where only one branch reaches, the gap to it is taken to close toward that end."""
    both = np.isfinite(hysteresis_v)
    if not both.any():
        return np.array(curves[0])
    gap_v = np.interp(_GRID, [-1e-9, *_GRID[both], 1 + 1e-9], [0.0, *hysteresis_v[both], 0.0])
    return np.array(np.where(np.isfinite(curves[0]), curves[0] + gap_v, curves[1] - gap_v))


def _figures(branches: list[_Branch], curves: Floats, table: dict[str, Floats], polynomial: Floats) -> list[Figure]:
    percent = 100 * _GRID
    series = [Series("OCV", percent, table["ocv_v"])]
    for branch, curve in zip(branches, curves, strict=True):
        rested = Series(f"after {branch.name}", 100 * branch.soc, branch.voltage_v, "points")
        series.append(rested if branch.is_rested else Series(f"slow {branch.name}", percent, curve))
    series.append(
        Series("fifth-order polynomial", percent, np.polyval(polynomial, _GRID).astype(float), "dashed", colour=-1)
    )
    figures = [Figure("Open-circuit voltage", "SOC / %", "Voltage / V", series)]
    if len(branches) == 2:
        gap = [Series("", percent, 1e3 * table["hysteresis_v"])]
        figures.append(Figure("Hysteresis", "SOC / %", "Half of the gap / mV", gap))
    return figures
