"""DC resistance, power capability and RC pairs from current pulses."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field

from labstation.analysis.charge_state import SocOptions, soc_scale
from labstation.analysis.decimation import time_axis
from labstation.analysis.levels import Step, find_pulses, left_out_flags, resistance_ohm, response
from labstation.analysis.responses import rc_fits
from labstation.analysis.result import Result, as_columns, listed, median_of
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.figures import Figure, Series
from labstation.core.schema import Seconds, Volts
from labstation.recordings.cycles import Table
from labstation.recordings.records import Store
from labstation.recordings.segments import Log, Trace

_MOST_PULSES, _MOST_PROFILE_ROWS = 500, 200_000
_LONGEST_RELAXATION_S, _ROWS_BEFORE = 4 * 3600.0, 5


class Options(SocOptions):
    at: Annotated[Seconds, Field(gt=0)] = Field(
        10.0, description="When in a pulse DC resistance is taken. Default: 10 s"
    )
    pairs: Annotated[int, Field(ge=1, le=3)] | None = Field(None, description="1 to 3. Default: as the data supports")
    min_voltage: Volts | None = Field(None, description="For power capability. Default: the cell's discharge voltage")
    max_voltage: Volts | None = Field(None, description="For power capability. Default: the cell's charge voltage")


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    log = Log(store, "the pulse analysis")
    pulses, left_out = find_pulses(log)
    result = Result()
    if len(pulses) > _MOST_PULSES:
        result.flags.append(f"Of {len(pulses):,} pulses, {_MOST_PULSES} spread over the file were analysed.")
        pulses = [pulses[int(index)] for index in np.linspace(0, len(pulses) - 1, _MOST_PULSES)]
    if pulses:
        _add_pulses(log, pulses, cell, options, result)
        result.flags += left_out_flags(left_out)
    else:
        result.flags.append(
            "No steady pulse starts from a rest or a steady load, so only the whole profile was fitted."
        )
    if not _add_profile(log, pulses, options.pairs or 2, result) and not pulses:
        raise InputError("the current never steps, so no resistance can be found", "Run the protocol pulse.")
    return result


def _add_pulses(log: Log, pulses: list[Step], cell: Cell | None, options: Options, result: Result) -> None:
    scale = soc_scale(log, cell, options)
    limits_v = {
        -1: options.min_voltage or (cell.empty_v if cell else math.nan),
        1: options.max_voltage or (cell.full_v if cell else math.nan),
    }
    measured, relaxations, circuits = [], [], []
    for number, pulse in enumerate(pulses, 1):
        trace, first, stop = _window(log, pulse)
        drive = pulse.drive
        place = {
            "pulse": number,
            "direction": "charge" if pulse.sign > 0 else "discharge",
            "soc": scale.at(drive.before_ah),
            "temperature_c": median_of(trace.temperature_c[: first + 1]),
            "current_a": drive.mean_a,
        }
        # On a load the voltage drifts, so only its last reading stands for it.
        base_v = pulse.before.end_v if pulse.before.sign else float(np.mean(trace.voltage_v[:first]))
        measured.append(place | _resistances(log, pulse, base_v, options.at, limits_v[pulse.sign]))
        if pulse.before.sign:
            continue
        since_s, loaded_v = trace.time_s[stop:] - drive.end_s, trace.voltage_v[stop - 1]
        if found := rc_fits.fit_relaxation(since_s, trace.voltage_v[stop:], loaded_v, drive.mean_a, drive.duration_s):
            relaxations.append(place | found.as_row())
        if found := rc_fits.fit_pulse(trace, first, stop, options.pairs):
            circuits.append(place | found.as_row())

    table = as_columns(measured)
    tables = {"pulses": table, "relaxations": _by_pair(relaxations), "circuits": _by_pair(circuits)}
    result.columns |= {name: columns for name, columns in tables.items() if columns}
    # A load that only prepares the next pulse, as in IEC 61960, does not speak for the cell.
    is_known = np.isfinite(table["dc_resistance_ohm"])
    loads = {pulse.before.start for pulse, known in zip(pulses, is_known, strict=True) if known}
    is_aside = np.array([pulse.drive.start in loads for pulse in pulses]) | (~is_known & (table["base_current_a"] != 0))
    distance = np.abs(table["soc"] - 0.5) + 1e3 * is_aside
    middle = distance <= distance.min() + 0.06
    result.values |= {
        "dc_resistance_ohm": median_of(table["dc_resistance_ohm"][middle]),
        **{
            f"{way}_resistance_ohm": median_of(table["dc_resistance_ohm"][middle & (table["direction"] == way)])
            for way in ("discharge", "charge")
            if way in table["direction"][middle]
        },
        "dc_resistance_soc": median_of(table["soc"][middle]),
        "dc_resistance_after_s": options.at,
        "pulse_fit_rms_v": median_of(tables["circuits"].get("rms_v", [math.nan])),
    }
    result.flags += [*scale.flags, *_flags(tables, limits_v)]
    result.figures += _figures(tables, options.at)


def _by_pair(rows: Sequence[Mapping[str, float | str]]) -> Table:
    columns = as_columns(rows)
    return {name: columns[name] for name in sorted(columns, key=lambda name: name == "rms_v")}


def _window(log: Log, pulse: Step) -> tuple[Trace, int, int]:
    """The pulse's rows, the last few before it and the relaxation after it, and where the pulse lies in them."""
    drive = pulse.drive
    last = pulse.after if pulse.after and not pulse.after.sign else drive
    trace = log.read(max(pulse.before.start, pulse.before.stop - _ROWS_BEFORE), last.stop)
    first, stop = (int(index) for index in np.searchsorted(trace.row, [drive.start, drive.stop]))
    hidden = np.flatnonzero(log.hides_charge(trace))
    recent = min(int(np.searchsorted(trace.time_s, drive.start_s - 10)), first - 1)
    start = int(hidden[hidden < first].max(initial=max(recent, 0)))
    relaxed = np.searchsorted(trace.time_s, drive.end_s + min(100 * drive.duration_s, _LONGEST_RELAXATION_S), "right")
    return trace.cut(slice(start, min([relaxed, *hidden[hidden >= stop]]))), first - start, stop - start


