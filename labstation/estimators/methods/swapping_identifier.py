"""Moura 2012, section III: a particle's diffusion and input coefficients, from its whole concentration profile.

With radius and time normalised, c = r x obeys c_t = eps c_rr, and c_r - c = q rho I at the surface.
Three filters turn that into the regression c - mu = eps psi + q eta. The first, here, gives c - mu itself.
"""

import math

import numpy as np

from labstation.cells.definition import Cell
from labstation.cells.particle.plant import PROFILE_CHANNEL
from labstation.core.errors import InputError
from labstation.core.kernels import kernel
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S
from labstation.estimators.interface import CURRENT, OWN_STATE, TIME, Estimator, interval

_EPS, _Q, _PEAK, _HAS_PROFILE, _NODES = range(OWN_STATE, OWN_STATE + 5)
# After those come rows with a value for each node.
_WHOLE, _PSI, _ETA, _LAST_C = range(4)
_FEWEST_INTERVALS = 10
_LOWEST_EPS = 0.01
# In units of R²/D. Over a longer step the profile changes too much for its ends to stand for it.
_LONGEST_STEP = 0.02


class SwappingIdentifier(Estimator):
    quantities = ("diffusion_ratio", "input_ratio", "diffusivity_m2_s", "capacity_ratio")

    def __init__(self, cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        names = sorted(name for name in channels if name.startswith(PROFILE_CHANNEL))
        if len(names) <= _FEWEST_INTERVALS or not cell.particle:
            raise InputError(
                "swapping-identifier needs the lithium concentration throughout a particle, which no bench can measure",
                f"Simulate a cell whose 'particle' section has 'recorded_intervals' of {_FEWEST_INTERVALS} or more, "
                "such as lg-m50. On a real cell, use sliding-mode.",
            )
        settings, working = cell.estimators.swapping_identifier, cell.particle.electrodes[0]
        diffusivity = working.diffusivity_m2_s.at(np.array([(working.empty + working.full) / 2])).item()
        diffusion_s = working.radius**2 / diffusivity
        rho = diffusion_s * (working.full - working.empty) / (3 * (cell.particle.capacity or cell.capacity) * HOUR_S)
        self._model = np.array([channels.index(name) for name in names]), diffusivity, diffusion_s, rho, settings.gain
        self.state = np.zeros(_NODES + 4 * len(names))
        self.state[[_EPS, _Q]] = settings.first_diffusion_ratio, settings.first_input_ratio
        # Sensor noise at rest must not be scaled up into a signal.
        self.state[_PEAK] = abs(rho) * 0.01 * cell.capacity

    def update(self, rows: Floats, out: Floats) -> None:
        _identify(self.state, rows, out, *self._model)

    def skip_gap(self) -> None:
        self.state[_HAS_PROFILE] = 0.0


@kernel
def _identify(
    state: Floats,
    rows: Floats,
    out: Floats,
    columns: np.ndarray,
    diffusivity: float,
    diffusion_s: float,
    rho: float,
    gain: float,
) -> None:
    size = columns.size
    nodes, c, pivots = state[_NODES:].reshape(4, size), np.empty(size), np.empty(size)
    for row in range(rows.shape[0]):
        step = interval(state, rows[row, TIME], rows[row, CURRENT])[0] / diffusion_s
        flux = checksum = rho * rows[row, CURRENT]
        for node in range(size):
            c[node] = rows[row, columns[node]] * node / (size - 1)
            checksum += c[node]
        # A row that cannot be used is left out of every filter alike, which keeps the regression true.
        usable = math.isfinite(checksum + rows[row, TIME])
        if usable and state[_HAS_PROFILE] and 0.0 < step < _LONGEST_STEP:
            state[_PEAK] = max(state[_PEAK], abs(flux))
            _filter(nodes, c, pivots, flux, state[_EPS], step)
            _adapt(state, nodes, gain * step)
        state[_HAS_PROFILE] = 1.0 if usable else 0.0
        for node in range(size if usable else 0):
            nodes[_LAST_C, node] = c[node]
        out[row, 0], out[row, 1], out[row, 2] = state[_EPS], state[_Q], state[_EPS] * diffusivity
        out[row, 3] = 1 / (state[_EPS] * state[_Q]) if state[_Q] > 0.0 else math.nan


@kernel
def _filter(nodes: Floats, c: Floats, pivots: Floats, flux: float, eps: float, step: float) -> None:
    """One implicit step of y_t = eps y_rr + source, with y = 0 at the centre and y_r + y/2 given at the surface."""
    last = c.size - 1
    before, ratio = nodes[_LAST_C], eps * step * last**2
    for node in range(1, last):
        # Numerov's weights make the two sources agree to fourth order in the spacing.
        beside = c[node - 1] + c[node + 1]
        was_beside = before[node - 1] + before[node + 1]
        nodes[_WHOLE, node] += (beside - was_beside + 10 * (c[node] - before[node])) / 12
        nodes[_PSI, node] += step * last**2 * ((beside + was_beside) / 2 - c[node] - before[node])
    slope = last * (25 * c[last] - 48 * c[last - 1] + 36 * c[last - 2] - 16 * c[last - 3] + 3 * c[last - 4]) / 12
    nodes[_WHOLE, last] += 2 * ratio / last * (slope - c[last])
    nodes[_ETA, last] += 2 * ratio / last * flux

    # Thomas's algorithm, on all three filters at once.
    pivots[0] = math.inf
    for node in range(1, last + 1):
        below = (2 * ratio if node == last else ratio) / pivots[node - 1]
        pivots[node] = 1 + 2 * ratio + (ratio / last if node == last else 0.0) - below * ratio
        for signal in range(_LAST_C):
            nodes[signal, node] += below * nodes[signal, node - 1]
    for signal in range(_LAST_C):
        above = 0.0
        for node in range(last, 0, -1):
            above = nodes[signal, node] = (nodes[signal, node] + ratio * above) / pivots[node]


@kernel
def _adapt(state: Floats, nodes: Floats, gain_step: float) -> None:
    """Eqs. 20 to 22 by an implicit step, with signals scaled so that the peak of rho I is 1."""
    last = nodes.shape[1] - 1
    psi_psi = psi_eta = eta_eta = psi_error = eta_error = 0.0
    for node in range(1, last + 1):
        weight = (0.5 if node == last else 1.0) / (last * state[_PEAK] ** 2)
        psi, eta = nodes[_PSI, node], nodes[_ETA, node]
        error = nodes[_WHOLE, node] - state[_EPS] * psi - state[_Q] * eta
        psi_psi += weight * psi * psi
        psi_eta += weight * psi * eta
        eta_eta += weight * eta * eta
        psi_error += weight * psi * error
        eta_error += weight * eta * error
    inertia = (1 + psi_psi + eta_eta) / (gain_step * state[_EPS])
    determinant = (psi_psi + inertia) * (eta_eta + inertia) - psi_eta**2
    state[_EPS] = max(state[_EPS] + ((eta_eta + inertia) * psi_error - psi_eta * eta_error) / determinant, _LOWEST_EPS)
    state[_Q] += ((psi_psi + inertia) * eta_error - psi_eta * psi_error) / determinant


ESTIMATOR = SwappingIdentifier
