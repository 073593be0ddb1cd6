"""An NI DAQ as meter and modulator, with the contactors, valve and interlock on its digital lines."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from math import nan

from labstation.core.errors import InputError, LabstationError, quoted
from labstation.core.sample import OFF, Setpoint
from labstation.core.states import Actions, SafePart
from labstation.hardware.config.entries import ChannelEntry, PressureEntry, ValveEntry
from labstation.hardware.drivers.ni.analog_input import Acquisition
from labstation.hardware.drivers.ni.analog_output import Programmer
from labstation.hardware.drivers.ni.board import Board, DigitalLine
from labstation.hardware.roles import BenchTrip, Reading
from labstation.hardware.transport.endpoint import Endpoint

_ZERO_CURRENT_SHARE, _SHUNT_ERROR = 0.005, 0.001
_DECAY_PATIENCE_S = 0.5


class NiDaq:
    """Making one changes no output, and `start` begins to measure."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.has_watchdog = False
        self.input: Acquisition | None = None
        self._closed: set[str] = set()
        self._start_again: Callable[[], None] = lambda: None
        self._attach(Board(endpoint))
        self.identity, self.other_channels = self.board.identity, self.entry.other_channels

    def reconnect(self) -> None:
        """The tasks of a board that was unplugged are dead, so all are made again. It is left at rest."""
        endpoint = self.board.endpoint
        try:
            board = Board(endpoint)
        except InputError as error:
            # NI's driver forgets the name of a board that is unplugged.
            raise endpoint.unreachable(error.cause) from error
        if board.identity != self.identity:
            board.close()
            raise endpoint.unreachable(f"another board answers as {endpoint.label} now, {quoted(board.identity)}")
        self.board.close()
        self._attach(board)
        for action in self.rest_actions().values():
            action()
        self._start_again()
        endpoint.trouble, endpoint.is_lost = "", False

    def _attach(self, board: Board) -> None:
        self.board = board
        self.entry = entry = board.entry
        self._closed.clear()
        try:
            roles = [role for role in ("supply", "load", "amplifier") if getattr(entry.contactors, role)]
            self.contactors = {role: DigitalLine(board, getattr(entry.contactors, role)) for role in roles}
            self._interlock = DigitalLine(board, entry.interlock, is_output=False) if entry.interlock else None
        except BaseException:
            board.close()
            raise
        self._programmer = Programmer(board, entry.analog_output) if entry.analog_output else None

    def start(
        self, pressure: PressureEntry | None, valve: ValveEntry | None, further: Mapping[str, ChannelEntry]
    ) -> None:
        self._start_again = partial(self.start, pressure, valve, further)
        lines = [line.name for line in self.contactors.values()]
        lines += [self.entry.terminal(valve.line)] if valve and valve.line else []
        if lines and self.entry.watchdog:
            self.has_watchdog = self.board.start_watchdog(lines, self.entry.watchdog)
        self.input = Acquisition(self.board, pressure, further)
        self.other_channels = (*self.entry.other_channels, *further)
        self.waveform = self.input.waveform

    def rest_actions(self) -> Actions:
        """What leaves the board harmless."""
        actions: Actions = {
            SafePart(f"{role}'s contactor", "open"): partial(self.open_contactor, role) for role in self.contactors
        }
        if self._programmer:
            actions[SafePart("analog output")] = partial(self._programmer.play, OFF)
        return actions

    def tend(self) -> None:
        """Call it many times a second."""
        assert self.input is not None
        self.input.drain()
        self.board.feed_watchdog()
        self.check_interlock()

    def check_interlock(self) -> None:
        if self._interlock and not self._interlock.is_high():
            raise BenchTrip(f"the interlock is open ({self._interlock.name} is low)", "Close it, or mend its wiring.")

    def start_measuring_current(self) -> None:
        """For safing from outside, which must not take over the watchdog."""
        self.input = Acquisition(self.board, None, {})

    @property
    def error_a(self) -> float:
        """What the shunt may read with no current."""
        assert self.entry.current is not None
        return _SHUNT_ERROR * self.entry.current.full_scale_a

    def measure(self) -> Reading:
        assert self.input is not None
        return self.input.measure()

    def modulate(self, setpoint: Setpoint) -> None:
        assert self._programmer is not None
        if setpoint.sine_a:
            self.close_contactor("amplifier")
        try:
            self._programmer.play(setpoint)
        finally:
            if not setpoint.sine_a and "amplifier" in self._closed:
                self.open_contactor("amplifier")
        if self.input:
            with suppress(LabstationError):
                self.input.drain()
            self.input.keep_raw(bool(setpoint.sine_a))

    def close_contactor(self, role: str) -> None:
        if role in self.contactors and role not in self._closed:
            self.check_interlock()
            self._closed.add(role)
            self.contactors[role].set(True)
            time.sleep(self.entry.contactors.delay)

    def open_contactor(self, role: str, is_urgent: bool = False) -> None:
        """Give the current a moment to die away first."""
        if role not in self.contactors:
            return
        was_closed = role in self._closed
        if was_closed and not is_urgent:
            with suppress(LabstationError):
                self._await_zero_current()
        self.contactors[role].set(False)
        self._closed.discard(role)
        time.sleep(self.entry.contactors.delay * was_closed)

    def _await_zero_current(self) -> None:
        assert self.input is not None and self.entry.current is not None
        deadline = time.monotonic() + _DECAY_PATIENCE_S
        while time.monotonic() < deadline:
            self.input.drain()
            if abs(self.input.current_a) <= _ZERO_CURRENT_SHARE * self.entry.current.full_scale_a:
                return
            time.sleep(0.01)

    def close(self) -> None:
        if self.input is not None:
            for action in self.rest_actions().values():
                with suppress(LabstationError):
                    action()
        self.board.close()


class DaqPressure:
    def __init__(self, daq: NiDaq) -> None:
        self._daq, self.identity = daq, daq.identity

    def pressure_pa(self) -> float:
        """Over the same time as the DAQ's last reading."""
        return self._daq.input.last_channel if self._daq.input else nan

    def close(self) -> None:
        pass


class DaqValve:
    def __init__(self, daq: NiDaq, entry: ValveEntry) -> None:
        assert entry.line is not None
        self._daq, self._name, self._opens_when_high = daq, entry.line, entry.energised == "open"
        self.identity = daq.identity
        self.reconnect()

    def reconnect(self) -> None:
        self._line = DigitalLine(self._daq.board, self._name)

    def set_open(self, is_open: bool) -> None:
        self._line.set(is_open == self._opens_when_high)

    def is_open(self) -> float:
        return float(self._line.is_high() == self._opens_when_high)

    def close(self) -> None:
        pass
