"""Dey's regression for diffusion (Dey 2014, eq. 8), as least squares with forgetting.

It fits theta in X / U = gain (s + zero theta) / (s (s + pole theta)), where X is a particle's surface
concentration and U the current. Both pass through a double filter, which supplies their derivatives.
"""

import math

from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.estimators.interface import GAP_S

SIZE = 8
_AGE_S, _LAST_X, _X_ONCE, _X_TWICE, _U_ONCE, _U_TWICE, _PRODUCTS, _SQUARES = range(SIZE)
PADE = (10 / 3, 10.5, 35.0)
"""Gain, zero and pole of a sphere's Padé form, for X in SOC, U in SOC per second and theta = D/R²."""
_FILTER_PER_S = 0.01
_SETTLING_S = 1000.0


@kernel
def regress(state: Floats, form: tuple[float, float, float], x: float, u: float, dt_s: float, memory_s: float) -> float:
    """Take in `x`, reached after `dt_s` at `u`. Returns theta, or NaN until the filters have settled."""
    if dt_s > GAP_S or state[_AGE_S] == 0.0:
        state[_LAST_X] = state[_X_ONCE] = state[_X_TWICE] = x
        state[_AGE_S] = state[_U_ONCE] = state[_U_TWICE] = 0.0
        dt_s = min(dt_s, 1e-3)
    # By the midpoint rule, the filtered signals obey the transfer function in the middle of the step.
    middle = (state[_LAST_X] + x) / 2
    x_once = _filter(state, _X_ONCE, middle, dt_s)
    x_twice = _filter(state, _X_TWICE, x_once, dt_s)
    u_once = _filter(state, _U_ONCE, u, dt_s)
    u_twice = _filter(state, _U_TWICE, u_once, dt_s)
    state[_LAST_X] = x
    state[_AGE_S] += dt_s
    if state[_AGE_S] > _SETTLING_S:
        gain, zero, pole = form
        above = gain * _FILTER_PER_S * (u_once - u_twice) - _FILTER_PER_S**2 * (middle - 2 * x_once + x_twice)
        below = pole * _FILTER_PER_S * (x_once - x_twice) - zero * gain * u_twice
        kept = math.exp(-dt_s / memory_s)
        state[_PRODUCTS] = state[_PRODUCTS] * kept + above * below * dt_s
        state[_SQUARES] = state[_SQUARES] * kept + below * below * dt_s
    return float(state[_PRODUCTS] / state[_SQUARES]) if state[_SQUARES] > 0.0 else math.nan


@kernel
def _filter(state: Floats, at: int, value: float, dt_s: float) -> float:
    half = _FILTER_PER_S * dt_s / 2
    middle = (state[at] + half * value) / (1 + half)
    state[at] = 2 * middle - state[at]
    return float(middle)
