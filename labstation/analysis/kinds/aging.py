"""Capacity, efficiency and resistance by cycle, the knee of the fade, and a forecast of the end of life."""

from collections import Counter
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from labstation.analysis import fade
from labstation.analysis.comparable import REFERENCE
from labstation.analysis.cycle_history import history
from labstation.analysis.result import Result
from labstation.cells.definition import Cell
from labstation.core.errors import InputError
from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats
from labstation.core.schema import ANY_CASE, AmpereHours, Number, Section
from labstation.core.units import HOUR_S
from labstation.recordings.cycles import Table
from labstation.recordings.records import Store

_DAY_S = 24 * HOUR_S
_MOST_NAMED, _LIKE_RATES = 12, 1.15


class Options(Section):
    fade: Annotated[Number, Field(gt=0, lt=1)] = Field(0.2, description="The loss that ends life. Default: 20 %.")
    initial_capacity: AmpereHours | None = Field(None, description="What fade is counted from. Default: as measured.")
    against: Annotated[Literal["cycles", "time"], ANY_CASE] = Field("cycles", description="'cycles' or 'time'.")
    until_cycle: Annotated[int, Field(ge=1)] | None = Field(
        None, description="Leave out later cycles, to see how a forecast from here would have fared."
    )


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    *tables, flags = history(store)
    cycles, references = (_until(table, options.until_cycle) for table in tables)
    by_time = options.against == "time"
    is_kept = cycles["set_aside"] == ""
    cycle_ages = cycles["start_s"] / _DAY_S if by_time else cycles["cycle"].astype(float)
    if has_references := bool(len(references.get("cycle", ()))):
        ages = references["time_s"] / _DAY_S if by_time else references["cycle"].astype(float)
        capacity_ah = references["capacity_ah"]
    else:
        ages, capacity_ah = cycle_ages[is_kept], cycles["capacity_ah"][is_kept]
    if not len(ages):
        raise InputError("aging needs a whole discharge, and there is none", "Give a file with more cycles.")
    if not np.isfinite(ages).all():
        raise InputError("its cycles have no start_time_s", "Leave out --against.")

    # A check-up is trusted by itself, labelled or not, and an ordinary cycle only with its neighbours.
    are_checks = has_references or 2 * is_kept.sum() <= np.isfinite(cycles["capacity_ah"]).sum()
    level_ah = capacity_ah if are_checks else fade.smoothed(capacity_ah)
    initial_ah = options.initial_capacity or float(capacity_ah[: 1 if are_checks else 3].max())
    is_alone = len(ages) == 1 < len(is_kept) and not (has_references or options.initial_capacity)
    shares, threshold = capacity_ah / initial_ah, 1 - options.fade
    end = fade.crossing(ages, level_ah / initial_ah, threshold)
    forecast = fade.forecast(ages, shares, threshold) if np.isnan(end) else None
    knee, unit = fade.find_knee(ages, shares), "day" if by_time else "cycle"
    result = Result(
        {
            "fade_percent": np.nan if is_alone else 100 * (1 - level_ah[-1] / initial_ah),
            "initial_capacity_ah": initial_ah,
            "last_capacity_ah": level_ah[-1],
            f"end_of_life_{unit}": forecast.end if forecast else end,
            f"end_of_life_earliest_{unit}": forecast.earliest if forecast else np.nan,
            f"end_of_life_latest_{unit}": forecast.latest if forecast else np.nan,
            "end_of_life_reached": bool(np.isfinite(end)),
            "end_of_life_capacity_ah": threshold * initial_ah,
            f"knee_{unit}": knee,
            "fade_from": "reference tests" if has_references else "cycles",
            "cycle_count": len(is_kept),
            "set_aside_count": sum(reason not in ("", REFERENCE) for reason in cycles["set_aside"]),
        },
        flags=[*_set_aside_flags(cycles), *flags],
    )
    if is_alone:
        result.flags.append("there is no fade: it needs two comparable whole discharges, or --initial-capacity")
    elif not has_references and (since := int(np.argmax(is_kept[::-1]))) > 1:
        result.flags.append(f"the fade is that of cycle {cycles['cycle'][-since - 1]}, the last whole discharge")
    if has_references:
        result.columns["references"] = references | {"fade_percent": 100 * (1 - shares)}
    result.columns["cycles"] = _shown(cycles)
    currents_a = cycles["current_a"][is_kept]
    if not has_references and currents_a.max() > _LIKE_RATES * currents_a.min():
        result.flags.append("the discharges are at different rates, which also moves the capacity")
    if forecast:
        result.flags.append(
            "the end of life is a forecast with a 90 % interval; a knee that has not begun cannot be foreseen"
        )
    elif np.isnan(end):
        few = f"it needs {fade.LEAST_POINTS} {result['fade_from']} or more"
        result.flags.append(
            f"there is no forecast: {few if len(ages) < fade.LEAST_POINTS else 'no lasting fade shows yet'}"
        )

    label = "Time / d" if by_time else "Cycle"
    series = [Series("Reference tests" if has_references else "Cycles", ages, capacity_ah, "points")]
    series += _outlook(ages, level_ah, initial_ah, threshold, knee, forecast)
    if not has_references and (aside := ~is_kept & (cycles["capacity_ah"] > 0.8 * capacity_ah.min())).any():
        series.insert(0, Series("Set aside", cycle_ages[aside], cycles["capacity_ah"][aside], "points", colour=6))
        series[1] = series[1]._replace(colour=0)
    result.figures = [Figure("Capacity fade", label, "Capacity / Ah", series)]
    result.figures += _by_cycle(label, cycle_ages, cycles, is_kept, (ages, references) if has_references else None)
    return result


