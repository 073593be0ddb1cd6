"""Clocks that count seconds of a run. None of them follows the wall clock, which can jump."""

import math
import time
from typing import Protocol

from labstation.core.errors import InputError, quoted

LONGEST_NAP_S = 0.02
"""Waits are cut into naps this long, so that a command is seen however slow the tick."""


class Clock(Protocol):
    speed: float
    """Seconds of the run per real second; infinite when flat out."""

    def start(self, at_s: float = 0.0) -> None: ...

    def now(self) -> float: ...

    def wait(self, deadline_s: float) -> bool:
        """Nap toward the deadline, and say whether it has come."""

    def idle(self, is_idle: bool) -> None:
        """While a run waits for a person, its time passes no faster than theirs."""


class RealClock:
    """Time as it passes, late ticks and all."""

    speed = 1.0

    def __init__(self) -> None:
        self.start()

    def start(self, at_s: float = 0.0) -> None:
        # perf_counter is monotonic and, unlike time.monotonic, finer than 15 ms on Windows.
        self._origin = time.perf_counter() - at_s

    def now(self) -> float:
        return time.perf_counter() - self._origin

    def wait(self, deadline_s: float) -> bool:
        left = deadline_s - self.now()
        if left > 0:
            time.sleep(min(left, LONGEST_NAP_S))
        return self.now() >= deadline_s

    def idle(self, is_idle: bool) -> None:
        pass


class SimulatedClock:
    """Time that lands on each deadline exactly, so that results are the same at every speed."""

    def __init__(self, speed: float = math.inf) -> None:
        self.speed = self._working_speed = speed
        self.start()

    def start(self, at_s: float = 0.0) -> None:
        self._now = at_s
        self._paced_until = time.perf_counter()

    def now(self) -> float:
        return self._now

    def wait(self, deadline_s: float) -> bool:
        if deadline_s <= self._now:
            return True
        if self.speed == math.inf:
            self._now = deadline_s
            return True
        needed = (deadline_s - self._now) / self.speed
        nap = min(needed, LONGEST_NAP_S)
        real_now = time.perf_counter()
        # Oversleeping is made up for, but a long stall is not raced after.
        self._paced_until = max(self._paced_until, real_now - 0.1) + nap
        if self._paced_until > real_now:
            time.sleep(self._paced_until - real_now)
        self._now = deadline_s if nap == needed else self._now + nap * self.speed
        return nap == needed

    def idle(self, is_idle: bool) -> None:
        self.speed = min(self._working_speed, 1.0) if is_idle else self._working_speed


def parse_speed(speed: float | str | None) -> float:
    """A multiple of real time. `max` and no speed at all both mean flat out."""
    if speed is None or str(speed).strip().lower() == "max":
        return math.inf
    try:
        value = float(speed)
    except ValueError:
        value = math.nan
    if not value > 0:
        raise InputError(f"the speed {quoted(speed)} is not a number above zero", "Give 60, say, or max.")
    return value
