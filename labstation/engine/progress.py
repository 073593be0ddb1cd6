"""All that the engine remembers. It is plain data, so that it can be saved at any tick."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from math import inf, nan
from typing import Any

from labstation.core.sample import Sample
from labstation.core.units import HOUR_S, Quantity
from labstation.sequence.names import MEASURED


@dataclass(slots=True)
class StepProgress:
    number: int = 0
    cycle: int = 0
    start_s: float = 0.0
    zero_s: float = 0.0
    """The run time at which the step's own clock reads zero. A pause moves it on."""
    ticks: int = 0
    start_ah: float = 0.0
    start_wh: float = 0.0
    direction: int = 0
    reversed_s: float = -inf
    soaked_s: float = 0.0
    met_since_s: list[float] = field(default_factory=list)
    """For each end, since when it has been met; infinite while it is not."""
    pinned_since_s: float = inf
    slope: list[float] = field(default_factory=list)
    points: int = 0
    """How many frequencies of a sweep are done."""
    manual: str = ""
    """The operator's own step, where that is running in place of the protocol's."""


@dataclass(slots=True)
class Progress:
    time_s: float = 0.0
    current_a: float = 0.0
    voltage_v: float = nan
    charge_ah: float = 0.0
    discharge_ah: float = 0.0
    charge_wh: float = 0.0
    discharge_wh: float = 0.0
    paused: bool = False
    missed_ticks: int = 0
    chamber_c: float | None = None
    valve_open: bool | None = None
    """What chamber and valve were last told by a step, if anything."""
    relief_pa: float | None = None
    reseat_pa: float | None = None
    venting: bool = False
    step: StepProgress = field(default_factory=StepProgress)

    def count(self, time_s: float, current_a: float, voltage_v: float) -> None:
        """Add a sample to the counters by the trapezoid rule. A NaN adds nothing."""
        half_h = (time_s - self.time_s) / (2 * HOUR_S)
        self.time_s = time_s
        passed_wh = (current_a * voltage_v + self.current_a * self.voltage_v) * half_h
        if not -inf < passed_wh < inf:
            return
        passed_ah = (current_a + self.current_a) * half_h
        self.current_a, self.voltage_v = current_a, voltage_v
        if passed_ah > 0:
            self.charge_ah += passed_ah
            self.charge_wh += passed_wh
        else:
            self.discharge_ah -= passed_ah
            self.discharge_wh -= passed_wh

    @property
    def step_ah(self) -> float:
        return self.charge_ah - self.discharge_ah - self.step.start_ah

    @property
    def step_wh(self) -> float:
        return self.charge_wh - self.discharge_wh - self.step.start_wh

    def as_names(self, sample: Sample, soc: float) -> dict[str, Quantity]:
        """The names through which a protocol sees what was measured."""
        measured = {
            "test.time": self.time_s,
            "test.charge_in": self.charge_ah * HOUR_S,
            "test.charge_out": self.discharge_ah * HOUR_S,
            "last.duration": self.time_s - self.step.zero_s,
            "last.charge": abs(self.step_ah) * HOUR_S,
            "last.energy": abs(self.step_wh) * HOUR_S,
            "last.voltage": sample.voltage_v,
            "last.current": sample.current_a,
            "last.temperature": sample.temperature_c,
            "last.pressure": sample.pressure_pa,
            "last.soc": soc,
        }
        return {name: Quantity(value, MEASURED[name]) for name, value in measured.items()}

    def save(self) -> dict[str, Any]:
        def plain(record: Any) -> dict[str, Any]:
            values = {entry.name: getattr(record, entry.name) for entry in fields(record)}
            return {name: list(value) if isinstance(value, list) else value for name, value in values.items()}

        return plain(self) | {"step": plain(self.step)}

    @classmethod
    def restore(cls, saved: Mapping[str, Any]) -> Progress:
        return cls(**{**saved, "step": StepProgress(**saved["step"])})
