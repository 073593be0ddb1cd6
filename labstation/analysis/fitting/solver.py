"""Robust least squares with priors, which keeps only the elements that the data asks for."""

from collections.abc import Set
from typing import NamedTuple

import numpy as np

from labstation.analysis.fitting.response import Response
from labstation.analysis.fitting.unknowns import OCV_KNOTS, PAIRS
from labstation.cells.definition import Cell
from labstation.core.sample import Floats

# A row's expected error: this much for each cell in series, and shares of the polarisation and of SOC.
_ERROR_V, _RELATIVE_ERROR, _SOC_ERROR = 0.003, 0.015, 0.001
# Errors of a model last for many rows. A part is worth at least this many independent ones.
_FEWEST_INDEPENDENT = 300
_LEAST_SCALE = 0.05
_CONVERGED = 1e-3
_SLOWEST_SHOWING_RESPONSE_S, _LEAST_RESPONSE_S = 0.3, 0.025
# Unknowns that go with an element without bearing its name.
_OWNED = {("transfer", "knee"), ("transfer", "capacitance"), ("transfer", "on charge"), ("cold", "stranded")}
_WORTH_KEEPING, _LEAST_WORTH = 0.02, 6.0


class Solution(NamedTuple):
    values: Floats
    without: frozenset[str]
    """The elements that the data has no use for."""
    cost: float