def _resistances(log: Log, pulse: Step, base_v: float, at_s: float, limit_v: float) -> dict[str, float]:
    dc_ohm = resistance_ohm(log, pulse, base_v, at_s)
    rest_v = base_v - pulse.base_a * dc_ohm if pulse.base_a else base_v
    power_w = limit_v * (limit_v - rest_v) * pulse.sign / dc_ohm if dc_ohm > 0 else math.nan
    return {
        "duration_s": pulse.drive.duration_s,
        "rest_v": rest_v,
        "first_resistance_ohm": float(next(iter(response(log, pulse, base_v)[1]), math.nan)),
        "dc_resistance_ohm": dc_ohm,
        "power_w": max(power_w, 0.0),
        "base_current_a": pulse.base_a,
    }


def _flags(tables: dict[str, Table], limits_v: dict[int, float]) -> list[str]:
    table, flags = tables["pulses"], []
    if math.isnan(limits_v[-1]):
        flags.append("Power capability needs the voltage range: give --cell, or --min-voltage and --max-voltage.")
    if len(short := table["pulse"][np.isnan(table["dc_resistance_ohm"])]):
        flags.append(f"No DC resistance for pulse {listed(short)}: it was too short, or logged too sparsely.")
    if len(loaded := table["pulse"][table["base_current_a"] != 0]):
        flags.append(
            f"Pulse {listed(loaded)} starts from a load: its resistance is of the step, and it has no circuit."
        )
    for name in ("relaxations", "circuits"):
        if tables[name] and len(doubtful := tables[name]["pulse"][np.isnan(tables[name]["tau1_s"])]):
            flags.append(f"In {name}, a pair of pulse {listed(doubtful)} is too fast, slow or small to identify.")
    return flags


def _figures(tables: dict[str, Table], at_s: float) -> list[Figure]:
    def by_soc(table: Table, name: str, scale: float, label: str, rows: slice | np.ndarray = slice(None)) -> Series:
        return Series(label, 100 * table["soc"][rows], scale * table[name][rows], "points")

    table, circuits = tables["pulses"], tables["circuits"]
    levels = np.array([float(f"{amperes:.2g}") for amperes in table["current_a"]])
    groups = {f"{level:+g} A": levels == level for level in np.unique(levels)}
    if len(groups) > 7:
        groups = {way: table["direction"] == way for way in ("discharge", "charge")}
    pairs = [number for number in "0123" if f"r{number}_ohm" in circuits]
    figures = [
        Figure(title, "SOC / %", y_label, series, log_y=title == "Time constants")
        for title, y_label, series in (
            (
                f"DC resistance at {at_s:g} s",
                "Resistance / mΩ",
                [by_soc(table, "dc_resistance_ohm", 1e3, *g) for g in groups.items()],
            ),
            ("Power capability", "Power / W", [by_soc(table, "power_w", 1, *group) for group in groups.items()]),
            ("Circuit resistances", "Resistance / mΩ", [by_soc(circuits, f"r{n}_ohm", 1e3, f"R{n}") for n in pairs]),
            (
                "Time constants",
                "Time constant / s",
                [by_soc(circuits, f"tau{n}_s", 1, f"pair {n}")._replace(colour=int(n)) for n in pairs[1:]],
            ),
        )
    ]
    return [figure for figure in figures if any(np.isfinite(series.y).any() for series in figure.series)]


def _add_profile(log: Log, pulses: list[Step], pairs: int, result: Result) -> bool:
    start = max(pulses[0].drive.start - _ROWS_BEFORE, 0) if pulses and len(pulses) * 4 > len(log.segments) else 0
    trace = log.read(start, min(start + _MOST_PROFILE_ROWS, log.rows))
    has_steps = np.sum(np.abs(np.diff(trace.current_a)) > 0.1 * log.peak_a) >= 2
    if not has_steps or not (fitted := rc_fits.fit_profile(trace, pairs)):
        return False
    circuit, rows, model_v = fitted
    result.values |= {f"profile_{name}": value for name, value in circuit.as_row().items()}
    if np.isnan(circuit.tau_s).any():
        result.flags.append("The whole profile does not identify every pair; try fewer with --pairs.")
    label, per_unit_s = time_axis(float(np.ptp(trace.time_s)))
    time = trace.time_s[rows] / per_unit_s
    series = [Series("measured", time, trace.voltage_v[rows]), Series("one circuit", time, model_v, "dashed")]
    result.figures.append(Figure("Fit of the whole profile", label, "Voltage / V", series))
    return True
