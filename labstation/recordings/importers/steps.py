"""Number the steps that a cycler executed, and describe each."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from labstation.core.errors import quoted
from labstation.recordings.importers.column_file import filled_forward
from labstation.recordings.importers.options import Findings
from labstation.recordings.importers.quantities import direction_of
from labstation.recordings.importers.reading import Columns, Raw
from labstation.recordings.importers.timeline import step_changes
from labstation.recordings.importers.vendors import Vendor
from labstation.recordings.records import StepRecord

MOST_DESCRIBED = 200_000
_RESTING = 5e-4
"""Of the file's largest current."""


@dataclass
class _Open:
    record: StepRecord
    state: str
    ah: float
    wh: float
    lowest_a: float = math.inf
    highest_a: float = -math.inf
    lowest_v: float = math.inf
    highest_v: float = -math.inf


class Steps:
    def __init__(self, raw: Raw, sample: Columns, vendor: Vendor, findings: Findings) -> None:
        self._raw, self._findings = raw, findings
        for role in ("step_count", "step", "cycle"):
            if role in raw.roles and (np.any(sample[role] % 1 > 0) or raw.extents[role].highest > 1e15):
                findings.assumed(f"{quoted(raw.roles.pop(role).heading)} does not hold whole numbers, and is left out.")
                del sample[role]
        if "step" in raw.roles and len(sample["step"]) > 100 and np.mean(np.diff(sample["step"]) == 1) > 0.9:
            # It numbers the rows, as the first version of the Battery Data Format did within each step.
            del raw.roles["step"], sample["step"]
        # Our own exports and the Battery Data Format number the steps as recordings do.
        counts = (role for role in ("step_count", "step") if role in raw.roles and not raw.extents[role].falls)
        self._kept = "" if vendor.is_cycler else next(counts, "")
        self._has_steps = bool({"step_count", "step", "state", "step_time"} & set(raw.roles))
        self._before: dict[str, float] = {}
        self._number, self._step_time = 1.0, math.nan
        self._last = {"step": 1.0, "cycle": 1.0}
        self._totals = {"ah": math.nan, "wh": 0.0}
        self._described: list[_Open] = []

    def changes(self, block: Columns) -> np.ndarray:
        changes = step_changes(
            {name: block[name] for name in ("line", *self._raw.roles) if name in block}, self._before
        )
        if "step_time" in self._raw.roles and "step_count" not in self._raw.roles:
            # A loop of one step repeats its number.
            step_time = block["step_time"]
            before = np.append(self._step_time, step_time[:-1])
            changes |= (step_time < before / 2) & ~np.append(False, changes[:-1])
            self._step_time = step_time[-1]
        return changes

    def convert(self, block: Columns, changes: np.ndarray) -> Columns:
        roles = self._raw.roles
        columns = {"step": self._number + np.cumsum(changes), "cycle": np.ones(len(changes))}
        self._number = columns["step"][-1]
        for name, role in (("step", self._kept), ("cycle", "cycle")):
            if role in roles:
                columns[name] = filled_forward(block[role], self._last[name])
                self._last[name] = columns[name][-1]
        return columns | ({"step_id": block["step"]} if "step" in roles and self._kept != "step" else {})

    def describe(self, block: Columns, columns: Columns) -> None:
        if not self._has_steps or not {"current_a", "voltage_v"} <= set(columns):
            return
        time_s, step, current, voltage = (columns[name] for name in ("time_s", "step", "current_a", "voltage_v"))
        passed_wh = np.nan_to_num(np.diff(columns["ah"], prepend=self._totals["ah"]) * voltage)
        wh = columns.get("wh", self._totals["wh"] + np.cumsum(passed_wh))
        if not self._described:
            self._totals = {"ah": columns["ah"][0], "wh": wh[0]}
        starts = np.flatnonzero(np.diff(step, prepend=np.nan) != 0)
        extremes = [
            pick.reduceat(values, starts).tolist() for values in (current, voltage) for pick in (np.fmin, np.fmax)
        ]
        for start, stop, *extreme in zip(starts.tolist(), [*starts[1:].tolist(), len(step)], *extremes, strict=True):
            if not self._described or self._described[-1].record.step != step[start]:
                if len(self._described) == MOST_DESCRIBED:
                    self._findings.warn(f"Only the first {MOST_DESCRIBED:,} steps are listed; all samples are kept.")
                    self._has_steps = False
                    return
                self._begin(block, columns, start)
            open_, last = self._described[-1], stop - 1
            open_.lowest_a, open_.highest_a = min(open_.lowest_a, extreme[0]), max(open_.highest_a, extreme[1])
            open_.lowest_v, open_.highest_v = min(open_.lowest_v, extreme[2]), max(open_.highest_v, extreme[3])
            self._totals = {"ah": columns["ah"][last], "wh": wh[last]}
            open_.record = open_.record._replace(
                end_s=float(time_s[last]),
                ah=float(self._totals["ah"] - open_.ah),
                wh=float(self._totals["wh"] - open_.wh),
                end_voltage_v=float(voltage[last]),
                end_current_a=float(current[last]),
            )

    def _begin(self, block: Columns, columns: Columns, row: int) -> None:
        code = block["state"][row] if "state" in self._raw.roles else math.nan
        state = self._raw.states[int(code)] if math.isfinite(code) else ""
        own = f"step {columns['step_id'][row]:.0f}" if "step_id" in columns else ""
        start_s = self._described[-1].record.end_s if self._described else float(columns["time_s"][row])
        record = StepRecord(
            int(columns["step"][row]), int(columns["cycle"][row]), own, "", "", start_s, ended_by="cycler"
        )
        self._described.append(_Open(record, state[:60], self._totals["ah"], self._totals["wh"]))

    def records(self) -> list[StepRecord]:
        peak_a = max((max(step.highest_a, -step.lowest_a) for step in self._described), default=0.0)
        return [_finished(step, peak_a) for step in self._described]


def _finished(step: _Open, peak_a: float) -> StepRecord:
    record, largest_a = step.record, max(step.highest_a, -step.lowest_a)
    verb = "Charge" if step.highest_a > -step.lowest_a else "Discharge"
    at_an_extreme = (
        min(step.highest_v - record.end_voltage_v, record.end_voltage_v - step.lowest_v) < 0.002 * step.highest_v
    )
    if largest_a <= peak_a * (0.02 if direction_of(step.state) == 0 else _RESTING):
        mode, text = "rest", "Rest"
    elif min(step.highest_a, -step.lowest_a) > 0.05 * largest_a:
        mode, text = "profile", "Varying current"
    elif step.highest_v - step.lowest_v < 0.003 * step.highest_v and abs(record.end_current_a) < 0.9 * largest_a:
        mode, text = "voltage", f"Hold at {record.end_voltage_v:.4g} V"
    elif abs(record.end_current_a) > 0.95 * largest_a and _mean_a(record) > 0.9 * largest_a:
        mode, text = "current", f"{verb} at {abs(record.end_current_a):.3g} A"
    elif at_an_extreme and abs(record.end_current_a) < 0.5 * largest_a:
        mode, text = "cccv", f"{verb} at {largest_a:.3g} A to {record.end_voltage_v:.4g} V"
    else:
        mode, text = "profile", f"{verb} at up to {largest_a:.3g} A"
    own = ", ".join(filter(None, (record.text, step.state)))
    return record._replace(mode=mode, text=f"{text} ({own})" if own else text)


def _mean_a(record: StepRecord) -> float:
    """Infinite for a step too short for its counter to tell."""
    duration_s = record.end_s - record.start_s
    return abs(record.ah) * 3600 / duration_s if duration_s > 30 else math.inf
