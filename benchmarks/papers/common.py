"""Drive a simulated cell, feed an estimator, and lay out a table."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from labstation.cells.definition import Cell, parse_cell
from labstation.cells.plants import build_plant
from labstation.core.library import Source, Sources
from labstation.core.sample import STANDARD_CHANNELS, Floats
from labstation.estimators import registry

Columns = dict[str, Floats]


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def cell_like(name: str, *edits: tuple[str, str], add: str = "") -> Cell:
    """A shipped cell, with pieces of its text replaced and lines added."""
    file, text = Sources().read("cell", name)
    for old, new in edits:
        assert old in text, old
        text = text.replace(old, new)
    return parse_cell(Source(file, f"{text}\n{add}"))


def pulses(levels_a: Sequence[float], each_s: float, duration_s: float, dt_s: float = 1.0) -> Floats:
    """The current of each row, which has flowed since the row before. The first row is at rest."""
    return np.append(
        0.0, np.resize(np.repeat(np.array(levels_a, float), round(each_s / dt_s)), round(duration_s / dt_s))
    )


def simulate(cell: Cell, soc: float, currents_a: Floats, dt_s: float = 1.0, temperature_c: float = 25.0) -> Columns:
    plant, rows = build_plant(cell, soc), []
    for index, current_a in enumerate(currents_a.tolist()):
        voltage_v = plant.try_current(current_a, dt_s if index else 0.0, temperature_c)
        plant.accept()
        rows.append((index * dt_s, current_a, voltage_v, temperature_c, *plant.truths()))
    return dict(zip((*STANDARD_CHANNELS[:4], *plant.channels), np.array(rows).T, strict=True))


def noisy(log: Columns, voltage_v: float, current_a: float = 0.0, seed: int = 0) -> Columns:
    noise = np.random.default_rng(seed).normal(size=(2, log["time_s"].size))
    return log | {
        "voltage_v": log["voltage_v"] + voltage_v * noise[0],
        "current_a": log["current_a"] + current_a * noise[1],
    }


def as_rows(log: Columns) -> tuple[tuple[str, ...], Floats]:
    channels = tuple(dict.fromkeys([*STANDARD_CHANNELS, *log]))
    return channels, np.column_stack([log.get(name, np.nan * log["time_s"]) for name in channels])


def estimate(name: str, cell: Cell, log: Columns, soc: float) -> Columns:
    channels, rows = as_rows(log)
    estimator = registry.create(name, cell, channels, soc)
    out = np.empty((len(rows), len(estimator.quantities)))
    estimator.update(rows, out)
    return dict(zip(estimator.quantities, out.T, strict=True))


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def soc_error(estimates: Columns, log: Columns, after_s: float = 0.0) -> tuple[float, float]:
    """RMS and largest, in percentage points."""
    points = 100 * (estimates["soc"] - log["true_soc"])[log["time_s"] >= after_s]
    return rms(points), float(abs(points).max())


def shown(values: Iterable[float], style: str = ".2f") -> str:
    return " / ".join(format(value, style) for value in values)
