"""All that the engine remembers. It is plain data, so that it can be saved at any tick."""

from dataclasses import dataclass, field
from math import inf, isnan, nan

from labstation.core.charge import DENSE_S, mean_current
from labstation.core.sample import Sample
from labstation.core.units import HOUR_S, Quantity
from labstation.recordings.records import StepRecord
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
    reversals: int = 0
    soaked_s: float = 0.0
    peaks: dict[str, float] = field(default_factory=dict)
    """For each end on a fall or a rise, the reading that it counts from."""
    pinned_since_s: float = inf
    points: int = 0
    """How many frequencies of a sweep are done."""
    manual: str = ""
    """The operator's own step, where that is running in place of the protocol's."""


@dataclass(slots=True)
class Unchanged:
    """A meter's last reading, and since when it has been the same."""

    value: float = nan
    since_s: float = inf
    since_ah: float = 0.0
    set_a: float = 0.0
    """The setpoint under which it last moved."""


@dataclass(slots=True)
class ChamberProgress:
    set_c: float | None = None
    has_arrived: bool = False
    away_s: float = 0.0
    is_noted: bool = False


@dataclass(slots=True)
class ProtectionProgress:
    """What the protections must not forget. Their trends start again whenever the output is switched."""

    start_v: float = nan
    lowest_ah: float = 0.0
    stored_ah: float = 0.0
    """The net charge above its lowest point, less what a sound cell loses."""
    switch_ohm: float = 0.0
    voltage: Unchanged = field(default_factory=Unchanged)
    current: Unchanged = field(default_factory=Unchanged)
    stuck_c: dict[str, float] = field(default_factory=dict)
    """The thermocouples that had noise and have lost it, with their readings."""
    chamber: ChamberProgress = field(default_factory=ChamberProgress)
    noted: list[str] = field(default_factory=list)
    """The warnings that are given once in a run, and have been."""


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
    protection: ProtectionProgress = field(default_factory=ProtectionProgress)

    def count(self, time_s: float, current_a: float, voltage_v: float, was_stepped: bool = False) -> None:
        """Count a sample, unless it is NaN. `was_stepped` if the setpoint changed just after the one before."""
        dt_s, self.time_s = time_s - self.time_s, time_s
        # The engine knows its own steps, so only an odd tick needs the whole rule.
        if was_stepped or dt_s > DENSE_S:
            mean_a = mean_current(self.current_a, current_a, dt_s, was_stepped)
        else:
            mean_a = (self.current_a + current_a) * 0.5
        passed_ah = mean_a * dt_s / HOUR_S
        passed_wh = passed_ah * (voltage_v if was_stepped else (voltage_v + self.voltage_v) * 0.5)
        if not -inf < passed_wh < inf:
            return
        self.current_a, self.voltage_v = current_a, voltage_v
        if passed_ah > 0.0:
            self.charge_ah += passed_ah
            self.charge_wh += passed_wh
        else:
            self.discharge_ah -= passed_ah
            self.discharge_wh -= passed_wh

    def pass_idle(self, sample: Sample) -> None:
        """Take a sample whose current is only the meter's offset."""
        self.time_s, self.current_a = sample.time_s, sample.current_a
        if not isnan(sample.voltage_v):
            self.voltage_v = sample.voltage_v

    def counters(self, step: StepProgress) -> tuple[float, ...]:
        """The values of `COUNTERS`."""
        in_ah, out_ah, in_wh, out_wh = self.charge_ah, self.discharge_ah, self.charge_wh, self.discharge_wh
        return step.number, step.cycle, in_ah - out_ah, in_wh - out_wh, in_ah, out_ah, in_wh, out_wh

    def closed(self, step: StepRecord, ended_by: str, reason: str) -> StepRecord:
        """The record of the present step, were it to end now."""
        ended = step._replace(end_s=self.time_s, ended_by=ended_by, end_reason=reason, ah=self.step_ah, wh=self.step_wh)
        return ended._replace(end_voltage_v=self.voltage_v, end_current_a=self.current_a)

    @property
    def step_s(self) -> float:
        return self.time_s - self.step.zero_s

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
            "last.duration": self.step_s,
            "last.charge": abs(self.step_ah) * HOUR_S,
            "last.energy": abs(self.step_wh) * HOUR_S,
            "last.voltage": sample.voltage_v,
            "last.current": sample.current_a,
            "last.temperature": sample.temperature_c,
            "last.pressure": sample.pressure_pa,
            "last.soc": soc,
        }
        return {name: Quantity(value, MEASURED[name]) for name, value in measured.items()}
