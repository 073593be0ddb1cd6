"""Resistances and apparent capacity from one pulse (Shen 2013), for each wired cell and against a baseline."""

import re
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from labstation.analysis.other_files import OtherFile
from labstation.analysis.responses.pulse_model import PulseFit, shen_fit, voltage_fit
from labstation.analysis.result import Result
from labstation.cells.circuit import equations as circuit
from labstation.cells.definition import Cell
from labstation.core.errors import InputError, Location, located
from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats
from labstation.core.schema import ANY_CASE, POSITIVE, Section, Volts
from labstation.core.units import HOUR_S
from labstation.recordings.recording import store_of
from labstation.recordings.records import Store
from labstation.recordings.segments import Log, Pulse, Trace

# Shen 2013: the OCV's slope times the acid that a full discharge uses, for one cell, which rests near 2.05 V.
_LEAD_ACID_SPAN_V, _LEAD_ACID_V = 0.2111, 2.05
_LEAST_PULSE_ROWS, _LONGEST_PULSE_S, _LONGEST_RELAXATION = 8, HOUR_S, 10
_WEAK_ABOVE = 1.08
_RATIOS = {
    "r_f_ohm": "r_f_ratio",
    "r_c_ohm": "r_c_ratio",
    "tau_s": "tau_ratio",
    "apparent_capacity_ah": "capacity_ratio",
    "pulse_resistance_ohm": "pulse_resistance_ratio",
    "residual_v": "residual_ratio",
}


class Options(Section):
    baseline: OtherFile = Field(
        "", description="A recording of the same pulse on the battery when new, or on a new one."
    )
    pulse: Annotated[int, Field(ge=1)] = Field(1, description="Which pulse of the file. Default: the first.")
    method: Annotated[Literal["voltage", "shen"], ANY_CASE] = Field(
        "voltage", description="Least squares on the 'voltage' (default), or on filtered derivatives as by 'shen'."
    )
    rest_voltage: Volts | None = Field(None, description="Of the whole battery, if known better than the file tells.")
    ocv_span: Annotated[Volts, POSITIVE] | None = Field(
        None, description="One cell's OCV slope times its whole SOC range. Default: 0.2111 V for lead-acid."
    )


class _Test(NamedTuple):
    """The fits of one pulse: the battery's under the number 0, and then each wired cell's."""

    trace: Trace
    pulse: Pulse
    measured_v: dict[int, Floats]
    fitted_v: dict[int, Floats]
    rows: dict[int, dict[str, float]]


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    test = _fit_all(store, cell, options)
    drive, rows = test.pulse.drive, test.rows
    result = Result()
    if options.baseline:
        with located(Location(options.baseline)):
            baseline = _fit_all(store_of(options.baseline), cell, options.model_copy(update={"rest_voltage": None}))
        result.flags += _differences(test, baseline)
        for number, row in rows.items():
            before = baseline.rows.get(number, {})
            row |= {ratio: np.divide(row[name], before.get(name, np.nan)) for name, ratio in _RATIOS.items()}
    result.values = rows[0] | {"current_a": drive.mean_a, "pulse_s": drive.duration_s}
    if cells := [number for number in rows if number]:
        result.columns["cells"] = {"cell": np.array(cells)} | {
            name: np.array([rows[number][name] for number in cells]) for name in rows[0]
        }
        _name_weak_cell(result, cells)
    if np.isnan(rows[0]["apparent_capacity_ah"]):
        result.flags.append("the capacity is lost in the noise; a longer rest after the pulse tells it better")
    else:
        result.flags.append(
            "slow polarisation reads as capacity, so trust the apparent one only as a ratio to a baseline"
        )
    if not (cell or options.ocv_span):
        result.flags.append("no cell is named, so the capacity assumes lead-acid")
    if not rows[0]["residual_v"] < 0.05 * np.ptp(test.measured_v[0]):
        result.flags.append("the model fits poorly, which Shen found of sulphated batteries")
    result.figures = _figures(test, result)
    return result


