"""Settle the units of current, voltage and counters against each other, and convert them."""

from __future__ import annotations

import math
from itertools import product

import numpy as np

from labstation.core import units
from labstation.core.charge import RunningCharge
from labstation.core.errors import quoted
from labstation.core.sample import Floats
from labstation.core.tables.values import scaled
from labstation.recordings.importers.counters import Counter, Flow, Totals, kind_of, ratio_to
from labstation.recordings.importers.current_sign import Direction
from labstation.recordings.importers.options import Findings, ImportOptions, NeedsOption
from labstation.recordings.importers.quantities import ROLES
from labstation.recordings.importers.reading import COUNTER_ROLES, Columns, Raw, usual_factor
from labstation.recordings.importers.timeline import TIME_UNITS, Timeline, step_changes
from labstation.recordings.importers.vendors import Vendor

_PREFIXES = {1.0: "", 1e-3: "m", 1e-6: "u"}
_SLIPS = (1e3, 1e6, 60.0, units.HOUR_S)
_HIGHEST_V = 1500.0
_FAMILIES = {"ah": COUNTER_ROLES[:4], "wh": COUNTER_ROLES[4:]}
"""The net counter, the pair and the counter whose kind must be found out."""


def _agrees(ratio: float) -> bool:
    return 0.75 < ratio < 1.33


