"""More charge than the cell can hold, or far less than it should."""

import numpy as np

from labstation.cells.chemistry import CHEMISTRIES
from labstation.core.sample import Sample
from labstation.core.units import HOUR_S, format_duration
from labstation.engine.envelope import Envelope
from labstation.engine.progress import Progress
from labstation.engine.protections.allowances import Allowances
from labstation.sequence.steps import Mode, Step

# What hysteresis, relaxation and a model's own error may be worth, in SOC and in volts a cell.
_SOC_DOUBT, _REST_DOUBT_V = 0.25, 0.05
# Without a model, a cell counts as full only within this share of its working range from the top.
_NEAR_FULL = 0.05
_TAPERED_C = 0.002


class ChargeCount:
    def __init__(self, envelope: Envelope, progress: Progress) -> None:
        cell, self._limits = envelope.cell, envelope.limits
        self._cell, self._progress, self._state = cell, progress, progress.protection
        self._usual = usual = cell.tolerances
        self._most_ah = usual.net_charge * max(cell.capacity, cell.slow_capacity_ah)
        self._has_default = envelope.own_limits.max_net_charge is None
        self._standing_ah_s = usual.standing_c * cell.capacity / HOUR_S
        self._counted = progress.time_s, progress.charge_ah, progress.discharge_ah

    def count(self, is_driven: bool) -> float:
        """Bring the count up to date, and return the mean size of the current since the last time."""
        progress, state = self._progress, self._state
        then_s, then_in_ah, then_out_ah = self._counted
        self._counted = time_s, in_ah, out_ah = progress.time_s, progress.charge_ah, progress.discharge_ah
        if in_ah - out_ah < state.lowest_ah:
            state.lowest_ah = in_ah - out_ah
        # With the outputs off, a meter's offset would add up over weeks of storage.
        if not is_driven or time_s <= then_s:
            return 0.0
        in_ah, out_ah = in_ah - then_in_ah, out_ah - then_out_ah
        kept_ah = in_ah - self._standing_ah_s * (time_s - then_s)
        stored_ah = state.stored_ah + (kept_ah if kept_ah > 0 else 0.0) - self._usual.recharge * out_ah
        state.stored_ah = stored_ah if stored_ah > 0 else 0.0
        return (in_ah + out_ah) * HOUR_S / (time_s - then_s)

    def check_default(self) -> str:
        if self._has_default and self._state.stored_ah > self._most_ah:
            return (
                f"the cell has taken a net charge of {self._state.stored_ah:.4g} Ah, above the default limit of "
                f"{self._most_ah:.4g} Ah (max_net_charge): it may be shorted inside"
            )
        return ""

    def check_stated(self) -> str:
        """A limit that a file states is taken to the letter."""
        progress, state, limits = self._progress, self._state, self._limits
        net_ah = progress.charge_ah - progress.discharge_ah
        state.lowest_ah = min(state.lowest_ah, net_ah)
        for what, passed_ah, limit_ah, key in (
            ("net charge", net_ah - state.lowest_ah, limits.max_net_charge, "max_net_charge"),
            ("the step's charge", abs(progress.step_ah), limits.max_step_charge, "max_step_charge"),
        ):
            if limit_ah is not None and passed_ah > limit_ah:
                return f"{what} {passed_ah:.5g} Ah is above the limit of {limit_ah:g} Ah ({key})"
        if limits.max_charge_time is not None and progress.step.direction > 0:
            if progress.step_s > limits.max_charge_time:
                return f"the charge has passed the limit of {format_duration(limits.max_charge_time)} (max_charge_time)"
        return ""

    def is_overdue(self, step: Step, is_at_voltage: bool) -> bool:
        """Whether a step at its default time limit is a charge that should have ended, and not just a slow one."""
        cell, progress = self._cell, self._progress
        if progress.current_a <= _TAPERED_C * cell.capacity:
            return False
        if step.mode in (Mode.VOLTAGE, Mode.CCCV) and is_at_voltage:
            return step.voltage_v > CHEMISTRIES[cell.chemistry].float_v * cell.series
        return progress.step_ah >= cell.capacity


class Identity:
    """A cell whose voltage says that it is filling far faster than its charge allows is not the one in the file."""

    def __init__(self, envelope: Envelope, progress: Progress, allowances: Allowances) -> None:
        cell, self._progress, self._allowances = envelope.cell, progress, allowances
        self._name, self._least_ah = cell.name, envelope.limits.min_capacity or 0.0
        model, grid = cell.model_or_typical(), np.linspace(0, 1, 101)
        self._soc = np.array(model.soc) if model.ocv_v else grid
        self._ocv_v = np.array(model.ocv_v) if model.ocv_v else np.polyval(model.ocv_polynomial_v, grid)
        self._doubt_v = _REST_DOUBT_V * cell.series
        # A typical curve says little about where another cell's plateau lies.
        self._telling_v = -np.inf if cell.model else cell.full_v - _NEAR_FULL * (cell.full_v - cell.empty_v)

    def check(self, sample: Sample) -> str:
        progress = self._progress
        if progress.charge_ah >= self._least_ah:
            return ""
        start_v = progress.protection.start_v
        open_v = sample.voltage_v - max(sample.current_a, 0.0) * self._allowances.most_ohm(sample.temperature_c)
        if not (open_v > start_v and open_v >= self._telling_v):
            return ""
        then, now = np.interp([start_v + self._doubt_v, open_v], self._ocv_v, self._soc)
        if progress.charge_ah >= (now - then - _SOC_DOUBT) * self._least_ah:
            return ""
        return (
            f"this is not the cell '{self._name}': only {progress.charge_ah:.3g} Ah took it from {start_v:.4g} V "
            f"to {sample.voltage_v:.4g} V, so it holds less than {self._least_ah:.3g} Ah (min_capacity)"
        )
