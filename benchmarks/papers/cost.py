"""Processor time for each row, in replay and in the live loop."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

from benchmarks.papers.common import Table, as_rows, cell_like, noisy, pulses, simulate
from labstation.estimators.bank import Bank

_ESTIMATORS = {
    "vrla-100ah": ("joint-ekf", "ekf-cv", "switched-observer", "unknown-input"),
    "lg-m50": ("sliding-mode", "output-identifier", "swapping-identifier"),
}
_ROWS = 50_000


def _microseconds_a_row(work: Callable[..., object], *arguments: object) -> str:
    started = time.process_time()
    work(*arguments)
    return f"{(time.process_time() - started) / _ROWS * 1e6:.2f}"


def tables() -> Iterator[Table]:
    lines = []
    for cell_name, names in _ESTIMATORS.items():
        cell = cell_like(cell_name)
        channels, rows = as_rows(noisy(simulate(cell, 0.5, pulses([-5, 0, 5, 0], 50, _ROWS - 1)), 0.001))
        samples = [tuple(row) for row in rows.tolist()]
        for name in names:
            replayed, live = (Bank([name], cell, channels, 0.6) for _ in range(2))
            lines.append(
                (name, _microseconds_a_row(replayed.run, rows), _microseconds_a_row(list, map(live.step, samples)))
            )
    yield Table("Cost in µs for each row", ("Estimator", "Replay", "Live"), lines)
