"""Talk to slow instruments on threads of their own, so that none can delay the electrical limits."""

import threading
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from labstation.hardware.roles import Chamber, Instrument, PressureSensor, Unreachable, Valve

OnFault = Callable[[Exception], None]
_RETRY_PAUSE_S = 0.25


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


class Watched:
    """The last reading. An instrument that has given none for `stale_s` is unreachable."""

    role: str
    pause_s: float
    stale_s: float
    patience: int

    def __init__(self, instrument: Instrument, read: Callable[[], float], on_fault: OnFault) -> None:
        self.identity, self.close = instrument.identity, instrument.close
        self._read = read
        self.refresh()
        self.is_silent = False
        """While it is, another thread is trying to reach it."""
        self.watcher = Watcher(self._poll, self.pause_s, on_fault, self.patience)

    def _poll(self) -> None:
        if not self.is_silent:
            self.refresh()

    def refresh(self) -> None:
        self._last = self._read(), time.monotonic()

    def _value(self) -> float:
        value, read_s = self._last
        if time.monotonic() - read_s > self.stale_s:
            raise Unreachable(f"the {self.role} is UNREACHABLE: it has given no reading for {self.stale_s:g} s")
        return value


class WatchedPressure(Watched):
    role, pause_s, stale_s, patience = "pressure", 0.1, 3.0, 0

    def __init__(self, sensor: PressureSensor, on_fault: OnFault) -> None:
        super().__init__(sensor, sensor.pressure_pa, on_fault)

    def pressure_pa(self) -> float:
        return self._value()


class WatchedChamber(Watched):
    role, pause_s, stale_s, patience = "chamber", 1.0, 15.0, 2

    def __init__(self, chamber: Chamber, on_fault: OnFault) -> None:
        self.chamber = chamber
        super().__init__(chamber, chamber.temperature_c, on_fault)

    def temperature_c(self) -> float:
        return self._value()

    def set_temperature(self, temperature_c: float) -> None:
        self.watcher.now(partial(self.chamber.set_temperature, temperature_c))


class WatchedValve(Watched):
    role, pause_s, stale_s, patience = "valve", 1.0, 10.0, 1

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


class Retrier:
    """Repeats `attempt` until the instrument is no longer unreachable."""

    def __init__(self, attempt: Callable[[], None], on_fault: OnFault, closing: threading.Event) -> None:
        self.has_succeeded = False
        self.failure: Unreachable | None = None
        threading.Thread(target=self._work, args=(attempt, on_fault, closing), daemon=True).start()

    def _work(self, attempt: Callable[[], None], on_fault: OnFault, closing: threading.Event) -> None:
        while not closing.is_set():
            try:
                attempt()
            except Unreachable as error:
                self.failure = error
            except Exception as error:
                # That ends the run, but an output has still to be turned off.
                on_fault(error)
            else:
                self.has_succeeded = True
                return
            closing.wait(_RETRY_PAUSE_S)
