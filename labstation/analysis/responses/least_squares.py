"""Least squares for models that are linear in most of their parameters."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from labstation.core.sample import Floats


class Fit(NamedTuple):
    shape: Floats
    """The parameters that the design depends on."""
    weights: Floats
    """The linear ones, none negative."""
    rms: float
    residual: Floats


def fit_separable(
    design: Callable[[Floats], Floats],
    target: Floats,
    starts: Iterable[Floats],
    bounds: tuple[Floats | float, Floats | float],
    free: Floats | None = None,
    refined: int = 1,
) -> Fit:
    """Search the shape from the best `refined` of `starts`, solving for the weights at each trial.

    `free` holds further columns, whose weights may have either sign and are of no interest.
    """
    basis = np.empty((len(target), 0)) if free is None else _orthonormal(free)
    remainder = target - basis @ (basis.T @ target)
    size = float(np.linalg.norm(remainder)) or 1.0

    def solve(shape: Floats) -> Fit:
        columns = design(shape)
        columns = columns - basis @ (basis.T @ columns)
        norms = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        weights = nnls(columns / norms, remainder / size, maxiter=200)[0] * size / norms
        residual = remainder - columns @ weights
        return Fit(shape, weights, float(np.sqrt(np.mean(residual**2))), residual)

    def refine(start: Fit) -> Fit:
        scale = float(np.linalg.norm(start.residual)) or 1.0
        return solve(
            least_squares(lambda x: solve(x).residual / scale, start.shape, bounds=bounds, ftol=1e-4, max_nfev=40).x
        )

    best = sorted((solve(np.clip(start, *bounds)) for start in starts), key=lambda fit: fit.rms)[:refined]
    return min(map(refine, best), key=lambda fit: fit.rms)


def _orthonormal(columns: Floats) -> Floats:
    vectors, sizes, _ = np.linalg.svd(
        columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), full_matrices=False
    )
    basis: Floats = vectors[:, sizes > 1e-9 * sizes[0]]
    return basis
