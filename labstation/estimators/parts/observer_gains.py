"""Observer gains that share one quadratic Lyapunov function, by the LMI of Shen 2013, eq. 3.11.

    minimise tr(Q P) + X   such that for every mode
    A'P + PA - c m' - m c' + I < 0   and   [[X, m'], [m, P]] > 0;   then L = inverse(P) m.

General conic solvers fail on this from order 8, where the poles span eight decades. Newton's method
on the log-determinant barrier does not depend on scaling, and needs no further package.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from labstation.core.sample import Floats

_RELATIVE_GAP = 1e-4
_MOST_STEPS = 400


class Design(NamedTuple):
    gains: list[Floats]
    lyapunov: Floats
    cost: float


class _Inequality(NamedTuple):
    """constant + the sum of unknowns[k] terms[k] must be positive definite."""

    constant: Floats
    terms: Floats

    def at(self, unknowns: Floats) -> Floats:
        return self.constant + np.tensordot(unknowns, self.terms, 1)


@np.errstate(all="ignore")
def design_gains(modes: Sequence[Floats], output: Floats, weights: Floats) -> Design:
    """`weights` is the diagonal of Q, with R = 1. Raises `LinAlgError` unless eq. 3.7 holds for the result."""
    size = output.size
    rows, columns = np.triu_indices(size)
    # The unknowns are P's upper triangle, each mode's m, X, and a slack that finds the first feasible point.
    count = rows.size + len(modes) * size + 2
    lyapunov = np.zeros((count, size, size))
    lyapunov[range(rows.size), rows, columns] = lyapunov[range(rows.size), columns, rows] = 1.0
    products = [np.eye(count, size, -rows.size - size * index) for index in range(len(modes))]
    decays, bounds = [], []
    for matrix, product in zip(modes, products, strict=True):
        half = product[:, :, None] * output - lyapunov @ matrix
        decays.append(_Inequality(-np.eye(size), half + half.transpose(0, 2, 1)))
        decays[-1].terms[-1] = np.eye(size)
        bordered = np.zeros((count, size + 1, size + 1))
        bordered[-2, 0, 0], bordered[:, 0, 1:], bordered[:, 1:, 0], bordered[:, 1:, 1:] = 1, product, product, lyapunov
        bounds.append(_Inequality(np.zeros((size + 1, size + 1)), bordered))
    cost = np.einsum("kii,i->k", lyapunov, weights)
    cost[-2] = 1.0

    unknowns = np.zeros(count)
    unknowns[: rows.size] = _stiffness_scale(modes[0])[rows, columns]
    unknowns[-2] = 1.0
    unknowns[-1] = 1.0 - 2 * min(np.linalg.eigvalsh(decay.at(unknowns))[0] for decay in decays)
    unknowns = _follow_path([*decays, *bounds], np.eye(count)[-1], unknowns, enough=0.0)
    without_slack = [_Inequality(constant, terms[:-1]) for constant, terms in (*decays, *bounds)]
    unknowns = np.append(_follow_path(without_slack, cost[:-1], unknowns[:-1]), 0.0)

    found = np.tensordot(unknowns, lyapunov, 1)
    gains = [np.asarray(np.linalg.solve(found, unknowns @ product), float) for product in products]
    for matrix, gain in zip(modes, gains, strict=True):
        change = found @ (matrix - np.outer(gain, output))
        np.linalg.cholesky(-change - change.T)
    if not np.isfinite(gains).all():
        raise np.linalg.LinAlgError("the gains are not finite")
    return Design(gains, found, float(cost @ unknowns))


def _stiffness_scale(matrix: Floats) -> Floats:
    """A first P that is small along the fast modes."""
    directions, speeds, _ = np.linalg.svd(matrix)
    return np.asarray(directions / (1 + speeds) @ directions.T)


def _follow_path(inequalities: list[_Inequality], cost: Floats, unknowns: Floats, enough: float = -np.inf) -> Floats:
    """From a strictly feasible point to the least cost, or to a cost below `enough`."""
    barriers = sum(len(inequality.constant) for inequality in inequalities)
    pull = barriers / float(cost @ unknowns)
    for _ in range(_MOST_STEPS):
        if cost @ unknowns < enough:
            return unknowns
        whitened = []
        for inequality in inequalities:
            root = np.linalg.inv(np.linalg.cholesky(inequality.at(unknowns)))
            whitened.append(root @ inequality.terms @ root.T)
        gradient = pull * cost - sum(np.einsum("kii->k", terms) for terms in whitened)
        flat = np.concatenate([terms.reshape(cost.size, -1) for terms in whitened], axis=1)
        hessian = flat @ flat.T
        scale = hessian.diagonal() ** -0.5
        step = -scale * np.linalg.solve(hessian * np.outer(scale, scale) + 1e-14 * np.eye(cost.size), scale * gradient)

        # Along the step the barrier is a sum of logarithms, so the best length is cheap to find.
        growths = np.concatenate([np.linalg.eigvalsh(np.tensordot(step, terms, 1)) for terms in whitened])
        lengths = np.geomspace(1e-2, 0.95, 30) / max(-growths.min(), 0.1)
        merits = pull * (cost @ step) * lengths - np.log1p(np.outer(lengths, growths)).sum(axis=1)
        unknowns = np.asarray(unknowns + lengths[merits.argmin()] * step)
        if merits.min() > -1.0:
            if enough == -np.inf and barriers / pull < _RELATIVE_GAP * (cost @ unknowns):
                return unknowns
            pull *= 8
    raise np.linalg.LinAlgError("the inequalities have no solution")
