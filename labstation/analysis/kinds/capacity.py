"""Charge, energy and efficiency by cycle, dQ/dV, and capacity against temperature."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy.ndimage import gaussian_filter1d

from labstation.analysis.comparable import UNFILLED, of_other_depth
from labstation.analysis.cycle_history import cycle_flags, measure_discharges
from labstation.analysis.result import Result, as_columns, listed, median_of
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats
from labstation.core.schema import Section, Volts
from labstation.core.units import HOUR_S
from labstation.recordings.cycles import Cycle, Swing, Table, find_cycles, tabulate
from labstation.recordings.records import Store
from labstation.recordings.segments import Log, Trace

_CURVES, _BINS, _CURVE_POINTS = 4, 400, 500
_SHORT_OF_THE_END, _NEARLY_ALL = 0.03, 0.95
_DISTINCT_K = 3.0
_MOST_ROWS_OF_A_CURVE = 500_000


class Options(Section):
    smoothing: Annotated[Volts, Field(gt=0)] | None = Field(
        None, description="The width over which dQ/dV is smoothed. Default: 0.5 % of the voltage range"
    )


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    log = Log(store, "the capacity analysis")
    cycles = find_cycles(log)
    if not any(cycle.swings for cycle in cycles):
        raise InputError("no charge passes in this file", "Check its columns of time and of Ah.")
    tabulated = tabulate(log, cycles)
    table = tabulated.table | as_columns([_of_discharge(log, cycle.main(-1)) for cycle in cycles])
    result = Result(columns={"cycles": dict(table)})
    _flag_odd_cycles(cycles, table, result)
    result.flags += cycle_flags(tabulated)
    whole = _whole_discharges(table, cell, result)
    if (unfilled := whole & (of_other_depth(table | measure_discharges(log, cycles), whole) == UNFILLED)).any():
        result.flags.append(f"The discharge of cycle {listed(table['cycle'][unfilled])} did not begin from full.")
        whole &= ~unfilled
    last = np.flatnonzero(whole)[-1:] if whole.any() else np.flatnonzero(np.isfinite(table["capacity_ah"]))[-1:]
    result.values = {
        "capacity_ah": median_of(table["capacity_ah"][last]),
        "energy_wh": median_of(table["energy_wh"][last]),
        "coulombic_efficiency": median_of(table["coulombic_efficiency"]),
        "energy_efficiency": median_of(table["energy_efficiency"]),
    }
    _add_curves(log, cycles, options, result)
    if not _add_temperature_law(table, whole, result) and len(cycles) > 2:
        series = [Series(way, table["cycle"], table[f"{way}_ah"], "points") for way in ("discharge", "charge")]
        result.figures.append(Figure("Capacity by cycle", "Cycle", "Charge / Ah", series))
    return result


def _of_discharge(log: Log, swing: Swing | None) -> dict[str, float]:
    if swing is None:
        return dict.fromkeys(("discharge_a", "end_v", "temperature_c"), math.nan)
    return {
        "discharge_a": -swing.ah * HOUR_S / swing.driven_s if swing.driven_s else math.nan,
        "end_v": min(segment.end_v for segment in swing.segments),
        # Before the cell has heated itself.
        "temperature_c": median_of(log.read(swing.rows[0], swing.rows[0] + 3).temperature_c),
    }


def _flag_odd_cycles(cycles: list[Cycle], table: Table, result: Result) -> None:
    for doubt in filter(None, dict.fromkeys(table["flag"])):
        result.flags.append(
            f"The totals of cycle {listed(table['cycle'][table['flag'] == doubt])} are not known: {doubt}."
        )
    if several := [cycle.number for cycle in cycles if sum(swing.sign < 0 for swing in cycle.swings) > 1]:
        result.flags.append(f"Cycle {listed(several)} has several discharges; its capacity is that of the largest.")


def _whole_discharges(table: Table, cell: Cell | None, result: Result) -> np.ndarray:
    end_v = table["end_v"]
    if not np.isfinite(end_v).any():
        result.flags.append("The file holds no discharge, so it gives no capacity.")
        return np.zeros(len(end_v), bool)
    # Most of a test's discharges may be partial, so those that give clearly more set the end.
    gives_most = table["capacity_ah"] >= _NEARLY_ALL * np.nanmax(table["capacity_ah"])
    lowest_v = min(median_of(end_v), median_of(end_v[gives_most]))
    span_v = max(abs(lowest_v), median_of(table["max_voltage_v"]) - lowest_v)
    whole: np.ndarray = end_v <= lowest_v + _SHORT_OF_THE_END * span_v
    if (short := np.isfinite(end_v) & ~whole).any():
        result.flags.append(f"The discharge of cycle {listed(table['cycle'][short])} stopped early.")
    if cell and lowest_v > cell.empty_v + _SHORT_OF_THE_END * max(cell.empty_v, cell.full_v - cell.empty_v):
        result.flags.append(f"The discharges end at {lowest_v:.4g} V, so this is less than the cell's whole capacity.")
    return whole


def _add_curves(log: Log, cycles: list[Cycle], options: Options, result: Result) -> None:
    """Of a few cycles spread over the file. The table has the last that was run at a steady current."""
    with_discharge = [cycle for cycle in cycles if cycle.main(-1)] or cycles
    chosen = [
        with_discharge[i] for i in np.unique(np.linspace(0, len(with_discharge) - 1, _CURVES).round().astype(int))
    ]
    curves, slopes = [], []
    for colour, cycle in enumerate(chosen):
        swings = [swing for sign in (-1, 1) if (swing := cycle.main(sign))]
        for swing in (swing for swing in swings if swing.rows[1] - swing.rows[0] < _MOST_ROWS_OF_A_CURVE):
            trace = log.read(*swing.rows)
            label = f"cycle {cycle.number}" if swing is swings[0] else ""
            kept = np.unique(np.linspace(0, len(trace.row) - 1, _CURVE_POINTS).astype(int))
            passed_ah = np.cumsum(trace.passed_ah) * swing.sign
            curves.append(Series(label, passed_ah[kept], trace.voltage_v[kept], colour=colour))
            if slope := _incremental_capacity(trace, options.smoothing):
                slopes.append(Series(label, *slope, colour=colour))
                name = "dqdv_charge" if swing.sign > 0 else "dqdv_discharge"
                result.columns[name] = {"voltage_v": slope[0], "dqdv_ah_per_v": slope[1]}
    result.figures += [Figure("Voltage curves", "Charge passed / Ah", "Voltage / V", curves)] * bool(curves)
    if slopes:
        result.figures.append(Figure("Incremental capacity", "Voltage / V", "dQ/dV / (Ah/V)", slopes))
    else:
        result.flags.append("No dQ/dV: no charge or discharge ran at one steady current.")


def _incremental_capacity(trace: Trace, smoothing_v: float | None) -> tuple[Floats, Floats] | None:
    """Charge is binned by voltage, so that no difference of noisy voltages is ever divided by."""
    order = np.argsort(trace.current_a)
    moved = np.cumsum(np.abs(trace.passed_ah[order]))
    usual_a = trace.current_a[order][np.searchsorted(moved, moved[-1] / 2)]
    steady = np.flatnonzero(np.isclose(trace.current_a, usual_a, rtol=0.03, atol=0))
    # Rests in between would smear it with their relaxations.
    if len(steady) < 20 or len(steady) < 0.9 * (steady[-1] - steady[0]):
        return None
    passed_ah, voltage_v = np.cumsum(trace.passed_ah)[steady], trace.voltage_v[steady]
    if abs(passed_ah[-1] - passed_ah[0]) < 0.5 * moved[-1] or not np.ptp(voltage_v):
        return None
    way, even_ah = np.sign(usual_a), np.linspace(passed_ah[0], passed_ah[-1], 50 * _BINS)
    counts, edges_v = np.histogram(np.interp(way * even_ah, way * passed_ah, voltage_v), _BINS)
    width_v = edges_v[1] - edges_v[0]
    spread = min(max((smoothing_v or 0.005 * np.ptp(voltage_v)) / width_v, 0.1), _BINS)
    slope = gaussian_filter1d(counts * (even_ah[1] - even_ah[0]) / width_v, spread, mode="reflect")
    return (edges_v[1:] + edges_v[:-1]) / 2, slope


def _add_temperature_law(table: Table, whole: np.ndarray, result: Result) -> bool:
    """Cao's Q(T): a parabola through whole discharges at one current."""
    usable = whole & np.isfinite(table["temperature_c"])
    usable &= np.isclose(table["discharge_a"], median_of(table["discharge_a"][usable]), rtol=0.1, atol=0)
    temperature_c, capacity_ah = table["temperature_c"][usable], table["capacity_ah"][usable]
    if len(temperature_c) < 2 or np.ptp(temperature_c) < 3 * _DISTINCT_K:
        return False
    series = [Series("measured", temperature_c, capacity_ah, "points")]
    if np.sum(np.diff(np.sort(temperature_c)) > _DISTINCT_K) < 2:
        result.flags.append("Capacity against temperature needs three distinct temperatures for its parabola.")
    else:
        polynomial, even_c = np.polyfit(temperature_c, capacity_ah, 2), np.linspace(*np.sort(temperature_c)[[0, -1]])
        errors_ah = np.polyval(polynomial, temperature_c) - capacity_ah
        result.values |= {
            "temperature_polynomial_ah": polynomial,
            "temperature_fit_rms_ah": float(np.sqrt(np.mean(errors_ah**2))),
            "capacity_at_25_degrees_ah": float(np.polyval(polynomial, 25))
            if even_c[0] - 2 <= 25 <= even_c[-1] + 2
            else math.nan,
        }
        series.append(Series("parabola", even_c, np.polyval(polynomial, even_c)))
    result.figures.append(Figure("Capacity against temperature", "Temperature / °C", "Capacity / Ah", series))
    return True