def _fit_all(store: Store, cell: Cell | None, options: Options) -> _Test:
    log = Log(store, "health")
    pulse = _choose_pulse(log, options.pulse)
    drive, pulse_s = pulse.drive, pulse.drive.duration_s
    # Only the end of the rest before counts, since the battery may still have been settling earlier.
    trace = log.read(
        max(pulse.before.start, drive.start - 50 * (drive.stop - drive.start)), (pulse.after or drive).stop
    )
    last_s = drive.end_s + _LONGEST_RELAXATION * pulse_s
    trace = trace.cut(
        ((trace.time_s >= drive.start_s - pulse_s) | (trace.row >= drive.start - 1)) & (trace.time_s <= last_s)
    )
    is_before = trace.row < drive.start
    if not is_before.any():
        raise InputError("the pulse has no reading at rest just before it", "Choose another with --pulse.")
    # An offset of the current sensor would add up to a false charge.
    is_resting = is_before | (trace.row >= drive.stop)
    current_a = trace.current_a - np.median(trace.current_a[is_resting])

    wired = {int(found[1]): name for name in store.columns() if (found := re.fullmatch(r"cell_0*([1-9]\d*)_v", name))}
    table = store.read(list(wired.values()), trace.row[0], trace.row[-1] + 1) if wired else {}
    measured_v = {0: trace.voltage_v} | {n: table[wired[n]][trace.row - trace.row[0]] for n in sorted(wired)}
    rest_v = float(trace.voltage_v[is_before].mean())
    series = cell.series if cell else max(round(rest_v / _LEAD_ACID_V), 1)
    span_v = options.ocv_span or _ocv_span_v(cell, rest_v)

    fitted_v, rows = {}, {}
    for number, voltage_v in measured_v.items():
        known = np.isfinite(voltage_v)
        samples = trace.time_s[known], current_a[known], voltage_v[known]
        given_v = None if number else options.rest_voltage
        if known.mean() < 0.5 or not (known & is_before).any():
            fit = PulseFit(np.nan, np.nan, np.nan, np.nan, np.nan)
        elif options.method == "shen":
            fit = shen_fit(*samples, given_v or voltage_v[known & is_before].mean(), pulse_s)
        else:
            fit = voltage_fit(*samples, given_v, pulse_s)
        fitted_v[number] = fit.voltage_v(trace.time_s, current_a)
        residual_v = np.sqrt(np.mean((fitted_v[number] - voltage_v)[known] ** 2)) if known.any() else np.nan
        rows[number] = _row(fit, span_v * (1 if number else series), pulse_s, residual_v)
    return _Test(trace, pulse, measured_v, fitted_v, rows)


def _choose_pulse(log: Log, number: int) -> Pulse:
    pulses = [
        pulse
        for pulse in log.pulses()
        if pulse.drive.stop - pulse.drive.start >= _LEAST_PULSE_ROWS and pulse.drive.duration_s <= _LONGEST_PULSE_S
    ]
    # A protocol that prepares the battery first says which pulse it means.
    marked = [(step.start_s + step.end_s) / 2 for step in log.store.steps() if step.label == "health pulse"]
    pulses = [p for p in pulses if any(p.drive.start_s < time_s < p.drive.end_s for time_s in marked)] or pulses
    if number > len(pulses):
        raise InputError(
            f"health needs pulse number {number}, but the file has {len(pulses)}",
            f"A pulse is a steady current out of a rest, for {_LEAST_PULSE_ROWS} rows or more and 1 h at most.",
        )
    return pulses[number - 1]


def _ocv_span_v(cell: Cell | None, rest_v: float) -> float:
    if cell is None or cell.chemistry == "lead-acid":
        return _LEAD_ACID_SPAN_V
    model = circuit.build_circuit(cell.model_or_typical(), cell.slow_capacity_ah)
    socs = np.clip(model.soc_at(rest_v) + np.array([-0.02, 0.02]), 0, 1)
    low_v, high_v = (circuit.open_circuit_voltage(model.tables, soc) for soc in socs)
    return float((high_v - low_v) / np.ptp(socs) / cell.series)


