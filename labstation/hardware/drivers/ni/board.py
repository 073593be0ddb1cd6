"""An NI board: its tasks, digital lines and watchdog, and what its errors mean."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import nidaqmx
from nidaqmx import utils
from nidaqmx.constants import Level, LineGrouping
from nidaqmx.errors import DaqNotFoundError, DaqNotSupportedError
from nidaqmx.system import Device
from nidaqmx.system.watchdog import DOExpirationState, WatchdogTask

from labstation.core.errors import InputError, LabstationError
from labstation.hardware.config.entries import DaqEntry
from labstation.hardware.drivers.ni.remote import RemoteInterpreter
from labstation.hardware.roles import BenchTrip
from labstation.hardware.transport.endpoint import Endpoint

_NO_WATCHDOG = -200662
_BAD_INPUT = {
    -200220: "Give the device's name as NI MAX shows it.",
    -200170: "Check the channels and lines against the board's pinout.",
    -200077: "The board does not offer that range, rate or wiring.",
    -200081: "Lower the rate: the channels share the board's.",
    -200576: "Set cold_junction to a temperature, or to a temperature channel saved in NI MAX.",
    -50103: "Close the other program that is using it, such as a test panel of NI MAX.",
}
_UNPLUGGED = (-50405, -200045, -201003, -88705, -88709)
_REMEDIES = {
    **dict.fromkeys((-200279, -200361, -200010), "Samples were lost. Lower the rate, or unburden the PC."),
    **dict.fromkeys(_UNPLUGGED, "Check its cable and power, and plug it in again."),
    -200678: "Its watchdog expired, because this program stood still.",
}
_CHOOSING = threading.Lock()


class Board:
    def __init__(self, endpoint: Endpoint) -> None:
        assert isinstance(endpoint.entry, DaqEntry)
        self.endpoint, self.entry = endpoint, endpoint.entry
        self._tasks: list[nidaqmx.Task] = []
        self._watchdog: nidaqmx.system.WatchdogTask = None
        port = self.entry.simulator_port
        self._simulator = RemoteInterpreter(port, 5 * self.entry.timeout) if port else None
        try:
            with self.errors(setting_up=True):
                device = self._make(lambda: Device(self.entry.device))
                self.identity = f"National Instruments,{device.product_type},{device.serial_num:08X}"
        except BaseException:
            self.close()
            raise

    @contextmanager
    def errors(self, setting_up: bool = False) -> Iterator[None]:
        label, where = self.endpoint.label, self.endpoint.where
        try:
            yield
        except (DaqNotFoundError, DaqNotSupportedError):
            raise InputError(
                f"{label} needs NI's driver, which is not on this PC",
                "Install NI-DAQmx (on Windows or Linux: python -m nidaqmx installdriver), or remove the daq.",
                where,
            ) from None
        except (nidaqmx.errors.Error, OSError) as error:
            code, cause = getattr(error, "error_code", 0), str(error).strip().partition("\n")[0]
            self.endpoint.transcribe("!", f"{code}: {cause}")
            if setting_up and code in _BAD_INPUT:
                raise InputError(f"{label}: {cause}", _BAD_INPUT[code], where) from error
            self.endpoint.trouble, self.endpoint.is_lost = cause, True
            remedy = _REMEDIES.get(code, "Is `labstation simulate` running?" if self._simulator else "")
            if code in _UNPLUGGED or isinstance(error, OSError):
                raise self.endpoint.unreachable(f"{label} is UNREACHABLE: {cause}", remedy) from error
            raise BenchTrip(f"{label} failed ({code}): {cause}", remedy) from error

    def _make(self, maker: Callable[[], nidaqmx.Task]) -> nidaqmx.Task:
        """nidaqmx objects pick their interpreter as they are made, and keep it."""
        with _CHOOSING:
            if self._simulator is None:
                return maker()
            original, utils._select_interpreter = utils._select_interpreter, lambda *_: self._simulator
            try:
                return maker()
            finally:
                utils._select_interpreter = original

    def task(self) -> nidaqmx.Task:
        self._tasks.append(task := self._make(nidaqmx.Task))
        return task

    def discard(self, task: nidaqmx.Task) -> None:
        with suppress(ValueError):
            self._tasks.remove(task)
        with suppress(Exception), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            task.close()

    def start_watchdog(self, lines: list[str], timeout_s: float) -> bool:
        """Have the board drop these lines if it is not fed. False where it cannot."""
        with self.errors(setting_up=True):
            try:
                self._tasks.append(watchdog := self._make(lambda: WatchdogTask(self.entry.device, timeout=timeout_s)))
                watchdog.cfg_watchdog_do_expir_states([DOExpirationState(line, Level.LOW) for line in lines])
                # After an earlier run's death the board ignores digital writes until this is done.
                watchdog.clear_expiration()
                watchdog.start()
            except nidaqmx.DaqError as error:
                if error.error_code != _NO_WATCHDOG:
                    raise
                return False
        self._watchdog = watchdog
        return True

    def feed_watchdog(self) -> None:
        if self._watchdog is not None:
            with self.errors():
                if self._watchdog.expired:
                    raise BenchTrip(f"the watchdog of {self.endpoint.label} expired, and opened the contactors")
                self._watchdog.reset_timer()

    def close(self) -> None:
        self._watchdog = None
        for task in self._tasks[::-1]:
            self.discard(task)
        if self._simulator:
            self._simulator.disconnect()


class DigitalLine:
    """One line in a task of its own, so that writing it touches no other. Making one changes nothing."""

    def __init__(self, board: Board, name: str, is_output: bool = True) -> None:
        self._board, self.name = board, board.entry.terminal(name)
        with board.errors(setting_up=True):
            self._task = board.task()
            add = self._task.do_channels.add_do_chan if is_output else self._task.di_channels.add_di_chan
            add(self.name, line_grouping=LineGrouping.CHAN_PER_LINE)

    def is_high(self) -> bool:
        with self._board.errors():
            return bool(self._task.read())

    def set(self, is_high: bool) -> None:
        self._board.endpoint.transcribe(">", f"{self.name} {'high' if is_high else 'low'}")
        try:
            with self._board.errors():
                self._task.write(is_high)
        except LabstationError:
            # An expired watchdog refuses writes, having already dropped the line.
            if self.is_high() != is_high:
                raise
        if self.is_high() != is_high:
            raise BenchTrip(f"{self.name} of {self._board.endpoint.label} did not go {'high' if is_high else 'low'}")
