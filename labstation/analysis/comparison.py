"""Score estimators against a reference, block by block."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from labstation.analysis.decimation import Extremes, time_axis
from labstation.analysis.result import Result
from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats
from labstation.recordings.records import Column

CONVERGED_SOC = 0.02
SETTLING_S = 600.0


class _Errors:
    def __init__(self) -> None:
        self._squares, self._count, self.worst = 0.0, 0, math.nan

    def add(self, errors: Floats) -> None:
        errors = errors[np.isfinite(errors)]
        if len(errors):
            self._squares += float(errors @ errors)
            self._count += len(errors)
            self.worst = float(np.fmax(self.worst, np.abs(errors).max()))

    @property
    def rms(self) -> float:
        return math.sqrt(self._squares / self._count) if self._count else math.nan


class _Score:
    def __init__(self, first_s: float, last_s: float) -> None:
        self.soc_errors, self.voltage_errors = _Errors(), _Errors()
        self.soc, self.soc_error = Extremes(first_s, last_s), Extremes(first_s, last_s)
        self.first_soc = self.last_soc = self.within_since_s = math.nan

    def follow_convergence(self, time_s: Floats, errors: Floats) -> None:
        outside = np.flatnonzero(~(np.abs(errors) <= CONVERGED_SOC))
        if len(outside):
            self.within_since_s = time_s[outside[-1] + 1] if outside[-1] + 1 < len(errors) else math.nan
        elif math.isnan(self.within_since_s):
            self.within_since_s = time_s[0]


class Comparison:
    def __init__(self, names: Sequence[str], first_s: float, last_s: float, reference: str) -> None:
        """`reference` says in words what the true SOC comes from, and is empty where there is none."""
        self._first_s, self._span_s, self._reference = first_s, last_s - first_s, reference
        # A short file would have nothing left to score.
        self._after_s = SETTLING_S if self._span_s >= 2 * SETTLING_S else 0.0
        self._scores = {name: _Score(first_s, last_s) for name in names}
        self._truth = Extremes(first_s, last_s)
        self._rows = 0

    def add(self, block: Mapping[str, Floats], true_soc: Floats) -> None:
        time_s, has_truth = block["time_s"], np.isfinite(true_soc)
        counted = time_s >= self._first_s + self._after_s
        self._truth.add(time_s, true_soc)
        for name, score in self._scores.items():
            if (voltage_v := block.get(f"{name}/voltage_v")) is not None:
                score.voltage_errors.add((voltage_v - block["voltage_v"])[counted])
            if (soc := block.get(f"{name}/soc")) is None:
                continue
            score.first_soc, score.last_soc = score.first_soc if self._rows else soc[0], soc[-1]
            score.soc.add(time_s, soc)
            if has_truth.any():
                errors = soc - true_soc
                score.soc_errors.add(errors[counted])
                score.soc_error.add(time_s, errors)
                score.follow_convergence(time_s[has_truth], errors[has_truth])
        self._rows += len(time_s)

    def result(self, spent_s: Mapping[str, float]) -> Result:
        scores = self._scores.values()
        table: dict[str, Column] = {
            "estimator": list(self._scores),
            "first_soc": [score.first_soc for score in scores],
            "last_soc": [score.last_soc for score in scores],
            "rms_soc": [score.soc_errors.rms for score in scores],
            "worst_soc": [score.soc_errors.worst for score in scores],
            "converged_s": [score.within_since_s - self._first_s for score in scores],
            "voltage_rms_v": [score.voltage_errors.rms for score in scores],
            "cost_s": [spent_s[name] / max(self._rows, 1) for name in self._scores],
        }
        values = {"rows": self._rows, "reference": self._reference, "scored_after_s": self._after_s}
        return Result(values, {"estimators": table}, figures=self._figures())

    def _figures(self) -> list[Figure]:
        label, scale = time_axis(self._span_s)

        def drawn(lines: Mapping[str, Extremes]) -> list[Series]:
            thinned = enumerate((name, *extremes.line()) for name, extremes in lines.items())
            return [Series(name, x / scale, 100 * y, colour=index) for index, (name, x, y) in thinned if len(x)]

        socs = drawn({name: score.soc for name, score in self._scores.items()})
        truth = [series._replace(style="dashed", colour=-1) for series in drawn({"reference": self._truth})]
        errors = drawn({name: score.soc_error for name, score in self._scores.items()})
        figures = [
            Figure("State of charge", label, "SOC / %", [*socs, *truth]),
            Figure("Error of SOC", label, "Estimate less reference / points", errors),
        ]
        return [figure for figure in figures if figure.series]
