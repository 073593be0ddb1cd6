"""Diffusion in a sphere, as a sum of modes that can each be stepped exactly.

With time in units of R²/D, and the mean concentration rising at the rate u, the surface leads the
mean by the sum of z, where dz/dt = rate (weight u - z). The rates are the squares of the roots of
tan x = x, and the weights add up to 1/15.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from labstation.core.sample import Floats

STEADY_LEAD = 1 / 15
_ROOTS = 4000


class Modes(NamedTuple):
    rates: Floats
    weights: Floats


def _roots() -> Floats:
    poles = (np.arange(1, _ROOTS + 1) + 0.5) * np.pi
    roots = poles
    for _ in range(12):
        roots = poles - np.arctan(1 / roots)
    return np.asarray(roots)


@cache
def modes(exact: int, growth: float, highest: int = _ROOTS) -> Modes:
    """The slowest modes one by one, then the rest in groups that reach `growth` times as far as the last."""
    rates = _roots() ** 2
    weights = 2 / (3 * rates)
    weights[-1] += STEADY_LEAD - weights.sum()
    starts = list(range(exact + 1))
    while (start := int(np.ceil(starts[-1] * growth))) < highest:
        starts.append(start)
    totals = np.add.reduceat(weights, starts)
    return Modes(np.exp(np.add.reduceat(weights * np.log(rates), starts) / totals), totals)


def shapes(sphere: Modes, exact: int, radii: Floats) -> Floats:
    """For each of the radii, from 0 to 1, what each mode adds to the concentration there."""
    roots = np.sqrt(sphere.rates[:exact])
    slow = np.sinc(np.outer(radii, roots) / np.pi) * roots / np.sin(roots)
    # The fast modes share what the slow ones leave of the steady parabola.
    fast = (radii**2 / 6 - 0.1 - slow @ sphere.weights[:exact]) / sphere.weights[exact:].sum()
    return np.column_stack([slow, *[fast] * (sphere.rates.size - exact)])
