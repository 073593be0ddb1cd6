"""Readings of voltage and current that freeze or jump. A perfect or coarse meter repeats itself, and must pass."""

from itertools import groupby
from math import inf, nan, sqrt

from labstation.cells.chemistry import CHEMISTRIES
from labstation.cells.definition import Cell
from labstation.core.sample import Sample, Setpoint
from labstation.core.units import HOUR_S
from labstation.engine.envelope import Envelope
from labstation.engine.progress import Progress
from labstation.engine.protections.allowances import IDLE_C

LONGEST_JUMP_S = 15.0
"""Over a longer time, a change is no jump."""
_COARSEST_V, _LEAST_PLATEAU = 0.01, 0.005
_AT_ITS_BOUND = 0.015
# In a hold, a current of this C-rate must move while this share of the capacity passes.
_TAPERING_C, _TAPER_SHARE = 0.1, 0.1
_SHORTFALL = 0.5
# A knee is steep, but it takes charge and it announces itself.
_KNEE_SHARE, _QUIET, _SPEEDING = 0.002, 0.05, 3.0
_JUMP_PATIENCE_S = 4.0


class FrozenMeters:
    """A reading is frozen if it stays the same to the last digit while the cell must have moved it."""

    def __init__(self, envelope: Envelope, progress: Progress) -> None:
        cell, self._progress = envelope.cell, progress
        self._capacity_ah, self._after_s = cell.capacity, envelope.limits.frozen_after or inf
        self._plateau, self._flat = cell.tolerances.plateau, _flat_share(cell)
        self._coarsest_v = _COARSEST_V * cell.series
        self._gassing_v = CHEMISTRIES[cell.chemistry].float_v * cell.series or inf
        self._volts, self._amperes = progress.protection.voltage, progress.protection.current
        self._resolution_v = dict.fromkeys((False, True), self._coarsest_v)
        """The smallest change seen, off charge and on it: supply and load may each have a meter."""

    def check(self, sample: Sample, setpoint: Setpoint) -> str:
        volts, amperes, cause = self._volts, self._amperes, ""
        if change_v := abs(sample.voltage_v - volts.value):
            if change_v < self._resolution_v[setpoint.current_a > 0.0]:
                self._resolution_v[setpoint.current_a > 0.0] = change_v
            volts.value, volts.since_s = sample.voltage_v, inf
        else:
            cause = self._check_voltage(sample, setpoint)
        if sample.current_a != amperes.value:
            amperes.value, amperes.since_s, amperes.set_a = sample.current_a, inf, setpoint.current_a
            return cause
        return cause or self._check_current(sample, setpoint)

    def _check_voltage(self, sample: Sample, setpoint: Setpoint) -> str:
        same, progress, charges = self._volts, self._progress, setpoint.current_a > 0
        is_kept = _is_at_bound(sample, setpoint) or (charges and sample.voltage_v > self._gassing_v)
        if same.since_s == inf or is_kept:
            same.since_s, same.since_ah = sample.time_s, progress.charge_ah - progress.discharge_ah
        passed_ah = abs(progress.charge_ah - progress.discharge_ah - same.since_ah)
        # Around a turning point, the width of a step of the meter goes as the root of its height.
        plateau = max(self._plateau * sqrt(self._resolution_v[charges] / self._coarsest_v), _LEAST_PLATEAU)
        if not setpoint.current_a or passed_ah < (plateau + self._flat) * self._capacity_ah:
            return ""
        if sample.time_s - same.since_s < self._after_s:
            return ""
        return f"the voltage reading is frozen at {same.value:.5g} V, though {passed_ah:.3g} Ah passed (frozen_after)"

    def _check_current(self, sample: Sample, setpoint: Setpoint) -> str:
        same, progress, set_a = self._amperes, self._progress, setpoint.current_a
        falls_short = abs(same.value - set_a) > max(_SHORTFALL * abs(set_a), IDLE_C * self._capacity_ah)
        if _is_at_bound(sample, setpoint):
            must_move = falls_short and abs(same.value) > _TAPERING_C * self._capacity_ah
            needed_ah = (_TAPER_SHARE + self._flat) * self._capacity_ah
        else:
            must_move, needed_ah = falls_short and set_a not in (0.0, same.set_a), 0.0
        if same.since_s == inf or not must_move:
            same.since_s, same.since_ah = sample.time_s, progress.charge_ah - progress.discharge_ah
        if abs(progress.charge_ah - progress.discharge_ah - same.since_ah) < needed_ah:
            return ""
        if sample.time_s - same.since_s < self._after_s:
            return ""
        return f"the current reading is frozen at {same.value:.5g} A, or the output does not obey (frozen_after)"


def _is_at_bound(sample: Sample, setpoint: Setpoint) -> bool:
    short_v = (setpoint.voltage_v - sample.voltage_v) * (1 if setpoint.current_a > 0 else -1)
    return bool(setpoint.current_a) and short_v <= _AT_ITS_BOUND * abs(setpoint.voltage_v)


def _flat_share(cell: Cell) -> float:
    """The longest stretch of SOC over which the cell's own model has one voltage. If that is all, it has no end."""
    if not (cell.model and cell.model.ocv_v):
        return 0.0
    points = zip(cell.model.ocv_v, cell.model.soc, strict=True)
    stretches = [[soc for _, soc in same] for _, same in groupby(points, key=lambda point: point[0])]
    return max(socs[-1] - socs[0] for socs in stretches) if len(stretches) > 1 else inf


class VoltageJump:
    """A step of voltage with no step of current, which stays. It lasts from one switch to the next."""

    def __init__(self, envelope: Envelope) -> None:
        self._limit_v, self._capacity_ah = envelope.limits.max_voltage_jump or inf, envelope.cell.capacity
        self._before = Sample(nan, nan, nan)
        self._change_v = self._since_s = inf

    def check(self, sample: Sample, setpoint: Setpoint) -> str:
        change_v = abs(sample.voltage_v - self._before.voltage_v)
        if not (change_v > self._limit_v and self._is_unexplained(sample, setpoint)):
            self._before, self._change_v, self._since_s = sample, change_v, inf
            return ""
        self._since_s = min(self._since_s, sample.time_s)
        if sample.time_s - self._since_s < _JUMP_PATIENCE_S:
            return ""
        return (
            f"the voltage reading jumped from {self._before.voltage_v:.4g} V to {sample.voltage_v:.4g} V at a steady "
            "current (max_voltage_jump): check the sense leads and the cell"
        )

    def _is_unexplained(self, sample: Sample, setpoint: Setpoint) -> bool:
        before = self._before
        change_v, span_s = sample.voltage_v - before.voltage_v, min(sample.time_s, self._since_s) - before.time_s
        if span_s > LONGEST_JUMP_S or abs(sample.current_a - before.current_a) > IDLE_C * self._capacity_ah:
            return False
        if change_v * setpoint.current_a > 0:
            passed_ah = abs(sample.current_a) * span_s / HOUR_S
            return passed_ah < _KNEE_SHARE * self._capacity_ah and self._change_v < _QUIET * self._limit_v
        return abs(change_v) > self._limit_v + _SPEEDING * self._change_v
