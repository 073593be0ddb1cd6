"""Capacity and energy against the rate of discharge, and Peukert's exponent."""

import math

import numpy as np
from pydantic import Field

from labstation.analysis.cycle_history import discharge_conditions
from labstation.analysis.result import Result, as_columns, listed, median_of
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.figures import Figure, Series
from labstation.core.schema import AmpereHours, Section
from labstation.recordings.cycles import Swing, Table, find_cycles, tabulate
from labstation.recordings.records import Store
from labstation.recordings.segments import Log

_LIKE_RATES, _SHORT_OF_WINDOW, _OTHER_K, _LASTING_LOSS = 1.05, 0.04, 8.0, 0.02
_MOST_CURVES, _CURVE_POINTS = 7, 300


class Options(Section):
    capacity: AmpereHours | None = Field(None, description="For C-rates. Default: the cell's, or the slowest rate's")


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    log = Log(store, "the rate analysis")
    cycles = find_cycles(log)
    owners = np.array([index for index, cycle in enumerate(cycles) for swing in cycle.swings if swing.sign < 0])
    if not len(owners):
        raise InputError("the rate analysis needs discharges, and there is none", "Run the protocol rate.")
    swings = [swing for cycle in cycles for swing in cycle.swings]
    discharges, whole = [swing for swing in swings if swing.sign < 0], tabulate(log, cycles).table
    measured = as_columns(discharge_conditions(log, swings))
    table = {
        "cycle": whole["cycle"][owners],
        "current_a": measured["current_a"],
        "capacity_ah": np.array([-swing.ah for swing in discharges]),
        "energy_wh": np.array([-swing.wh for swing in discharges]),
        "set_aside": _reasons(discharges, measured, whole["flag"][owners]),
    }
    result = Result(columns={"discharges": table})
    for reason in filter(None, dict.fromkeys(table["set_aside"])):
        result.flags.append(f"Set aside ({reason}): cycle {listed(table['cycle'][table['set_aside'] == reason])}.")
    if not (groups := _by_rate(table["current_a"], np.flatnonzero(table["set_aside"] == ""))):
        raise InputError("no discharge is whole and at one steady current", "Run the protocol rate.")
    # A test often returns to its first rate, and that visit shows wear, not the rate.
    visits = [np.split(group, np.flatnonzero(np.diff(group) > 1) + 1) for group in groups]
    names = ("current_a", "capacity_ah", "energy_wh")
    rates = {name: np.array([np.median(table[name][each[0]]) for each in visits]) for name in names}
    nominal_ah = options.capacity or (cell.capacity if cell else rates["capacity_ah"][0])
    retention = 100 * rates["capacity_ah"] / rates["capacity_ah"][0]
    rates = {"c_rate": rates["current_a"] / nominal_ah} | rates
    rates |= {"retention_percent": retention, "mean_voltage_v": rates["energy_wh"] / rates["capacity_ah"]}
    result.columns = {"rates": rates, "discharges": table}
    is_several = len(groups) > 1
    slope = np.polyfit(np.log(rates["current_a"]), np.log(rates["capacity_ah"]), 1)[0] if is_several else math.nan
    result.values = {
        "capacity_ah": rates["capacity_ah"][0],
        "highest_c_rate": rates["c_rate"][-1],
        "retention_percent": retention[-1] if is_several else math.nan,
        "peukert_exponent": 1 - slope,
    }
    if not is_several:
        result.flags.append("All whole discharges are at one rate, so there is nothing to compare.")
    if not (options.capacity or cell):
        result.flags.append("C-rates count in the capacity at the slowest rate. For nominal ones, give --capacity.")
    for each, amperes, first_ah in zip(visits, rates["current_a"], rates["capacity_ah"], strict=True):
        if (loss := 1 - np.median(table["capacity_ah"][each[-1]]) / first_ah) > _LASTING_LOSS:
            result.flags.append(
                f"Back at {amperes:.3g} A the cell gave {loss:.1%} less, so wear is part of the result."
            )
    points = Series("", rates["c_rate"], rates["capacity_ah"], "points")
    curves = [_curve(log, discharges[group[0]], rate) for group, rate in zip(groups, rates["c_rate"], strict=True)]
    result.figures = [
        Figure("Capacity against rate", "Rate / C", "Capacity / Ah", [points]),
        Figure("Discharge curves", "Charge passed / Ah", "Voltage / V", curves[:: -(-len(curves) // _MOST_CURVES)]),
    ]
    return result


def _reasons(discharges: list[Swing], measured: Table, doubts: np.ndarray) -> np.ndarray:
    """Why a discharge differs from the others by more than its rate."""
    low_v, high_v, temperature_c = measured["low_v"], measured["high_v"], measured["temperature_c"]
    short_v, reasons = _SHORT_OF_WINDOW * median_of(high_v - low_v), doubts.copy()
    is_steady = np.array([all(s.is_steady and s.sign <= 0 for s in swing.segments if s.sign) for swing in discharges])
    for reason, where in (
        ("no steady current", ~(is_steady & (measured["current_a"] > 0))),
        ("discharge cut off", low_v > np.quantile(low_v, 0.5, method="lower") + short_v),
        ("charge cut off", high_v < np.quantile(high_v, 0.5, method="higher") - short_v),
        ("another temperature", np.abs(temperature_c - median_of(temperature_c)) > _OTHER_K),
    ):
        reasons[where & (reasons == "")] = reason
    return reasons


def _by_rate(current_a: np.ndarray, kept: np.ndarray) -> list[np.ndarray]:
    """From the slowest, the discharges at each rate in the order of time."""
    order = kept[np.argsort(current_a[kept])]
    edges = np.flatnonzero(current_a[order][1:] > _LIKE_RATES * current_a[order][:-1]) + 1
    return [np.sort(group) for group in np.split(order, edges) if len(group)]


def _curve(log: Log, swing: Swing, rate: float) -> Series:
    trace = log.read(*swing.rows)
    kept = np.unique(np.linspace(0, len(trace.row) - 1, _CURVE_POINTS).astype(int))
    return Series(f"{rate:.2g}C", -np.cumsum(trace.passed_ah)[kept], trace.voltage_v[kept])
