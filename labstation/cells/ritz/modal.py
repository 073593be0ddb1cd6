"""Exact steps, of any length, for a small and very stiff linear system with two inputs."""

import cmath

import numpy as np
from numpy.typing import NDArray

from labstation.core.kernels import kernel
from labstation.core.sample import Floats

Complexes = NDArray[np.complex128]
_SHIFT_PER_S = 0.01
_POLES, _HELD, _RAMPED = -3, -2, -1


def diagonalise(mass: Floats, stiffness: Floats, held: Floats, ramped: Floats) -> Complexes:
    """Prepare `mass dx/dt = stiffness x + held u + ramped w` for `step`.

    The rows are the left eigenvectors, the right ones, the poles, and each input's weight on each mode.
    """
    # Inverting the mass would bury the slow poles in the rounding of the fast ones.
    shifted = stiffness - _SHIFT_PER_S * mass
    reciprocals, right = np.linalg.eig(np.linalg.solve(shifted, mass))
    left = np.linalg.inv(right)
    poles = _SHIFT_PER_S + 1 / reciprocals
    poles[abs(poles) < 1e-11] = 0.0
    inputs = (left @ np.linalg.solve(shifted, np.column_stack([held, ramped]))).T / reciprocals
    return np.vstack([left, right.T, poles, inputs]).astype(np.complex128, order="C")


@kernel
def step(before: Floats, after: Floats, system: Complexes, dt_s: float, held: float, start: float, end: float) -> None:
    """One input is `held` over the step, and the other runs straight from `start` to `end`."""
    size = system.shape[1]
    for index in range(size):
        after[index] = before[index]
    for mode in range(size):
        exponent = system[_POLES, mode] * dt_s
        if abs(exponent.real) + abs(exponent.imag) < 1e-3:
            second = 1 / 2 + exponent * (1 / 6 + exponent / 24)
            first = 1 + exponent * second
        else:
            first = ((cmath.exp(exponent) if exponent.real > -700 else 0j) - 1) / exponent
            second = (first - 1) / exponent
        amplitude = 0j
        for index in range(size):
            amplitude += system[mode, index] * before[index]
        rate = system[_POLES, mode] * amplitude + system[_HELD, mode] * held + system[_RAMPED, mode] * start
        change = dt_s * (first * rate + second * system[_RAMPED, mode] * (end - start))
        for index in range(size):
            after[index] += (system[size + mode, index] * change).real
