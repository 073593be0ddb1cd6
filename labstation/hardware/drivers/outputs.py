"""Supplies, bidirectional sources, and what loads share with them. A load's current gets its minus sign here."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from labstation.core.errors import InputError, InstrumentError, LabstationError, quoted
from labstation.core.sample import OFF, Setpoint
from labstation.hardware.config.entries import OutputEntry
from labstation.hardware.config.models import Command, Mode, OutputModel, Range
from labstation.hardware.config.station import Rating
from labstation.hardware.drivers.commands import Dialogue, Refused
from labstation.hardware.roles import BenchTrip, Output, Reading
from labstation.hardware.transport.endpoint import Bounds, Endpoint
from labstation.hardware.transport.link import TRIES, Disobeyed, number
from labstation.hardware.transport.ports import LinkError

# An instrument's own limits sit just outside the run's, so that they act only if the software does not.
_CURRENT_MARGIN, _UNDERVOLTAGE_MARGIN = 1.1, 0.98
_RESOLUTION_SHARE = 3e-4
_STATUS_EVERY_S = 1.0
_KEEP_RANGE_S = 60.0
UNKNOWN_ERROR_A = 0.05
"""Assumed of a plug-in's meter."""
CURRENT_ERROR = 0.003
"""What an output's own meter may be out by at any current, as a share of full scale."""


class Overtaken(BenchTrip):
    """Another thread is waiting to turn the output off."""