class Solver:
    def __init__(self, response: Response, cell: Cell) -> None:
        self._response, self._rows, self._unknowns = response, response.rows, response.unknowns
        self._is_lead_acid, self._is_flat = cell.chemistry == "lead-acid", cell.chemistry == "lfp"
        rows, ocv_v = self._rows, self._unknowns.named(self._unknowns.first)["ocv"]
        below_v, rest_v, above_v = (np.interp(rows.soc + shift, OCV_KNOTS, ocv_v) for shift in (-0.005, 0.0, 0.005))
        polarisation_v = np.abs(rows.voltage_v - rest_v) * (np.abs(rows.current_a) > cell.capacity / 200)
        self._expected_v = _ERROR_V * cell.series + _RELATIVE_ERROR * polarisation_v
        self._expected_v += _SOC_ERROR * np.abs(above_v - below_v) / 0.01
        self._error_v, counted = self._expected_v, np.maximum(np.bincount(rows.part, rows.counts), 1)
        self._worth = rows.counts * np.minimum(_FEWEST_INDEPENDENT / counted, 1 / 3)[rows.part]
        self._least_worth = self._worth

    def solve(self) -> Solution:
        unknowns = self._unknowns
        absent = set() if unknowns.has_cold else {"cold"}
        absent |= set() if unknowns.has_charge or self._is_lead_acid else {"on charge"}
        # On a plateau a quick lead of the surface cannot be seen, and a large one would reach the steep ends.
        absent |= {"fast diffusion"} if self._is_flat else set()
        absent |= {"response"} if unknowns.finest_s > _SLOWEST_SHOWING_RESPONSE_S else set()
        solution = self._descend(unknowns.first, absent, 12)
        for rounds in (8, 15):
            self._weigh(solution)
            solution = self._descend(solution.values, solution.without, rounds)
        if np.exp(unknowns.named(solution.values)["response"]) < _LEAST_RESPONSE_S:
            solution = self._descend(solution.values, solution.without | {"response"}, 4)
        optional = {"fast diffusion", "cold", *PAIRS}
        optional |= set() if self._is_lead_acid else {"transfer", "on charge"}
        while name := self._least_useful(solution, optional - solution.without):
            optional.remove(name)
            simpler = self._descend(solution.values, solution.without | {name}, 6)
            if simpler.cost < solution.cost + self._allowance(solution):
                solution = simpler
        return self._descend(solution.values, solution.without, 10)

    def _weigh(self, solution: Solution) -> None:
        """Trust each part as far as it fits, and count its rows as independent as far as its errors are."""
        rows = self._rows
        errors = (self._response.voltage(solution.values, solution.without) - rows.voltage_v) / self._expected_v
        self._error_v, self._worth = self._expected_v.copy(), self._least_worth.copy()
        for part in np.unique(rows.part[rows.counts > 0]):
            at = (rows.part == part) & (rows.counts > 0)
            scale = max(1.5 * float(np.median(np.abs(errors[at]))), _LEAST_SCALE)
            bounded = np.clip(errors[at], -3 * scale, 3 * scale)
            alike = np.clip(bounded[1:] @ bounded[:-1] / max(bounded @ bounded, 1e-30), 0.0, 1.0)
            # Errors that last are the model's own, and may be smaller here than elsewhere by luck.
            self._error_v[at] *= max(scale, alike**4 * 0.5)
            self._worth[at] = np.maximum(self._worth[at], (1 - alike) / (1 + alike))

    def _cost(self, values: Floats, without: Set[str]) -> float:
        errors = (self._response.voltage(values, without) - self._rows.voltage_v) / self._error_v
        moved = values - self._unknowns.first
        cost = 2 * self._worth @ (np.hypot(1, errors) - 1) + moved @ self._unknowns.precision @ moved
        return float(cost) if np.isfinite(cost) else np.inf

    def _normal_equations(self, values: Floats, without: Set[str]) -> tuple[Floats, Floats, Floats, Floats]:
        """Curvature and gradient of the cost, the weighted derivatives, and the weight of each row."""
        volts, jacobian = self._response.linearised(values, without)
        errors_v, precision = volts - self._rows.voltage_v, self._unknowns.precision
        weights = np.sqrt(self._worth / np.hypot(1, errors_v / self._error_v)) / self._error_v
        jacobian *= weights[:, None]
        gradient = jacobian.T @ (weights * errors_v) + precision @ (values - self._unknowns.first)
        return jacobian.T @ jacobian + precision, gradient, jacobian, weights

    def _descend(self, values: Floats, without: Set[str], rounds: int) -> Solution:
        """Levenberg and Marquardt's method, within bounds."""
        lowest, highest = self._unknowns.lowest, self._unknowns.highest
        cost, damping, stalls = self._cost(values, without), 1e-4, 0
        for _ in range(rounds):
            curvature, gradient, _, _ = self._normal_equations(values, without)
            free = np.flatnonzero(~((values <= lowest) & (gradient > 0) | (values >= highest) & (gradient < 0)))
            curvature, before = curvature[np.ix_(free, free)], cost
            for _ in range(10):
                trial = values.copy()
                trial[free] -= np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), gradient[free])
                trial = np.clip(trial, lowest, highest)
                if (trial_cost := self._cost(trial, without)) < cost:
                    values, cost, damping = trial, trial_cost, damping / 8
                    break
                damping *= 6
            stalls = stalls + 1 if before - cost < _CONVERGED * cost else 0
            if stalls == 2 or before == cost:
                break
        return Solution(values, frozenset(without), cost)

    def _allowance(self, solution: Solution) -> float:
        return max(_WORTH_KEEPING * solution.cost, _LEAST_WORTH)

    def _least_useful(self, solution: Solution, candidates: Set[str]) -> str | None:
        """The element whose work the others could best take over, to first order, if any comes close."""
        values, without, _ = solution
        curvature, _, jacobian, weights = self._normal_equations(values, without)
        volts, costs = self._response.voltage(values, without), {}
        for name in sorted(candidates):
            lost = weights * (volts - self._response.voltage(values, without | {name}))
            is_other = np.ones(len(values), bool)
            for unknown, place in self._unknowns.places.items():
                is_other[place] = not unknown.startswith(name) and (name, unknown) not in _OWNED
            pull = (jacobian.T @ lost)[is_other]
            costs[name] = lost @ lost - pull @ np.linalg.solve(curvature[np.ix_(is_other, is_other)], pull)
        return min(
            (name for name in costs if costs[name] < 4 * self._allowance(solution)), key=costs.__getitem__, default=None
        )
