"""Notice that the control loop has stood still, as when the PC sleeps or swaps."""

import sys
import time

from labstation.core.clock import Clock, RealClock

_LONGEST_LAPSE_S = 2.0


def _seconds_with_sleep() -> float:
    """Not the wall clock, which can be set."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    return time.monotonic()


class Lapses:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._last: tuple[float, float] | None = None

    def since_last_asked(self) -> float:
        """The seconds of a lapse, or 0. The run's clock is moved on by any of them that it slept through."""
        clock = self._clock
        # A simulated cell stands still with the process.
        if not isinstance(clock, RealClock):
            return 0.0
        now = _seconds_with_sleep(), clock.now()
        before, self._last = self._last or now, now
        if (lapse_s := now[0] - before[0]) < _LONGEST_LAPSE_S:
            return 0.0
        if (slept_s := lapse_s - (now[1] - before[1])) >= _LONGEST_LAPSE_S / 2:
            clock.start(clock.now() + slept_s)
            self._last = now[0], clock.now()
        return lapse_s
