"""Run each protection as often as it needs, and no oftener, as most ticks must cost next to nothing."""

from collections import deque
from collections.abc import Callable
from math import exp, inf

from labstation.core.sample import Sample, Setpoint
from labstation.engine.envelope import Envelope
from labstation.engine.protections.allowances import IDLE_C, Allowances
from labstation.engine.protections.charge_count import ChargeCount, Identity
from labstation.engine.protections.charge_trends import CurrentRise, HoldError, VoltageFall
from labstation.engine.protections.climate import ChamberWatch, ChargeWindow, Note
from labstation.engine.protections.meters import FrozenMeters, VoltageJump
from labstation.engine.protections.thermometer import EVIDENCE, Thermometer
from labstation.engine.readings import Readings
from labstation.sequence.steps import Mode

Check = Callable[[Sample, Setpoint], str]

# Just under whole seconds, so that a tick that comes a little early still counts.
_QUICK_S, _SLOW_S = 4.9, 19.5
# Heat reaches a thermocouple for about this long after the current that made it.
_HEAT_LAG_S, _HEATING_KEPT = 120.0, 32
_HOLDS, _UNSTEADY = (Mode.VOLTAGE, Mode.CCCV), (Mode.PROFILE, Mode.IMPEDANCE)


class Protections:
    """Its owner calls `check` at each tick from `due_s` on, and `switch` whenever the output changes."""

    def __init__(self, envelope: Envelope, readings: Readings, note: Note) -> None:
        progress, limits = readings.progress, envelope.limits
        self._envelope, self._progress, self._note = envelope, progress, note
        self._allowances = Allowances(envelope, progress)
        self.charge = ChargeCount(envelope, progress)
        self._identity = Identity(envelope, progress, self._allowances)
        self._frozen = FrozenMeters(envelope, progress)
        self._chamber, self._window = ChamberWatch(envelope, readings, note), ChargeWindow(envelope, readings, note)
        on_the_cell = [channel for channel in envelope.thermometers if channel.name != "chamber_c"]
        self._thermometers = [Thermometer(each, envelope, readings, self._own_warming_k_s) for each in on_the_cell]
        self._needs_temperature = limits.needs_temperature
        counts = (limits.max_net_charge, limits.max_step_charge, limits.max_charge_time, limits.max_temperature_rate)
        self._has_stated = any(counts) or envelope.stated_charge_window_c != (-inf, inf)
        self._idle_a = IDLE_C * envelope.cell.capacity
        self._quick: list[Check] = []
        self._slow: list[Check] = []
        self._is_driven = self._is_unsteady = False
        self._was_paused = True
        self._switched_from: tuple[float, float] | None = None
        self._most_a = max(envelope.charge.current_a, envelope.discharge.current_a)
        self._heating = deque[tuple[float, float, float]](maxlen=_HEATING_KEPT)
        """The time, mean current and highest possible current of each recent stretch."""
        self._first_looks = EVIDENCE
        self.due_s = self._quick_s = self._slow_s = self._looked_s = progress.time_s
        self._settled_s = inf

    def switch(self, mode: Mode, way: int, settled_s: float) -> None:
        """`way` is the step's direction, and readings show the new output after `settled_s`."""
        envelope, progress = self._envelope, self._progress
        self._count()
        if self._was_paused:
            # Charge may have gone in uncounted, and must not pass for a cell that fills too soon.
            progress.protection.start_v = max(progress.protection.start_v, progress.voltage_v)
        self._was_paused = progress.paused
        # A person may be at the leads of a run that waits for one.
        is_attended = progress.paused or mode is Mode.OPERATOR
        self._is_unsteady = mode in _UNSTEADY and not is_attended
        self._is_driven = self._is_unsteady or (way != 0 and not is_attended)
        self._quick, self._slow = [], []
        if mode is Mode.PROFILE and not is_attended:
            self._quick = [self._frozen.check]
        elif not (is_attended or self._is_unsteady):
            self._quick = [self._frozen.check, VoltageJump(envelope).check]
            if mode in _HOLDS:
                self._quick.append(HoldError(envelope).check)
            if way > 0:
                self._slow.append(VoltageFall(envelope, self._allowances, progress.time_s).check)
            if way > 0 and mode in _HOLDS:
                self._slow.append(CurrentRise(envelope).check)
        self._switched_from, self._settled_s = (progress.current_a, progress.voltage_v), settled_s
        self._quick_s = min(self._quick_s, settled_s)
        self.due_s = min(self.due_s, settled_s)

    def check(self, sample: Sample, setpoint: Setpoint) -> str:
        """Why the run must trip, or nothing. `setpoint` is what was driven up to this sample."""
        time_s = sample.time_s
        if self._has_stated:
            if (cause := self._check_stated(sample, setpoint)) or time_s < self._quick_s:
                return cause
        self._quick_s = time_s + _QUICK_S
        if self._first_looks:
            self._first_looks, self._quick_s = self._first_looks - 1, time_s
        if time_s <= self._settled_s:
            self._quick_s = min(self._quick_s, self._settled_s)
        else:
            if self._switched_from:
                then_a, then_v = self._switched_from
                self._allowances.see_switch(sample.current_a - then_a, sample.voltage_v - then_v)
                self._switched_from, self._slow_s = None, time_s
            for check in self._quick:
                if cause := check(sample, setpoint):
                    return cause
        if not self._has_stated:
            self.due_s = self._quick_s
        for thermometer in self._thermometers:
            if (cause := thermometer.check(sample)) or (thermometer.fault and (cause := self._distrust(thermometer))):
                return cause
        return self._check_slow(sample, setpoint) if time_s >= self._slow_s else ""

    def _check_stated(self, sample: Sample, setpoint: Setpoint) -> str:
        causes = [thermometer.check_stated(sample) for thermometer in self._thermometers]
        if self._is_driven:
            causes.append(self.charge.check_stated())
        if setpoint.current_a > 0 and sample.current_a > min(self._idle_a, setpoint.current_a / 2):
            causes.append(self._window.check_stated(sample))
        return next(filter(None, causes), "")

    def _check_slow(self, sample: Sample, setpoint: Setpoint) -> str:
        progress, time_s = self._progress, sample.time_s
        if cause := self._chamber.check_range(sample):
            return cause
        if progress.chamber_c is not None and not progress.paused:
            self._chamber.note_drift(sample, progress.chamber_c, time_s - self._looked_s)
        self._slow_s, self._looked_s = time_s + _SLOW_S, time_s
        if self._chamber.is_outside:
            self._slow_s = time_s
        if not self._is_driven:
            return ""
        self._count()
        if setpoint.current_a <= 0.0 or time_s <= self._settled_s:
            return self.charge.check_default()
        if sample.current_a > self._idle_a:
            self._window.note_usual(sample)
        for check in self._slow:
            if cause := check(sample, setpoint):
                return cause
        return self.charge.check_default() or ("" if self._is_unsteady else self._identity.check(sample))

    def _distrust(self, thermometer: Thermometer) -> str:
        """A sensor that no limit needs is no reason to end a test."""
        fault, thermometer.fault, noted = thermometer.fault, "", self._progress.protection.noted
        if self._needs_temperature:
            return fault
        if "thermometer" not in noted:
            noted.append("thermometer")
            self._note("warning", fault)
        return ""

    def _count(self) -> None:
        time_s, mean_a = self._progress.time_s, self.charge.count(self._is_driven)
        if mean_a:
            peak_a = self._most_a if self._is_unsteady else mean_a
            self._heating.append((time_s, mean_a, peak_a))

    def _own_warming_k_s(self, sample: Sample) -> float:
        self._count()
        now = sample.time_s, abs(sample.current_a), abs(sample.current_a)
        return max(
            self._allowances.warming_k_s(mean_a, peak_a, sample.temperature_c) * exp((then_s - now[0]) / _HEAT_LAG_S)
            for then_s, mean_a, peak_a in (now, *self._heating)
        )