class Electrical:
    def __init__(
        self,
        raw: Raw,
        sample: Columns,
        timeline: Timeline | None,
        vendor: Vendor,
        options: ImportOptions,
        findings: Findings,
    ) -> None:
        self._raw, self._findings, self._vendor = raw, findings, vendor
        self._factors = {role: usual_factor(column.scale) for role, column in raw.roles.items() if column.scale}
        self._counters: dict[str, Counter] = {}
        self._integral = RunningCharge()
        self._before = {"ah": math.nan, "wh": math.nan, "time_s": math.nan}
        self._is_open_circuit = options.columns.get("current") == "0"
        if "voltage" in raw.roles:
            self._settle_voltage(sample["voltage"])
        if "current" not in raw.roles:
            if "increment" in raw.roles and timeline:
                findings.assumed(
                    f"It has no current, which is worked out from {self._heading('increment')} and the time."
                )
            return
        self._direction = Direction(raw, sample, vendor, options, findings)
        current = self._direction.signed(sample)
        self._direction.rewind()
        if timeline:
            self._check_against_counter(sample, current, timeline)
        if "current" not in self._factors:
            self._assume_amperes()
        if timeline:
            intervals_s, changes = timeline.intervals_s(sample), step_changes(sample)[1:]
            current_a = current * self._factors["current"]
            power_w = (
                current_a * sample["voltage"] * self._factors["voltage"] if "voltage" in raw.roles else current * np.nan
            )
            for family, rate in (("ah", current_a), ("wh", power_w)):
                self._adopt(family, sample, Flow.of(rate, intervals_s, changes))

    def _heading(self, role: str) -> str:
        return quoted(self._raw.roles[role].heading)

    def _settle_voltage(self, voltage: Floats) -> None:
        typical = float(np.nanmedian(np.abs(voltage))) if np.isfinite(voltage).any() else 0.0
        if "voltage" not in self._factors:
            self._factors["voltage"] = 1e-3 if typical > 1000 else 1.0
            unit, other = ("mV", "V") if typical > 1000 else ("V", "mV")
            self._findings.assumed(f"{self._heading('voltage')} is in {unit}. If not, use --unit voltage={other}.")
        elif typical * self._factors["voltage"] > _HIGHEST_V and not self._raw.roles["voltage"].is_stated:
            cause = f"{self._heading('voltage')} would be {typical * self._factors['voltage']:.0f} V"
            raise NeedsOption(cause, "State its unit with --unit voltage=mV, or --unit voltage=V if that is right.")

    def _assume_amperes(self) -> None:
        peak = self._raw.extents["current"].peak
        volts = (
            self._raw.extents["voltage"].highest * self._factors["voltage"] if "voltage" in self._raw.roles else 12.0
        )
        if peak > (200 if volts < 5 else 1000) or (
            peak > 0 and self._factors.get("voltage", 1.0) < 1 and not self._raw.roles["voltage"].scale
        ):
            cause = f"{self._heading('current')} has no unit, and reaches {peak:.4g}"
            raise NeedsOption(cause, "State it with --unit current=mA or --unit current=A.")
        self._factors["current"] = 1.0
        self._findings.assumed(f"{self._heading('current')} is in A. If not, use --unit current=mA.")

    def _moves(self, sample: Columns, roles: tuple[str, ...]) -> Floats:
        readings = np.array([sample[role] for role in roles])
        moves = np.abs(np.diff(readings)).sum(axis=0)
        # A step to or from zero may be a reset or a dropout, so it is no evidence where there is enough without it.
        others = np.where(np.diff(readings == 0).any(axis=0), np.nan, moves)
        return np.asarray(others if (others > 0).sum() > max((moves > 0).sum() / 2, 10) else moves)

    def _groups(self, family: str) -> list[tuple[str, ...]]:
        net, charged, discharged, other = _FAMILIES[family]
        return [group for group in ((net,), (charged, discharged), (other,)) if set(group) <= set(self._raw.roles)]

    def _check_against_counter(self, sample: Columns, current: Floats, timeline: Timeline) -> None:
        """Current times time must be what the counter counts. That finds a missing unit, or shows a wrong one."""
        flow = Flow.of(current, timeline.intervals_s(sample) / timeline.factor, step_changes(sample)[1:])
        ratios = ((group[0], ratio_to(flow, self._moves(sample, group))) for group in self._groups("ah"))
        counter, ratio = next(((role, ratio) for role, ratio in ratios if ratio > 0), ("", math.nan))
        if not counter:
            return
        choices = [
            [self._factors[role]] if role in self._factors else list(_PREFIXES)[:2] for role in ("current", counter)
        ] + [[timeline.factor] if timeline.is_certain else list(TIME_UNITS)[:4]]
        fitting = [(a, ah, s) for a, ah, s in product(*choices) if _agrees(ratio * ah / (a * s))]
        # With no unit on either, the counter cannot tell A and Ah from mA and mAh.
        is_open = len(choices[0]) > 1 and len(choices[1]) > 1
        if len(fitting) > 1 and not is_open and len(choices[0]) > 1:
            cause = f"by {self._heading(counter)}, either the current is in mA or the time is in ms"
            raise NeedsOption(cause, "Say which with --unit current=mA or --unit time=ms.")
        if not fitting:
            self._refuse_slip(counter, ratio * choices[1][0] / (choices[0][0] * choices[2][0]))
            return
        amperes, _, seconds = fitting[0]
        by = f"by the counter {self._heading(counter)}"
        if "current" not in self._factors and (not is_open or amperes < 1):
            self._factors["current"] = amperes
            self._findings.understood(f"{self._heading('current')} is in {_PREFIXES[amperes]}A, {by}.")
        if not timeline.is_certain:
            timeline.factor, timeline.is_certain = seconds, True
            self._findings.understood(f"{self._heading(timeline.source)} is in {TIME_UNITS[seconds]}, {by}.")

    def _refuse_slip(self, counter: str, ratio: float) -> None:
        is_slip = any(_agrees(ratio * slip) or _agrees(ratio / slip) for slip in _SLIPS)
        if is_slip and not self._vendor.is_cycler and not any(column.is_stated for column in self._raw.roles.values()):
            raise NeedsOption(
                f"{self._heading(counter)} counts {ratio:.3g} times current x time, so one unit is wrong",
                f"State the right one, like --unit current=mA, --unit time=min or --unit {counter}=mAh.",
            )

    def _adopt(self, family: str, sample: Columns, flow: Flow) -> None:
        """Take the counters that agree with the flow. The others are kept as the file has them."""
        for group in self._groups(family):
            ratio = ratio_to(flow, self._moves(sample, group))
            factor = self._factors.get(group[0]) or next((each for each in _PREFIXES if _agrees(ratio * each)), 1.0)
            ratio *= factor
            has_net = any(role in self._counters for role in _FAMILIES[family])
            if len(group) == 1 and has_net:
                continue
            if not (math.isnan(ratio) or _agrees(ratio)):
                if family == "ah" and ratio > 0:
                    self._findings.warn(
                        f"{self._heading(group[0])} counts {ratio:.3g} times current x time, so it is not used."
                    )
                continue
            readings = {role: sample[role] * self._factors.setdefault(role, factor) for role in group}
            counters = {
                role: Counter("rising" if len(group) > 1 else kind_of(values, flow), values, flow)
                for role, values in readings.items()
            }
            totals = Totals.of([counters[role].tried_on(readings[role], flow) for role in group], flow)
            names = " and ".join(map(self._heading, group))
            # Most intervals may agree, while a few leaps or a stall spoil the sum.
            if not math.isnan(ratio) and (totals.impossible > 0.01 or totals.ratio < 0.95 * min(ratio, 1.0)):
                self._findings.warn(
                    f"The count of {names} leaps or stalls where the current does not, and is not used."
                )
                continue
            self._counters |= counters
            if family == "ah" and not has_net and not math.isnan(ratio):
                ratio = ratio if math.isnan(totals.ratio) else totals.ratio
                tell = self._findings.understood if abs(ratio - 1) < 0.05 else self._findings.warn
                tell(f"Charge is counted by {names}, within {max(abs(ratio - 1), 0.001):.1%} of current x time.")

    @property
    def ah_source(self) -> str:
        return "counter" if set(self._counters) & set(_FAMILIES["ah"]) else "integrated"

    def convert(self, block: Columns, time_s: Floats | None, changes: np.ndarray) -> Columns:
        columns = {}
        intervals_s = None if time_s is None else np.diff(time_s, prepend=self._before["time_s"])
        if "current" in self._raw.roles:
            columns["current_a"] = scaled(self._direction.signed(block), self._factors["current"])
        elif self._is_open_circuit:
            columns["current_a"] = np.zeros(len(changes))
        elif "increment" in self._raw.roles and intervals_s is not None:
            passed_as = block["increment"] * self._factors.get("increment", 1.0) * units.HOUR_S
            columns["current_a"] = np.divide(
                passed_as, intervals_s, out=np.zeros_like(passed_as), where=intervals_s > 0
            )
        if "voltage" in self._raw.roles:
            columns["voltage_v"] = scaled(block["voltage"], self._factors["voltage"])
        if time_s is not None and intervals_s is not None and "current_a" in columns:
            self._before["time_s"] = time_s[-1]
            for family, rate in (
                ("ah", columns["current_a"]),
                ("wh", columns["current_a"] * columns.get("voltage_v", np.nan)),
            ):
                flow = Flow.of(np.append(self._before[family], rate), intervals_s, changes)
                self._before[family] = rate[-1]
                counted = self._count(family, block, flow)
                if family == "ah" and "ah" not in counted:
                    columns["ah"] = self._integral.add(time_s, rate)
                columns |= counted
        return columns

    def _count(self, family: str, block: Columns, flow: Flow) -> Columns:
        net, charged, discharged, other = roles = _FAMILIES[family]
        values = {role: scaled(block[role], self._factors.get(role, 1.0)) for role in roles if role in self._raw.roles}
        counted = {role: self._counters[role].count(values[role], flow) for role in values if role in self._counters}
        if net not in counted and charged in counted:
            counted[net] = counted[charged] - counted[discharged]
        elif other in counted:
            counted[net] = counted.pop(other)
        unused = {
            role: values[role] for role in values if role not in self._counters and not self._raw.extents[role].is_zero
        }
        return {net: counted[net]} | counted | self._named(unused) if net in counted else self._named(unused)

    def _named(self, unused: Columns) -> Columns:
        return {
            ("" if role in ("capacity", "energy") else "file_") + ROLES[role].column: values
            for role, values in unused.items()
        }