def _until(table: Table, last_cycle: int | None) -> Table:
    if not (table and last_cycle):
        return table
    count = int(np.sum(table["cycle"] <= last_cycle))
    return {name: column[:count] for name, column in table.items()}


def _shown(cycles: Table) -> Table:
    cycles = cycles | {"start_time_s": cycles["start_s"]}
    names = (
        "start_time_s",
        "charge_ah",
        "discharge_ah",
        "capacity_ah",
        "coulombic_efficiency",
        "energy_efficiency",
        "resistance_ohm",
    )
    measured = {name: cycles[name] for name in names if np.isfinite(cycles[name]).any()}
    return {"cycle": cycles["cycle"], **measured, "set_aside": cycles["set_aside"]}


def _set_aside_flags(cycles: Table) -> list[str]:
    flags = []
    reasons = cycles["set_aside"].tolist()
    for reason, count in Counter(reasons).items():
        if reason not in ("", REFERENCE):
            numbers = [str(n) for n, why in zip(cycles["cycle"], reasons, strict=True) if why == reason]
            more = f" and {count - _MOST_NAMED} more" if count > _MOST_NAMED else ""
            flags.append(f"set aside ({reason}): cycle{'s' * (count > 1)} {', '.join(numbers[:_MOST_NAMED])}{more}")
    return flags


def _outlook(
    ages: Floats, level_ah: Floats, initial_ah: float, threshold: float, knee: float, forecast: fade.Forecast | None
) -> list[Series]:
    series, last = [], ages[-1]
    if forecast:
        # The band's edges are the expected curve, stretched in time to meet the threshold at each end of the interval.
        now, left = ages[-1], forecast.end - ages[-1]
        last = min(forecast.latest, now + 2.5 * left)
        ahead = np.union1d(np.linspace(now, last, 120), [forecast.earliest, forecast.end])
        low_ah, expected_ah, high_ah = (
            initial_ah * np.interp(now + (ahead - now) * left / max(end - now, 1e-9), forecast.ages, forecast.shares)
            for end in (forecast.earliest, forecast.end, forecast.latest)
        )
        expected_ah[ahead > forecast.end] = np.nan
        series.append(Series("Forecast, with 90 % interval", ahead, expected_ah, "dashed", (low_ah, high_ah), colour=1))
    ends = np.array([ages[0], last])
    series.append(Series("End of life", ends, np.full(2, threshold * initial_ah), "dashed", colour=2))
    if np.isfinite(knee):
        heights_ah = np.array([level_ah.min(), level_ah.max()])
        series.append(Series("Knee", np.full(2, knee), heights_ah, "dashed", colour=3))
    return series


def _by_cycle(
    label: str, ages: Floats, cycles: Table, is_kept: np.ndarray, references: tuple[Floats, Table] | None
) -> list[Figure]:
    def of_cycles(title: str, name: str, scale: float) -> Series:
        return Series(title, ages[is_kept], scale * cycles[name][is_kept], "points")

    resistances = [of_cycles("At the start of each discharge", "resistance_ohm", 1e3)]
    efficiencies = [of_cycles("Coulombic", "coulombic_efficiency", 100), of_cycles("Energy", "energy_efficiency", 100)]
    delivered = []
    if references:
        names = {"pulse_resistance_ohm": "Reference pulse", "high_frequency_ohm": "Highest frequency"}
        at, table = references
        resistances += [
            Series(title, at, 1e3 * table[name], "points") for name, title in names.items() if name in table
        ]
        delivered = [of_cycles("", "discharge_ah", 1)]
    plots = (
        ("Resistance", "Resistance / mΩ", resistances),
        ("Efficiency", "Efficiency / %", efficiencies),
        ("Stress cycles", "Discharge / Ah", delivered),
    )
    drawn = ((title, unit, [one for one in series if np.isfinite(one.y).any()]) for title, unit, series in plots)
    return [Figure(title, label, unit, series) for title, unit, series in drawn if series]