def _row(fit: PulseFit, span_v: float, pulse_s: float, residual_v: float) -> dict[str, float]:
    is_seen = fit.elastance_v_as > 2 * np.nan_to_num(fit.elastance_error_v_as)
    return {
        "r_f_ohm": fit.r_f_ohm,
        "r_c_ohm": fit.r_c_ohm,
        "tau_s": fit.tau_s,
        "apparent_capacity_ah": span_v / fit.elastance_v_as / HOUR_S if is_seen else np.nan,
        "pulse_resistance_ohm": fit.r_f_ohm
        - fit.r_c_ohm * np.expm1(-pulse_s / fit.tau_s)
        + fit.elastance_v_as * pulse_s,
        "residual_v": residual_v,
        "rest_voltage_v": fit.rest_v,
    }


def _differences(test: _Test, baseline: _Test) -> list[str]:
    now, before = test.pulse.drive, baseline.pulse.drive
    warmer_k = np.median(test.trace.temperature_c) - np.median(baseline.trace.temperature_c)
    checks = {
        "current": not np.isclose(now.mean_a, before.mean_a, rtol=0.05),
        "length of pulse": not np.isclose(now.duration_s, before.duration_s, rtol=0.05),
        "length of rest after it": not np.isclose(
            test.trace.time_s[-1] - now.end_s, baseline.trace.time_s[-1] - before.end_s, rtol=0.2
        ),
        "rest voltage": not np.isclose(test.rows[0]["rest_voltage_v"], baseline.rows[0]["rest_voltage_v"], rtol=0.015),
        "temperature": abs(warmer_k) > 3,
    }
    return [f"the baseline had another {name}, which shifts the ratios" for name, differs in checks.items() if differs]


def _name_weak_cell(result: Result, cells: list[int]) -> None:
    """By the voltage that the pulse raises, which noise moves far less than any one parameter."""
    resistances_ohm = np.asarray(result.columns["cells"]["pulse_resistance_ohm"])
    is_read = resistances_ohm > 0
    result.values["weak_cell"] = np.nan
    result.flags += [
        f"cell {cells[i]} did not follow the pulse: it is shorted, or miswired" for i in np.flatnonzero(~is_read)
    ]
    if is_read.sum() < 2:
        return
    worst = int(np.argmax(np.where(is_read, resistances_ohm, 0.0)))
    ratio = resistances_ohm[worst] / np.median(resistances_ohm[is_read & (np.arange(len(cells)) != worst)])
    if ratio > _WEAK_ABOVE:
        result.values["weak_cell"] = cells[worst]
        result.flags.append(f"cell {cells[worst]} is weak: its resistance is {ratio:.2f} times that of the others")
    else:
        result.flags.append("no cell stands out as weak")


def _figures(test: _Test, result: Result) -> list[Figure]:
    time_s = test.trace.time_s - test.pulse.drive.start_s
    whole = [Series("Measured", time_s, test.measured_v[0]), Series("Model", time_s, test.fitted_v[0], "dashed")]
    residual = [Series("", time_s, 1e3 * (test.measured_v[0] - test.fitted_v[0]))]
    figures = [Figure("Health pulse", "Time / s", "Voltage / V", whole)]
    if "cells" in result.columns:
        rises = [
            Series(f"Cell {number}", time_s, 1e3 * (voltage_v - test.rows[number]["rest_voltage_v"]))
            for number, voltage_v in test.measured_v.items()
            if number
        ]
        figures.append(Figure("Each cell's response", "Time / s", "Change of voltage / mV", rises))
    return [*figures, Figure("Residual of the model", "Time / s", "Measured less model / mV", residual)]
