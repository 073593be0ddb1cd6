"""Steps of a Kalman filter that touch one unknown at a time. A covariance is flat, row by row."""

from typing import cast

import numpy as np

from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.estimators.parts.recursion import narrow


def indices(first: int, count: int) -> list[int]:
    """As numpy's integers. Numba would compile a kernel anew for each plain one that is passed to it."""
    return cast("list[int]", list(first + np.arange(count)))


@kernel
def feed_first(covariance: Floats, size: int, index: int, factor: float) -> None:
    """The first unknown has gained `factor` times another."""
    for other in range(size):
        covariance[other] += factor * covariance[index * size + other]
    covariance[0] += factor * covariance[index]
    for other in range(1, size):
        covariance[other * size] = covariance[other]


@kernel
def fade(x: Floats, covariance: Floats, index: int, kept: float, variance: float) -> None:
    """An error keeps this share of itself, and is otherwise drawn afresh with this variance."""
    size = x.size
    x[index] *= kept
    for other in range(size):
        covariance[index * size + other] *= kept
        covariance[other * size + index] *= kept
    covariance[index * (size + 1)] += variance * (1 - kept * kept)


@kernel
def correct(x: Floats, covariance: Floats, shares: Floats, total: float, error: float) -> None:
    for index in range(x.size):
        x[index] += shares[index] * error / total
    narrow(covariance, shares, total)


@kernel
def observe(x: Floats, covariance: Floats, shares: Floats, index: int, value: float, variance: float) -> None:
    """One unknown was measured by itself. `shares` is room to work in."""
    for other in range(x.size):
        shares[other] = covariance[index * x.size + other]
    correct(x, covariance, shares, shares[index] + variance, value - x[index])
