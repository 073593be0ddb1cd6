"""Number the steps that a cycler executed."""

from __future__ import annotations

import math

import numpy as np

from labstation.core.errors import quoted
from labstation.recordings.importers.column_file import ColumnFileStore, filled_forward
from labstation.recordings.importers.options import Findings
from labstation.recordings.importers.quantities import direction_of
from labstation.recordings.importers.reading import Columns, Raw
from labstation.recordings.importers.timeline import step_changes
from labstation.recordings.importers.vendors import Vendor
from labstation.recordings.steps import MOST_DESCRIBED, describe_steps, find_steps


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
        self._labels: dict[int, str] = {}
        self._rests: set[int] = set()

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
        columns |= {"step_id": block["step"]} if "step" in roles and self._kept != "step" else {}
        starts = np.flatnonzero(np.diff(columns["step"], prepend=np.nan) != 0)
        for row in starts[: max(MOST_DESCRIBED - len(self._labels), 0)] if self._has_steps else ():
            code = block["state"][row] if "state" in roles else math.nan
            state = self._raw.states[int(code)][:60] if math.isfinite(code) else ""
            own = f"step {columns['step_id'][row]:.0f}" if "step_id" in columns else ""
            self._labels.setdefault(step := int(columns["step"][row]), ", ".join(filter(None, (own, state))))
            self._rests |= {step} if direction_of(state) == 0 else set()
        return columns

    def describe(self, store: ColumnFileStore) -> None:
        if not {"time_s", "current_a", "voltage_v"} <= set(store.columns()):
            return
        if not self._has_steps:
            store.step_starts, self._rests = find_steps(store)
        store.step_records = describe_steps(store, self._labels, self._rests)
        if len(store.step_records) > MOST_DESCRIBED:
            del store.step_records[-1]
            self._findings.warn(f"Only the first {MOST_DESCRIBED:,} steps are listed; all samples are kept.")
