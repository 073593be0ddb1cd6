"""Electronic loads."""

import math
import time
from collections.abc import Callable

from labstation.core.errors import InstrumentError
from labstation.core.sample import OFF, Setpoint
from labstation.hardware.config.models import Mode
from labstation.hardware.drivers.commands import Refused
from labstation.hardware.drivers.outputs import CommandedOutput, Overtaken
from labstation.hardware.roles import Reading
from labstation.hardware.transport.ports import LinkError

_OVER_LIMIT = 1.01
_TIMER_MARGIN_S, _RENEW_BEFORE_S = 300.0, 30.0
_PROBE_SHARE, _PROBE_DOUBT = 1 / 8, 0.002


class CommandedLoad(CommandedOutput):
    """A load's constant-voltage mode has no current limit, so it is entered only once less than the limit is needed."""

    may_hold = True
    """False where an analog input programs it, which in constant voltage would set the voltage."""
    unseen_ohm = 0.0
    """Between its own voltmeter and the one that the run goes by."""
    seconds_to_floor = math.inf
    """At the rate at which the voltage is falling."""
    _earlier: tuple[Setpoint, float, float] = (OFF, 0.0, 0.0)
    needed_until_s = math.inf
    """When the present step will have ended at the latest, by `time.monotonic`."""
    _timer_ends_s = math.inf
    _timer_s = _least_timer_s = 0.0
    _refuses_timer = False

    def _arm_timer(self) -> None:
        if not (timer := self._model.timer) or not self._entry.timer or self._refuses_timer:
            return
        now_s, self._timer_ends_s = time.monotonic(), math.inf
        seconds = max(self.needed_until_s - now_s, self._least_timer_s, 0.0) + _TIMER_MARGIN_S
        if seconds <= timer.longest:
            try:
                self._talk.run(timer.arm, self._values | {"seconds": math.ceil(seconds)})
            except Refused as error:
                self._refuses_timer = True
                self._endpoint.note("instrument", f"{error.cause}; carrying on without its timer")
            else:
                self._timer_s, self._timer_ends_s = seconds, now_s + seconds
                return
        self._talk.run(timer.disarm, self._values)

    def _renew_timer(self, mode: Mode) -> None:
        """It is not known to restart while the input is on. Each renewal doubles it, so that they are few."""
        self._endpoint.note("instrument", f"{self._endpoint.label} was turned off for a moment to renew its timer")
        self._mode, self._least_timer_s = None, 2 * self._timer_s
        try:
            self._change_mode(mode, self._setpoint)
        finally:
            self._least_timer_s = 0.0

    def _drive(self, setpoint: Setpoint, before_on: Callable[[], None]) -> None:
        by_current, by_voltage = self._model.constant_current, self._model.constant_voltage
        if by_voltage is None or not setpoint.holds_voltage:
            self._set(by_current, setpoint, before_on)
            return
        needs_less = self._needs_less(setpoint) if self._is_on else None
        if needs_less is None:
            needs_less = self._probe(setpoint, before_on)
        self._set(by_voltage if needs_less else by_current, setpoint)

    def _needs_less(self, hold: Setpoint) -> bool | None:
        """Whether the voltage is reached below the current limit, where the present current settles that."""
        now = self._read()
        if now.voltage_v <= hold.voltage_v:
            return True if now.current_a >= _OVER_LIMIT * hold.current_a else None
        return False if now.current_a <= hold.current_a else None

    def _probe(self, hold: Setpoint, before_on: Callable[[], None]) -> bool:
        """A small current shows how far the whole would pull the voltage down."""
        self._turn_off()
        before_on()
        time.sleep(self._model.settle)
        if (rest_v := self._read().voltage_v) <= hold.voltage_v:
            return True
        self._set(self._model.constant_current, hold._replace(current_a=_PROBE_SHARE * hold.current_a))
        time.sleep(self._model.settle)
        return rest_v - (rest_v - self._read().voltage_v) / _PROBE_SHARE + _PROBE_DOUBT * rest_v <= hold.voltage_v

    def _measure(self) -> Reading:
        """It also keeps the floor, which a load at constant current does not."""
        reading, setpoint, now_s = self._read(), self._setpoint, time.monotonic()
        by_current, by_voltage = self._model.constant_current, self._model.constant_voltage
        (earlier, earlier_s, earlier_v), self._earlier = self._earlier, (setpoint, now_s, reading.voltage_v)
        expected_s, self.seconds_to_floor = self.seconds_to_floor, math.inf
        if self._is_on and self._mode and now_s >= self._timer_ends_s - _RENEW_BEFORE_S and not self._stopping.is_set():
            self._renew_timer(self._mode)
            return reading
        if not (by_voltage and self.may_hold and self._is_on) or setpoint.sine_a or self._stopping.is_set():
            return reading
        floor_v = setpoint.voltage_v + (0.0 if setpoint.holds_voltage else setpoint.current_a * self.unseen_ohm)
        if self._mode is by_voltage:
            if reading.current_a < _OVER_LIMIT * setpoint.current_a and setpoint.holds_voltage:
                self._change_mode(by_current, setpoint)
        elif reading.voltage_v <= floor_v:
            self._change_mode(by_voltage, setpoint._replace(voltage_v=floor_v))
        elif earlier == setpoint and reading.voltage_v < earlier_v:
            self.seconds_to_floor = (
                (reading.voltage_v - floor_v) * (now_s - earlier_s) / (earlier_v - reading.voltage_v)
            )
        elif earlier == setpoint and reading.voltage_v == earlier_v:
            # A meter that is asked quickly repeats itself. That must let the watch fade, and not end it.
            self.seconds_to_floor = expected_s + (now_s - earlier_s)
        return reading

    def _change_mode(self, mode: Mode, setpoint: Setpoint) -> None:
        try:
            self._set(mode, setpoint)
        except Overtaken:
            pass
        except LinkError as error:
            # Repeating the measurement would not turn the input back on.
            self._mode = None
            raise InstrumentError(f"{self._endpoint.label} failed while changing mode: {error}") from error