class CommandedOutput:
    """A supply, and what all outputs share. Making one identifies it, and changes nothing."""

    def __init__(self, endpoint: Endpoint) -> None:
        assert isinstance(endpoint.model, OutputModel) and isinstance(endpoint.entry, OutputEntry)
        self._endpoint, self._model, self._entry = endpoint, endpoint.model, endpoint.entry
        self._talk = Dialogue(endpoint, self._model)
        self._transact = self._talk.link.transact
        self._values: dict[str, float | str] = {"sense": "ON" if self._entry.remote_sense else "OFF"}
        self._mode: Mode | None = None
        self._range, self._range_needed_s = Range(share=1.0), -math.inf
        self._status_due_s = 0.0
        self._is_on: bool | None = None
        """None while it is not known."""
        self._setpoint = OFF
        self._stopping = threading.Event()
        self._is_prepared = False
        self._set_up_at = 0
        """The link's count of greetings when the settings were last sent."""
        self.rating = Rating(math.inf, math.inf, math.inf)
        self._transact(lambda: None)
        self.identity = self._talk.identity

    @property
    def full_scale_a(self) -> float:
        """Of the range in use."""
        return self._range.share * self.rating.current_a

    def prepare(self) -> None:
        """With the output off: check the ratings, and undo whatever the last user left set."""
        self._check_ratings()
        self._values |= {"unit": self._endpoint.unit or 0, "current": 0.0, "voltage": 0.0, "seconds": 0.0}
        self._talk.resolution = dict.fromkeys(
            ("voltage", "overvoltage", "undervoltage"), _RESOLUTION_SHARE * self.rating.voltage_v
        ) | dict.fromkeys(("current", "max_current", "range"), _RESOLUTION_SHARE * self.rating.current_a)
        self.set_bounds(Bounds())
        self._is_prepared = True
        self._transact(self._set_up)
        self._transact(self._check_status)

    def _set_up(self) -> None:
        """Only with the output off. A loss of power would have put back the factory's settings, and left no sign."""
        self._talk.run((*self._model.before_off, *self._model.connect), self._values | {"current": 0.0, "voltage": 0.0})
        self._set_up_at = self._talk.link.greetings

    def reconnect(self) -> None:
        """After a silence, and once it is off: the link has checked who it is, and the settings are sent again."""
        self._transact(self._check_status)
        self._transact(self._set_up)

    def is_found_on(self) -> bool:
        """Asked once, so as not to hold up turning it off."""
        with suppress(InstrumentError):
            return self._transact(self._talk.is_on, 1)
        return False

    def _check_ratings(self) -> None:
        entry, endpoint, variant = self._entry, self._endpoint, self._model.variant_of(self.identity)
        stated = Rating(entry.max_current, entry.max_voltage, entry.max_power)
        if variant is None and math.isinf(max(stated.current_a, stated.voltage_v)):
            raise InputError(
                f"the ratings of {quoted(self.identity)} are not in its model file",
                f"Give the {endpoint.role} a max_current and a max_voltage in the station file.",
                endpoint.where,
            )
        own = self.rating = Rating(variant.current, variant.voltage, variant.power) if variant else stated
        for key, unit in (("current_a", "A"), ("voltage_v", "V"), ("power_w", "W")):
            if getattr(own, key) < getattr(stated, key) < math.inf:
                raise InputError(
                    f"{endpoint.label} is rated for {getattr(own, key):g} {unit}, not {getattr(stated, key):g} {unit}",
                    f"Lower max_{key[:-2]} in the station file.",
                    endpoint.where,
                )

    def set_bounds(self, bounds: Bounds) -> None:
        """The limits that are programmed each time before the output turns on."""
        rating, rule = self.rating, self._model.overvoltage
        top_v = min(bounds.max_v, rating.voltage_v)
        most_a = {"supply": bounds.charge_a, "load": bounds.discharge_a}.get(self._endpoint.role, max(bounds[2:]))
        most_a = min(_CURRENT_MARGIN * most_a, rating.current_a)
        self._values |= {
            "max_current": most_a,
            "max_voltage": top_v,
            "max_power": min(most_a * top_v, rating.power_w),
            "overvoltage": max(
                top_v * rule.ratio, top_v + rule.above_by_share * rating.voltage_v, rule.lowest_share * rating.voltage_v
            ),
            "undervoltage": max(_UNDERVOLTAGE_MARGIN * bounds.min_v - most_a * self._entry.leads_ohm, 0.0),
        }

    def drive(self, setpoint: Setpoint, before_on: Callable[[], None] = lambda: None) -> None:
        """`before_on` is called when all is set and the output is still off."""
        rating, amperes = self.rating, abs(setpoint.current_a)
        if setpoint.holds_voltage:
            amperes = min(amperes, rating.current_a, rating.power_w / max(setpoint.voltage_v, 1e-3))
        if not amperes <= rating.current_a or not math.isfinite(setpoint.voltage_v):
            raise InstrumentError(
                f"{self._endpoint.label} cannot drive {amperes:g} A; its rating is {rating.current_a:g} A"
            )
        bound_v = min(setpoint.voltage_v, rating.voltage_v)
        setpoint = setpoint._replace(current_a=math.copysign(amperes, setpoint.current_a), voltage_v=bound_v)
        self._stopping.clear()
        self._transact(partial(self._drive, setpoint, before_on))

    def _drive(self, setpoint: Setpoint, before_on: Callable[[], None]) -> None:
        self._set(self._model.constant_current, setpoint, before_on)

    def _level_a(self, setpoint: Setpoint, mode: Mode) -> float:
        return abs(setpoint.current_a)

    def _set(self, mode: Mode, setpoint: Setpoint, before_on: Callable[[], None] = lambda: None) -> None:
        talk, values = self._talk, self._values
        wanted = self._range_for(abs(setpoint.current_a) + setpoint.sine_a)
        values |= {"current": self._level_a(setpoint, mode), "voltage": setpoint.voltage_v}
        values["range"] = wanted.word or wanted.share * self.rating.current_a
        needs_entering = mode is not self._mode or wanted != self._range
        if self._is_on and not needs_entering:
            talk.run(mode.level, values)
        else:
            # A change of mode in mid-step has just heard from the instrument, and must be brief.
            is_fresh_start = not self._is_on and self._is_prepared
            if self._is_on is not False:
                self._turn_off()
            self._mode = None
            if is_fresh_start:
                # Setting up clears a trip, which must be seen first.
                self._check_status()
                self._set_up()
            enter = [command for command in mode.enter if needs_entering or command.send]
            talk.run((*enter, *self._model.limits, *self._model.watchdog, *mode.level), values)
            self._arm_timer()
            self._mode, self._range = mode, wanted
            before_on()
            if self._stopping.is_set():
                raise Overtaken(f"{self._endpoint.label} was being turned off")
            self._is_on = None
            talk.run([Command.model_construct(send=self._model.turn_on)], values)
            if not talk.is_on():
                raise Refused(f"{self._endpoint.label} did not turn on{self._faults()}", "See its front panel.")
            self._is_on = True
        self._setpoint = setpoint

    def _arm_timer(self) -> None:
        """Called with the output off, just before it turns on."""

    def _range_for(self, amperes: float) -> Range:
        """The finest that holds the current. It goes down only after a while, or a profile would wear its relays."""
        fitting = [each for each in self._model.ranges if each.share * self.rating.current_a >= amperes]
        best = min(fitting, key=lambda each: each.share, default=Range(share=1.0))
        if best.share >= self._range.share:
            self._range_needed_s = time.monotonic()
        elif self._is_on or time.monotonic() - self._range_needed_s < _KEEP_RANGE_S:
            return self._range
        return best

    def off(self) -> None:
        self._stopping.set()
        try:
            is_unknown = self._is_on is None or self._set_up_at != self._talk.link.greetings or self._endpoint.trouble
            if self._model.before_off and is_unknown:
                self._transact(partial(self._talk.run, self._model.before_off, self._values))
        except Refused:
            with suppress(InstrumentError):
                self._transact(self._turn_off, 1)
            raise
        self._transact(self._turn_off)

    def _turn_off(self) -> None:
        self._is_on = None
        refusal = self._talk.send(self._model.turn_off)
        # A write succeeds even on a dead connection, so only an answer proves anything.
        if self._talk.is_on():
            raise Disobeyed(f"it is still on after {quoted(self._model.turn_off)} {refusal}".rstrip())
        self._is_on, self._setpoint = False, OFF

    def measure(self, tries: int = TRIES) -> Reading:
        return self._transact(self._measure, tries)

    def check(self, tries: int = TRIES) -> None:
        """See that the output is as it was left, without measuring."""
        self._transact(self._check_state, tries)

    def peek(self, tries: int = TRIES) -> Reading:
        """What its meters say, whatever state it is in. A current within their error is given as 0."""
        if math.isinf(self.rating.current_a):
            self._check_ratings()
        reading = self._transact(self._meters, tries)
        return reading._replace(current_a=self._beyond_error(reading.current_a))

    def _beyond_error(self, current_a: float) -> float:
        return current_a if abs(current_a) > CURRENT_ERROR * self.rating.current_a else 0.0

    def _read(self) -> Reading:
        # The check also shows that the replies before it were in step with their questions.
        reading = self._meters(self._check_state)
        # The offset of its meter would add up over a long rest.
        return (
            reading if self._is_on is not False else reading._replace(current_a=self._beyond_error(reading.current_a))
        )

    def _meters(self, check: Callable[[], None] = lambda: None) -> Reading:
        mode, began_s = self._mode or self._model.constant_current, time.monotonic()
        fields = [field for query in mode.measure or self._model.measure for field in self._talk.ask(query).split(",")]
        if len(fields) != len(mode.gives):
            raise LinkError(f"{quoted(','.join(fields))} is not a voltage and a current")
        check()
        read = dict(zip(mode.gives, map(number, fields), strict=True))
        current_a = read["current"] * (-1 if self._endpoint.role == "load" else 1)
        return Reading(current_a, read["voltage"], age_s=time.monotonic() - began_s)

    def _measure(self) -> Reading:
        return self._read()

    def _check_state(self) -> None:
        is_on, label = self._talk.is_on(), self._endpoint.label
        if self._is_on is not None and is_on != self._is_on:
            # A reply out of step can pass for either answer, so it is asked for again.
            if self._talk.is_on() != is_on:
                raise LinkError("its replies are out of step")
            self._is_on = self._mode = None
            raise BenchTrip(
                f"{label} turned {'ON' if is_on else 'off'} by itself{self._faults()}", "See its front panel."
            )
        if is_on and time.monotonic() >= self._status_due_s:
            self._check_status()
        elif self._is_on is False and self._is_prepared and self._set_up_at != self._talk.link.greetings:
            self._check_status()
            self._set_up()

    def _check_status(self) -> None:
        self._status_due_s = time.monotonic() + _STATUS_EVERY_S
        if faults := self._faults():
            raise BenchTrip(
                f"{self._endpoint.label} reports a fault{faults}", "Remove the cause, and clear it at the panel."
            )

    def _faults(self) -> str:
        if (status := self._model.status) is None:
            return ""
        reply = self._talk.ask(status.ask)
        try:
            bits = int(reply, 16 if status.hexadecimal else 10)
        except ValueError:
            raise LinkError(f"{quoted(reply)} is not a status") from None
        names = dict.fromkeys(name for bit, name in status.faults.items() if bits >> bit & 1)
        return ": " + ", ".join(names) if names else ""

    def close(self) -> None:
        if self._is_prepared and not self._endpoint.is_lost:
            with suppress(LabstationError):
                if self._is_on is not False:
                    self.off()
                self._transact(partial(self._talk.run, self._model.release, self._values), 1)
        self._talk.link.close()


