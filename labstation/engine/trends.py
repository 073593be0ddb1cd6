"""How fast a reading moves, and how far it has come back, through noise whose size is not known beforehand."""

from collections import deque
from collections.abc import Callable
from math import inf, sqrt
from statistics import fmean, linear_regression, median

_POINTS = 16
# A slow sensor repeats its reading for many fast ticks, and that must not pass for a steady value.
_SHORTEST_POINT_S = 0.25
# In standard errors. A window too short to resolve the threshold is asked so often that it needs the wider margin.
_MARGIN, _MARGIN_WHEN_COARSE = 4.0, 12.0
_USUAL_RESOLUTION = {"V": 3e-4, "degC": 0.1}
_FIRST_READINGS = 12
_NOISE_OF_A_FALL = 1 / 20


class Rate:
    """Fits lines to the last 16 means over windows that double in length. The shortest that can tell decides.

    So a steep rise is seen within seconds, and a drift far below the noise once enough has been averaged.
    """

    def __init__(self, threshold: float, excess: Callable[[float], float], unit: str) -> None:
        """`excess` says by how much a rate passes the threshold, and is negative where it does not."""
        self._threshold, self._excess, self._unit = abs(threshold), excess, unit
        self._gathered: list[tuple[float, float]] = []
        self._windows: list[deque[tuple[float, float]]] = []
        self._counts: list[int] = []
        self._verdicts: dict[int, bool | None] = {}
        self._last: float | None = None
        self._resolution = inf
        """The smallest change seen. A coarse sensor stands still while the truth moves by that much."""

    def is_met(self, time_s: float, value: float) -> bool:
        if self._last is not None and value != self._last:
            self._resolution = min(self._resolution, abs(value - self._last))
        self._last = value
        if self._gathered and time_s - self._gathered[0][0] >= _SHORTEST_POINT_S:
            self._add(0, self._gathered)
            self._gathered = []
        self._gathered.append((time_s, value))
        return next((verdict for verdict in self._verdicts.values() if verdict is not None), False)

    def _add(self, level: int, points: list[tuple[float, float]]) -> None:
        if level == len(self._windows):
            self._windows.append(deque(maxlen=_POINTS))
            self._counts.append(0)
        window = self._windows[level]
        window.append((fmean([time_s for time_s, _ in points]), fmean([value for _, value in points])))
        self._counts[level] += 1
        if len(window) == _POINTS:
            self._verdicts[level] = self._judge(window)
        if not self._counts[level] % 2:
            self._add(level + 1, [window[-2], window[-1]])

    def _judge(self, window: deque[tuple[float, float]]) -> bool | None:
        times_s, values = zip(*window, strict=True)
        slope, intercept = linear_regression(times_s, values)
        misfit = sum((value - intercept - slope * time_s) ** 2 for time_s, value in window)
        span_s, resolution = times_s[-1] - times_s[0], self._resolution
        if min(values) == max(values):
            usual = _USUAL_RESOLUTION.get(self._unit, 1e-3 * abs(values[0]))
            resolution = usual if resolution == inf else max(resolution, usual)
        error = max(sqrt(12 * misfit / (_POINTS - 2) / _POINTS), 0.1 * resolution) / span_s
        excess, margin = self._excess(slope), _MARGIN if error <= 0.1 * self._threshold else _MARGIN_WHEN_COARSE
        return excess > 0 if abs(excess) >= margin * error else None


class Fall:
    """How far a reading lies below its peak, smoothed just enough that noise stays a twentieth of the fall sought."""

    def __init__(self, size: float, peak: float = -inf) -> None:
        self.peak, self._size = peak, size
        self._recent = deque[float](maxlen=_FIRST_READINGS)
        self.level = 0.0
        """The smoothed reading."""
        self._bend = 0.0
        """The mean size of second differences, which is about twice the noise whatever the slope."""
        self._count = 0

    def is_met(self, value: float) -> bool:
        recent = self._recent
        recent.append(value)
        if self._count:
            # A real step is no noise, so one bend can only count for so much.
            bend = min(abs(value - 2 * recent[-2] + recent[-3]), 4 * self._bend + self._size / 50)
            self._bend += (bend - self._bend) / 32
            return self._smooth(median((value, recent[-2], recent[-3])))
        if len(recent) < _FIRST_READINGS:
            return False
        # Only now is the noise known, so the first readings are gone through again.
        threes = [[recent[max(index - back, 0)] for back in range(3)] for index in range(1, len(recent))]
        self._bend = fmean(abs(a - 2 * b + c) for a, b, c in threes[1:])
        return [self._smooth(median(three)) for three in threes][-1]

    def _smooth(self, value: float) -> bool:
        weight = (
            min(2 * (2 * _NOISE_OF_A_FALL * self._size / self._bend) ** 2, 1.0)
            if self._bend > 1e-6 * self._size
            else 1.0
        )
        self._count += 1
        self.level += (value - self.level) * max(weight, 1 / self._count)
        if self._count * weight < 0.5:
            return False
        self.peak = max(self.peak, self.level)
        return self.peak - self.level >= self._size
