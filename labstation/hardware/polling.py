"""Talk to slow instruments on threads of their own, so that none can delay the electrical limits."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from math import nan

from labstation.hardware.roles import Chamber, Instrument, PressureSensor, Valve
from labstation.hardware.transport.link import Unreachable

OnFault = Callable[[Exception], None]


class Watcher:
    """Polls, and does jobs in order. A poll may find the instrument unreachable `patience` times running.

    A poll that returns a number sets the pause before the next.
    """

    def __init__(self, poll: Callable[[], float | None], pause_s: float, on_fault: OnFault, patience: int = 0) -> None:
        self._poll, self._pause_s, self._on_fault, self._patience = poll, pause_s, on_fault, patience
        self._jobs = deque[Callable[[], None]]()
        self._wake, self._working = threading.Event(), threading.Lock()
        self._is_stopped = False
        threading.Thread(target=self._work, daemon=True).start()

    def _work(self) -> None:
        failures, pause_s = 0, None
        while True:
            if not self._jobs:
                self._wake.wait(pause_s or self._pause_s)
            self._wake.clear()
            with self._working:
                if self._is_stopped:
                    return
                job = self._jobs.popleft() if self._jobs else None
                try:
                    failures, pause_s = 0, (job or self._poll)()
                except Exception as error:
                    failures, pause_s = failures + 1, None
                    if job or failures > self._patience or not isinstance(error, Unreachable):
                        self._on_fault(error)

    def later(self, job: Callable[[], None]) -> None:
        self._jobs.append(job)
        self._wake.set()

    def now(self, job: Callable[[], object]) -> None:
        """Instead of whatever is waiting."""
        with self._working:
            self._jobs.clear()
            job()

    def stop(self) -> None:
        self._is_stopped = True
        self._wake.set()


class _Watched:
    """The last reading, or NaN once that is stale."""

    pause_s: float
    stale_s: float
    patience: int

    def __init__(self, instrument: Instrument, read: Callable[[], float], on_fault: OnFault) -> None:
        self.identity, self.close = instrument.identity, instrument.close
        self._read = read
        self._refresh()
        self.watcher = Watcher(self._refresh, self.pause_s, on_fault, self.patience)

    def _refresh(self) -> None:
        self._last = self._read(), time.monotonic()

    def _value(self) -> float:
        value, read_s = self._last
        return value if time.monotonic() - read_s <= self.stale_s else nan


class WatchedPressure(_Watched):
    pause_s, stale_s, patience = 0.1, 3.0, 0

    def __init__(self, sensor: PressureSensor, on_fault: OnFault) -> None:
        super().__init__(sensor, sensor.pressure_pa, on_fault)

    def pressure_pa(self) -> float:
        return self._value()


class WatchedChamber(_Watched):
    pause_s, stale_s, patience = 1.0, 15.0, 2

    def __init__(self, chamber: Chamber, on_fault: OnFault) -> None:
        self.chamber = chamber
        super().__init__(chamber, chamber.temperature_c, on_fault)

    def temperature_c(self) -> float:
        return self._value()

    def set_temperature(self, temperature_c: float) -> None:
        self.watcher.now(partial(self.chamber.set_temperature, temperature_c))


class WatchedValve(_Watched):
    pause_s, stale_s, patience = 1.0, 10.0, 1

    def __init__(self, valve: Valve, on_fault: OnFault) -> None:
        self._valve = valve
        super().__init__(valve, valve.is_open, on_fault)

    def is_open(self) -> float:
        return self._value()

    def switch(self, is_open: bool) -> None:
        self._valve.set_open(is_open)
        self._last = float(is_open), time.monotonic()

    def set_open(self, is_open: bool) -> None:
        self.watcher.now(partial(self.switch, is_open))