class CommandedSource(CommandedOutput):
    """Charges and discharges. Off, its relay is open and it cannot measure, so it rests by sourcing 0 A."""

    may_rest = False
    """Whether it may close its relay in order to measure."""

    def _level_a(self, setpoint: Setpoint, mode: Mode) -> float:
        return setpoint.current_a if mode is self._model.constant_current else abs(setpoint.current_a)

    def _drive(self, setpoint: Setpoint, before_on: Callable[[], None]) -> None:
        if setpoint.holds_voltage and self._model.constant_voltage:
            self._set(self._model.constant_voltage, setpoint, before_on)
            return
        if setpoint.current_a <= 0:
            # Its voltage limit is a magnitude and no floor. Below the cell's voltage it would drain the cell.
            top_v = float(self._values["overvoltage"]) if setpoint.current_a else math.inf
            setpoint = setpoint._replace(voltage_v=min(top_v, self.rating.voltage_v))
        if self._mode is self._model.constant_current and self._setpoint.current_a > 0 >= setpoint.current_a:
            # The limit is about to rise, which a charge that sits on it must not follow.
            self._set(self._model.constant_current, self._setpoint._replace(current_a=0.0))
        self._set(self._model.constant_current, setpoint, before_on)

    def rest(self) -> None:
        self.drive(OFF)

    def peek(self, tries: int = TRIES) -> Reading:
        """Off, its relay is open: no current is certain, and it sees no voltage."""
        return super().peek(tries) if self._transact(self._talk.is_on, tries) else Reading(0.0, math.nan)

    def measure(self, tries: int = TRIES) -> Reading:
        if not self._is_on:
            if not self.may_rest:
                raise InstrumentError(f"{self._endpoint.label} cannot measure while it is off")
            self.rest()
            time.sleep(self._model.settle)
        return super().measure(tries)


def own_current_a(output: Output) -> float:
    """By its own meter, or 0 where that is within the meter's error."""
    if isinstance(output, CommandedOutput):
        return output.peek().current_a
    current_a = output.measure().current_a
    return current_a if abs(current_a) > UNKNOWN_ERROR_A else 0.0
