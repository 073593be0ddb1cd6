"""Recognise a cycler's summary, which has one row a cycle, and keep it as a table of cycles and not of samples."""

import numpy as np

from labstation.core.errors import quoted
from labstation.core.sample import Floats
from labstation.core.tables.values import scaled
from labstation.core.units import HOUR_S
from labstation.recordings.importers.column_file import ColumnFileStore
from labstation.recordings.importers.options import Findings
from labstation.recordings.importers.quantities import ROLES
from labstation.recordings.importers.reading import COUNTER_ROLES, Columns, Raw, usual_factor

_MOST_CYCLES = 300_000
_SUMS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
# One reading in a cycle is no sample, so it must not go by a sample's name.
_READINGS = {"current": "listed_current_a", "voltage": "listed_voltage_v"}


def summary_of(raw: Raw, findings: Findings) -> ColumnFileStore | None:
    """None for a table of samples."""
    has_capacity = {"discharge_ah", "capacity"} & set(raw.roles) or {"=discharge_ah", "=capacity_ah"} & {*raw.channels}
    if "cycle" not in raw.roles or not has_capacity or not 1 < raw.stored.rows <= _MOST_CYCLES:
        return None
    numbers = raw.stored.read(["cycle"], 0, raw.stored.rows)["cycle"]
    known = numbers[np.isfinite(numbers)]
    if len(known) < 0.5 * len(numbers) or len(np.unique(known)) < 0.9 * len(known) or (known % 1).any():
        return None
    rows = raw.stored.read(raw.stored.columns, 0, raw.stored.rows)
    table = {"cycle": numbers}
    for role, column in raw.roles.items():
        if role in (*COUNTER_ROLES, *_READINGS, "time"):
            name = _READINGS.get(role, ROLES[role].column)
            table[name] = scaled(rows[role], usual_factor(column.scale)) if column.scale else rows[role]
    table |= {name: rows[key] for key, name in raw.channels.items() if name not in table}
    if _numbers_samples(table):
        return None
    findings.understood("It has one row a cycle, so it gives each cycle's totals and no samples.")
    for role, column in raw.roles.items():
        if role in COUNTER_ROLES and not column.scale:
            unit = ROLES[role].column[-2:].title()
            findings.assumed(f"{quoted(column.heading)} is in {unit}. If not, use --unit {role}=m{unit}.")
    if "discharge_ah" not in table:
        table["discharge_ah"] = table["capacity_ah"]
        findings.assumed("Its capacity is that of each discharge.")
    if running := [name for name in _SUMS if name in table and _runs_on(np.abs(table[name]), numbers)]:
        table |= {name: _own_shares(np.abs(table[name]), numbers) for name in running}
        findings.assumed(f"These run on from cycle to cycle, so each cycle gets what it added: {', '.join(running)}.")
    store = ColumnFileStore({})
    store.stored.append({name: values[np.isfinite(numbers)] for name, values in table.items()})
    return store


def _numbers_samples(table: Columns) -> bool:
    """Some loggers call each pass of their loop a cycle. Their counter then follows the current from row to row."""
    if not {"time_s", "listed_current_a"} <= set(table):
        return False
    names = [name for name in ("charge_ah", "discharge_ah", "capacity_ah") if name in table]
    moves = np.abs(np.diff([table[name] for name in names]))
    expected = np.abs(table["listed_current_a"][1:]) * np.diff(table["time_s"]) / HOUR_S
    follows = np.abs(moves.sum(axis=0) - expected) <= 0.25 * expected
    one_way = np.count_nonzero(moves, axis=0) <= 1
    return bool(np.mean(follows & one_way) > 0.7 and expected.any())


def _runs_on(totals: Floats, numbers: Floats) -> bool:
    """A capacity may grow a little as a cell forms, but not by a cycle's worth in every cycle."""
    known = np.isfinite(totals + numbers)
    totals, numbers = totals[known], numbers[known]
    if len(totals) < 3 or (np.diff(numbers) <= 0).any() or (np.diff(totals) < 0).any():
        return False
    added = np.diff(totals) / np.diff(numbers)
    return bool(np.median(added) > 0.5 * np.median(totals / np.maximum(numbers, 1)) and totals[-1] > 0)


def _own_shares(totals: Floats, numbers: Floats) -> Floats:
    """Unknown for a cycle whose predecessor is not listed."""
    follows = np.append(numbers[0] <= 1, np.diff(numbers) == 1)
    return np.where(follows, np.diff(totals, prepend=0.0), np.nan)
