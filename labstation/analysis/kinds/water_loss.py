"""Water lost by a valve-regulated lead-acid battery, by gas balance and by the sensorless rate models."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np
from pydantic import Field

from labstation.analysis.decimation import Extremes, time_axis, time_span
from labstation.analysis.gas.balance import Piece, Venting, balance
from labstation.analysis.gas.rate_fit import Fitted, Predictor, as_cell_section, fit_rates
from labstation.analysis.other_files import OtherFile
from labstation.analysis.result import Result
from labstation.cells.definition import Cell, stored_cell
from labstation.cells.gassing import water_g_per_pa_k
from labstation.cells.water_loss_definition import WaterLossDefinition
from labstation.core.errors import InputError, Location, located
from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats
from labstation.core.schema import POSITIVE, CubicMetres, Pascals, Seconds, Section
from labstation.core.units import ATMOSPHERE_PA, HOUR_S
from labstation.recordings.recording import store_of
from labstation.recordings.records import Column, Store, blocks, require_columns

_ELECTRICAL = ("current_a", "voltage_v")
_KEPT_ROWS, _DRAWN_ROWS = 50_000, 1500
_LEAST_FITTED_PA_K, _LIKE_ABSOLUTE_PA = 3.0, 70e3
_MODELS = {"tafel": "Voltage and temperature model", "cao": "Cao's model"}


class Options(Section):
    free_volume: CubicMetres | None = Field(None, description="The gas space, such as '100 ml'. Default: the cell's.")
    leak_time: Annotated[Seconds, POSITIVE] | None = Field(None, description="The time constant of a known leak.")
    atmosphere: Annotated[Pascals, Field(ge=30e3, le=200e3)] = Field(
        ATMOSPHERE_PA, description="The air pressure in the lab. Default: 101.325 kPa."
    )
    rates_from: OtherFile = Field("", description="Predict this run with the rate models fitted to that one.")


class _Trace:
    """What is kept of a recording of any length: every so many rows, and the last row of each step."""

    def __init__(self, store: Store) -> None:
        self._stride = -(-store.row_count() // _KEPT_ROWS)
        self._pieces: list[dict[str, Floats]] = []
        self.pressure = Extremes(*time_span(store))
        self.ventings: list[Venting] = []

    def add(self, table: dict[str, Floats]) -> None:
        keep = np.arange(len(table["time_s"])) % self._stride == 0
        keep[-1] = True
        if "step" in table:
            ends = np.flatnonzero(np.diff(table["step"]))
            keep[ends] = keep[ends + 1] = True
        self._pieces.append({name: column[keep] for name, column in table.items()})
        if "pressure_pa" in table:
            self.pressure.add(table["time_s"], table["pressure_pa"])

    def table(self) -> dict[str, Floats]:
        if not self._pieces:
            raise InputError("it has fewer than two rows with a time and a pressure", "Check its columns.")
        return {name: np.concatenate([piece[name] for piece in self._pieces]) for name in self._pieces[0]}


def analyze(store: Store, cell: Cell | None, options: Options) -> Result:
    known = cell.water_loss if cell else WaterLossDefinition()
    can_model = bool(cell and cell.chemistry == "lead-acid" and set(_ELECTRICAL) <= set(store.columns()))
    rates = _rates_of_other_run(cell, options) if options.rates_from else Fitted(known, [])
    predicts = can_model and bool(rates.rates.cao or rates.rates.tafel)
    if options.rates_from and not predicts:
        raise InputError("a prediction needs current, voltage and a lead-acid cell", "Name the cell with --cell.")
    measures = "pressure_pa" in store.columns() or not predicts
    trace = _read(store, cell, options, measures, Predictor(cell, rates.rates) if cell and predicts else None)
    table = trace.table()

    result = Result(flags=list(rates.flags))
    if measures:
        volume_m3 = _free_volume(cell, options)
        table["water_loss_g"] = table["made_pa_k"] * water_g_per_pa_k(volume_m3)
        _report_balance(result, table, trace.ventings, volume_m3, store.row_count())
    else:
        table["water_loss_g"] = table["predicted_tafel_g" if rates.rates.tafel else "predicted_cao_g"]
        result.values = {"water_loss_g": table["water_loss_g"][-1], "method": "rate model"}
        result.flags.append("there is no pressure in this file, so the loss is predicted and not measured")
    if predicts:
        _compare(result, table, "predicted", measures)
    if cell and can_model and measures and table["made_pa_k"][-1] > _LEAST_FITTED_PA_K:
        _report_fit(result, cell, table, volume_m3)
    elif measures and not cell and set(_ELECTRICAL) <= set(store.columns()):
        result.flags.append("name the battery with --cell to fit the sensorless rate models too")
    result.columns = {"steps": _by_step(store, table, trace.ventings), **result.columns}
    result.figures = _figures(table, trace, measures, "predicted" if options.rates_from or not measures else "fitted")
    return result


def _free_volume(cell: Cell | None, options: Options) -> float:
    if volume_m3 := options.free_volume or (cell and cell.water_loss.free_volume):
        return volume_m3
    raise InputError(
        "the battery's free volume is not known",
        'Give it, as in --free-volume "100 ml". The protocol free-volume measures it.',
    )


def _read(store: Store, cell: Cell | None, options: Options, measures: bool, predictor: Predictor | None) -> _Trace:
    others = [name for name in ("temperature_c", "step", *_ELECTRICAL) if name in store.columns()]
    require_columns(store, "time_s", *(["pressure_pa"] if measures else []), purpose="water-loss")
    pieces: Iterator[Piece]
    if measures:
        _free_volume(cell, options)
        leak_time_s = options.leak_time or (cell.water_loss.leak_time if cell else None) or math.inf
        pieces = balance(store, others, options.atmosphere, leak_time_s)
    else:
        pieces = (Piece(block, []) for block in blocks(store, ["time_s", *others]))
    trace = _Trace(store)
    for table, ventings in pieces:
        if predictor:
            table["predicted_tafel_g"], table["predicted_cao_g"] = predictor(table).T
        trace.add(table)
        trace.ventings += ventings
    return trace


def _rates_of_other_run(cell: Cell | None, options: Options) -> Fitted:
    store = store_of(options.rates_from)
    with located(Location(options.rates_from)):
        require_columns(store, *_ELECTRICAL, purpose="fitting the rates")
        if not (cell := stored_cell(store.setup()) or cell):
            raise InputError("fitting the rates needs the cell", "Name it with --cell.")
        table = _read(store, cell, options, True, None).table()
        if not table["made_pa_k"][-1] > _LEAST_FITTED_PA_K:
            raise InputError("that run made too little gas to fit the rates", "Use one with a long charge.")
        fitted = fit_rates(cell, table, table["made_pa_k"] * water_g_per_pa_k(_free_volume(cell, options)))
    return fitted._replace(flags=[flag.replace("this run", "the fitted run") for flag in fitted.flags])


def _report_balance(
    result: Result, table: dict[str, Floats], spans: list[Venting], volume_m3: float, rows: int
) -> None:
    loss_g, hours = table["water_loss_g"][-1], np.ptp(table["time_s"]) / HOUR_S
    period_s = hours * HOUR_S / rows
    result.values = {
        "water_loss_g": loss_g,
        "method": "gas balance",
        "mean_rate_mg_h": 1e3 * loss_g / hours,
        "venting_count": len(spans),
        "free_volume_ml": volume_m3 * 1e6,
    }
    result.columns["ventings"] = {
        "time_s": np.array([venting.start_s for venting in spans]),
        "before_pa": np.array([venting.before_pa for venting in spans]),
        "after_pa": np.array([venting.after_pa for venting in spans]),
        "water_g": np.array([venting.released_pa_k for venting in spans]) * water_g_per_pa_k(volume_m3),
    }
    if not np.isfinite(table.get("temperature_c", np.nan)).any():
        result.flags.append("there is no temperature, so 25 °C is assumed; each kelvin of drift reads as 340 Pa of gas")
    if "valve_open" in table and (unasked := sum(not venting.by_valve for venting in spans)):
        result.flags.append(
            f"{unasked} ventings came with the valve logged as closed: by the battery's own vent, or between rows"
        )
    if open_s := sum(venting.end_s - venting.start_s for venting in spans if not venting.is_bridged):
        result.flags.append(f"the battery was open for {open_s / HOUR_S:.2g} h, whose gas is not counted")
    if len(spans) > 2 and np.median(np.diff([venting.start_s for venting in spans])) < 3.5 * period_s:
        result.flags.append("only a few rows lie between ventings, so some were probably missed; log faster")
    if table["pressure_pa"].min() > _LIKE_ABSOLUTE_PA:
        result.flags.append(
            "the pressure looks absolute, but is read as gauge, which spoils the temperature's correction"
        )
    if table["made_pa_k"][-1] < -_LEAST_FITTED_PA_K:
        result.flags.append("more gas vanished than was made; look for a leak with the protocol leak-test")


def _report_fit(result: Result, cell: Cell, table: dict[str, Floats], volume_m3: float) -> None:
    rates, flags = fit_rates(cell, table, table["water_loss_g"])
    table["fitted_tafel_g"], table["fitted_cao_g"] = Predictor(cell, rates)(table).T
    for name, model in (("cao", rates.cao), ("tafel", rates.tafel)):
        result.values |= {f"{name}.{key}": value for key, value in model or ()}
        result.values[f"{name}.rms_error_g"] = np.sqrt(
            np.mean((table[f"fitted_{name}_g"] - table["water_loss_g"]) ** 2)
        )
    result.flags += flags
    result.files[".water-loss.yaml"] = as_cell_section(rates, volume_m3, cell.water_loss.leak_time)


def _compare(result: Result, table: dict[str, Floats], source: str, measures: bool) -> None:
    for name in _MODELS:
        predicted_g = result.values[f"{name}.{source}_g"] = table[f"{source}_{name}_g"][-1]
        if measures:
            result.values[f"{name}.{source}_error_percent"] = 100 * (predicted_g / table["water_loss_g"][-1] - 1)


def _by_step(store: Store, table: dict[str, Floats], ventings: list[Venting]) -> Mapping[str, Column]:
    """A step runs from the last row of the one before to its own last row. A file without steps is one."""
    numbers = np.nan_to_num(table.get("step", np.ones(len(table["time_s"])))).astype(int)
    ends = np.r_[np.flatnonzero(np.diff(numbers)), len(numbers) - 1]
    edges_s, loss_g = table["time_s"][np.r_[0, ends]], np.diff(table["water_loss_g"][np.r_[0, ends]])
    texts = {record.step: record.text for record in store.steps()}
    return {
        "step": numbers[ends],
        **({"text": [texts.get(number, "") for number in numbers[ends]]} if texts else {}),
        "start_s": edges_s[:-1],
        "duration_s": np.diff(edges_s),
        "water_loss_g": loss_g,
        "ventings": np.diff(np.searchsorted([venting.start_s for venting in ventings], edges_s)),
    }


def _figures(table: dict[str, Floats], trace: _Trace, measures: bool, source: str) -> list[Figure]:
    label, scale_s = time_axis(float(np.ptp(table["time_s"])))
    rows = np.unique(np.linspace(0, len(table["time_s"]) - 1, _DRAWN_ROWS).astype(int))
    time = table["time_s"][rows] / scale_s
    losses = [Series("Gas balance", time, 1e3 * table["water_loss_g"][rows])] if measures else []
    for colour, (name, title) in enumerate(_MODELS.items(), 1):
        if (key := f"{source}_{name}_g") in table and np.isfinite(table[key][-1]):
            losses.append(Series(f"{title}, {source}", time, 1e3 * table[key][rows], "dashed", colour=colour))
    figures = [Figure("Water loss", label, "Water lost / mg", losses)]
    if measures:
        time_s, pressure_pa = trace.pressure.line()
        figures.append(
            Figure("Pressure", label, "Gauge pressure / kPa", [Series("", time_s / scale_s, pressure_pa / 1e3)])
        )
    return figures
