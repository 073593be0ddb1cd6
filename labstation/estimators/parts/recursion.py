"""Steps that the papers' estimators share."""

import math

from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.estimators.interface import interval

_LONGEST_HOLD_S = 10.0


@kernel
def held_interval(state: Floats, time_s: float, current_a: float) -> tuple[float, float]:
    """As `interval`, but over a short step the row's own current has flowed throughout.

    That is how the papers discretise. The mean of two rows would put even a small step half a sample
    late, which methods that learn from steps would take for resistance.
    """
    dt_s, mean_a = interval(state, time_s, current_a)
    return dt_s, current_a if dt_s <= _LONGEST_HOLD_S and math.isfinite(current_a) else mean_a


@kernel
def sample_variance(variance: float, dt_s: float) -> float:
    """Samples less than a second apart share one second's worth of evidence."""
    return variance / min(max(dt_s, 0.01), 1.0)


@kernel
def project(covariance: Floats, gradient: Floats, shares: Floats, noise: float) -> float:
    """Fill `shares` with P H' and return H P H' + R. The gain is their ratio. P is flat, row by row."""
    size, total = gradient.size, noise
    for row in range(size):
        share = 0.0
        for column in range(size):
            share += covariance[row * size + column] * gradient[column]
        shares[row] = share
        total += share * gradient[row]
    return max(total, noise)


@kernel
def narrow(covariance: Floats, shares: Floats, total: float) -> None:
    """Take a measurement's share out of the covariance, which stays symmetric to the bit."""
    size, weight = shares.size, 1 / total
    for row in range(size):
        for column in range(size):
            covariance[row * size + column] -= shares[row] * shares[column] * weight


@kernel
def forget(covariance: Floats, first_variances: Floats, shares: Floats, fading: float) -> None:
    """Trade this fraction of what is known for what was known at first, so that poor excitation winds nothing up."""
    size = first_variances.size
    for index in range(covariance.size):
        covariance[index] /= 1 - fading
    for index in range(size if fading > 0.0 else 0):
        for other in range(size):
            shares[other] = covariance[index * size + other]
        narrow(covariance, shares, shares[index] + first_variances[index] / fading)


@kernel
def confine(x: Floats, covariance: Floats, index: int, lowest: float, highest: float) -> None:
    """Bring one unknown back to its bound, and those that trade against it along with it."""
    size, bounded = x.size, min(max(x[index], lowest), highest)
    if bounded != x[index] and covariance[index * (size + 1)] > 0.0:
        pull = (bounded - x[index]) / covariance[index * (size + 1)]
        for other in range(size):
            x[other] += pull * covariance[index * size + other]
    x[index] = bounded
