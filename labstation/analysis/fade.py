"""The knee of a fade curve, and a forecast of where the curve reaches a threshold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import nnls

from labstation.core.sample import Floats

LEAST_POINTS = 4
_LEAST_KNEE_POINTS, _KNEE_STEEPENS, _KNEE_EXPLAINS = 8, 1.6, 0.5
_FARTHEST = 50.0
_Z_90 = 1.645
# How far the logarithm of the mean rate of fade may stray from the trend, over a span as long as the test so far.
_WANDER = 0.45
# Fade speeds up without warning more often than it slows down.
_SOONER = 1.4

Curve = Callable[[Floats], Floats]


class Forecast(NamedTuple):
    end: float
    earliest: float
    latest: float
    """With `earliest`, an interval that is meant to hold the end nine times in ten."""
    ages: Floats
    """The expected curve, from the last point to the threshold."""
    shares: Floats


def smoothed(shares: Floats) -> Floats:
    """A running median that is narrow enough to follow a knee."""
    return np.asarray(median_filter(shares, 2 * min(len(shares) // 12, 7) + 1, mode="nearest"))


def crossing(ages: Floats, shares: Floats, threshold: float) -> float:
    """Where the curve first reaches the threshold, or NaN."""
    below = np.flatnonzero(shares <= threshold)
    if not len(below):
        return np.nan
    pair = slice(max(below[0] - 1, 0), below[0] + 1)
    return float(np.interp(-threshold, -shares[pair], ages[pair]))


def find_knee(ages: Floats, shares: Floats) -> float:
    """The corner of the two joined lines that fit best, if the second is clearly the steeper. Otherwise NaN."""
    if len(ages) < _LEAST_KNEE_POINTS:
        return np.nan

    def fit(*corners: float) -> tuple[float, Floats]:
        columns = np.column_stack([np.ones(len(ages)), ages, *(np.maximum(ages - corner, 0) for corner in corners)])
        weights = np.linalg.lstsq(columns, shares, rcond=None)[0]
        return float(np.sum((columns @ weights - shares) ** 2)), weights

    margin = max(2, len(ages) // 25)
    corner = min(np.linspace(ages[margin], ages[-1 - margin], 200), key=lambda age: fit(age)[0])
    squares, (_, slope, bend) = fit(corner)
    is_knee = slope + bend < _KNEE_STEEPENS * min(slope, 0) and squares < _KNEE_EXPLAINS * fit()[0]
    return float(corner) if is_knee and -bend * (ages[-1] - corner) > 0.005 else np.nan


def forecast(ages: Floats, shares: Floats, threshold: float) -> Forecast | None:
    """The middle one of several trends. None if there are too few points, or no fade shows through the noise."""
    if len(ages) < LEAST_POINTS or not (span := ages[-1] - ages[0]) > 0:
        return None
    if (is_past := ages >= find_knee(ages, shares)).sum() >= LEAST_POINTS:
        # What came before a knee says nothing of what follows it.
        ages, shares, span = ages[is_past], shares[is_past], np.ptp(ages[is_past])
    lived = (ages - ages[0]) / span
    slope, slope_error = _slope(lived, shares)
    if not slope < -max(2 * slope_error, 1e-4):
        return None
    ahead = 1 + np.r_[0.0, np.geomspace(1e-3, _FARTHEST, 600)]
    curves = [trend(ahead) for trend in _trends(lived, shares)]
    # All start from the present level, so that they differ in their course alone.
    level = max(float(np.median([curve[0] for curve in curves])), threshold + 1e-4)
    curves = [np.minimum.accumulate(curve - curve[0] + level) for curve in curves]
    lefts = np.nan_to_num([crossing(ahead - 1, curve, threshold) for curve in curves], nan=_FARTHEST)
    middle = np.argsort(lefts)[len(lefts) // 2]
    if (left := lefts[middle]) >= _FARTHEST:
        return None

    scatter = np.std(np.diff(shares)) / 2**0.5
    doubts = np.std(np.log(lefts)), slope_error / slope, _WANDER * left**0.3
    spread = _Z_90 * float(np.linalg.norm(doubts))
    # Close to the threshold, what matters is how long the scatter takes to cross it.
    blur = _Z_90 * left * scatter / (level - threshold) if len(ages) > 20 else 0.0
    earliest = max(left * np.exp(-_SOONER * spread) - min(blur, 0.2), 0.0)
    latest = left * np.exp(spread) + min(blur, 0.2)
    path = np.linspace(0, left, 60)
    end, earliest, latest = ages[-1] + span * np.array([left, earliest, latest])
    return Forecast(end, earliest, latest, ages[-1] + span * path, np.interp(path, ahead - 1, curves[middle]))


def _slope(lived: Floats, shares: Floats) -> tuple[float, float]:
    centred = lived - lived.mean()
    slope = centred @ shares / (centred @ centred)
    residuals = shares - shares.mean() - slope * centred
    return float(slope), float(np.sqrt(residuals @ residuals / (len(lived) - 2) / (centred @ centred)))


def _trends(lived: Floats, shares: Floats) -> list[Curve]:
    """Lines through the later points, and three laws of fade through all. `lived` runs from 0 to 1."""

    def line(share_of_points: float) -> Curve:
        count = max(round(share_of_points * len(lived)), 3)
        return np.polynomial.Polynomial.fit(lived[-count:], shares[-count:], 1, domain=[0, 1])

    def best_of(*choices: tuple[float, ...]) -> Curve:
        def fit(powers: tuple[float, ...]) -> tuple[Floats, float]:
            return nnls(terms(lived, powers), shares)  # type: ignore[no-any-return]

        def terms(x: Floats, powers: tuple[float, ...]) -> Floats:
            return np.column_stack([np.ones(len(x)), *(-(x**power) for power in powers)])

        powers = min(choices, key=lambda powers: fit(powers)[1])
        return lambda x: terms(x, powers) @ fit(powers)[0]

    one_power = best_of(*((power,) for power in np.arange(0.3, 3.01, 0.1)))
    return [line(0.7), line(0.35), one_power, best_of((0.5, 1)), best_of((0.5, 1, 2), (0.5, 1, 3), (0.5, 1, 4))]
