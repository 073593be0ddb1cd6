"""A recording's small tables, as columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from labstation.core.units import HOUR_S
from labstation.recordings.exporters.samples import Columns
from labstation.recordings.recording import blocks
from labstation.recordings.records import Event, StepRecord, Store, require_columns

_SUMS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")


def _columns(fields: Sequence[str], rows: Sequence[tuple[Any, ...]]) -> Columns:
    return {name: [row[index] for row in rows] for index, name in enumerate(fields)}


def steps_table(store: Store) -> Columns:
    return _columns(StepRecord._fields, store.steps())


def events_table(store: Store) -> Columns:
    return _columns(Event._fields, store.events())


def cycles_table(store: Store) -> Columns:
    """What passed each way in each cycle: by the counters where there are any, and else by the trapezoid rule."""
    require_columns(store, "time_s", "current_a", "voltage_v", "cycle", purpose="a table of cycles")
    wanted = ("time_s", "current_a", "voltage_v", "cycle", "ah", "wh", *_SUMS)
    names = [name for name in wanted if name in store.columns()]
    cycles: dict[int, dict[str, float]] = {}
    last: dict[str, float] = {}
    for block in blocks(store, names):
        moves = {name: np.nan_to_num(np.diff(block[name], prepend=last.get(name, block[name][0]))) for name in names}
        voltage_v, current_a = (np.nan_to_num(block[name] - moves[name] / 2) for name in ("voltage_v", "current_a"))
        net = {"ah": moves.get("ah", current_a * moves["time_s"] / HOUR_S)}
        net["wh"] = moves.get("wh", net["ah"] * voltage_v)
        passed = {
            name: moves.get(name, np.maximum(net[name[-2:]] * (1 if name[0] == "c" else -1), 0)) for name in _SUMS
        }
        starts = np.flatnonzero(np.diff(block["cycle"], prepend=np.nan) != 0).tolist()
        for start, stop in zip(starts, [*starts[1:], len(voltage_v)], strict=True):
            fresh = {"start_s": block["time_s"][start], "end_s": 0.0, **dict.fromkeys(_SUMS, 0.0)}
            row = cycles.setdefault(int(block["cycle"][start]), fresh)
            row["end_s"] = block["time_s"][stop - 1]
            row |= {name: row[name] + values[start:stop].sum() for name, values in passed.items()}
            for name, pick in (("min_voltage_v", np.fmin), ("max_voltage_v", np.fmax)):
                row[name] = pick.reduce(block["voltage_v"][start:stop], initial=row.get(name, np.nan))
        last = {name: block[name][-1] for name in names}
    fields = ("start_s", "end_s", *_SUMS, "min_voltage_v", "max_voltage_v")
    table: Columns = {"cycle": list(cycles)} | {name: [float(row[name]) for row in cycles.values()] for name in fields}
    for name, unit in (("coulombic_efficiency", "ah"), ("energy_efficiency", "wh")):
        pairs = zip(table[f"charge_{unit}"], table[f"discharge_{unit}"], strict=True)
        table[name] = [out / into if into > 0 and out > 0 else np.nan for into, out in pairs]
    return table
