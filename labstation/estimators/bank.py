"""Run several estimators side by side, so that the failure of one touches nothing else."""

import math
import queue
import struct
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from labstation.cells.definition import Cell
from labstation.core.sample import Floats
from labstation.estimators import registry
from labstation.estimators.interface import CURRENT, LAST_CURRENT, OWN_STATE, STARTED, VOLTAGE, Estimator

_HUNG_S, _SLOW_S, _SLOW_IN_A_ROW = 0.25, 0.02, 3
_TRIAL_A = 2.0**-30
"""As good as no current, yet to be recognised in a state."""


class _Member(NamedTuple):
    name: str
    estimator: Estimator
    update: Callable[[Floats, Floats], None]
    columns: slice
    out: Floats


class Bank:
    def __init__(self, names: Sequence[str], cell: Cell, channels: tuple[str, ...], soc: float) -> None:
        """Builds each estimator and compiles it, so that the first tick is as quick as the rest."""
        estimators = {name: registry.create(name, cell, channels, soc) for name in names}
        self.columns = tuple(f"{name}/{q}" for name, estimator in estimators.items() for q in estimator.quantities)
        self.failures: list[str] = []
        """Why estimators were dropped. The caller empties it."""
        self.lost: set[str] = set()
        """Their columns."""
        self._row = np.zeros((1, len(channels)))
        self._fill_row = partial(struct.Struct(f"{len(channels)}d").pack_into, self._row.data.cast("B"), 0)
        self._outputs = np.full(len(self.columns), np.nan)
        self._members: list[_Member] = []
        start = 0
        for name, estimator in estimators.items():
            columns = slice(start, start := start + len(estimator.quantities))
            own = estimator
            if cell.series_resistor and not getattr(estimator, "reads_across_resistor", False):
                estimator = _InsideResistor(estimator, cell.series_resistor)
            update = estimator.update if registry.is_built_in(name) else _Leash(estimator)
            member = _Member(name, estimator, update, columns, self._outputs[columns].reshape(1, -1))
            self._members.append(member)
            self._warm(member, own, (cell.full_v + cell.empty_v) / 2)

    def _warm(self, member: _Member, own: Estimator, voltage_v: float) -> None:
        self._row[0, 1:4] = _TRIAL_A, voltage_v, 25.0
        try:
            saved = member.estimator.state.copy()
            member.estimator.update(self._row, member.out.copy())
            if getattr(own, "uses_interval", False) is None:
                state = own.state.ravel()
                is_marked = state.size >= OWN_STATE and state[STARTED] == 1 != saved.flat[STARTED]
                own.uses_interval = bool(is_marked and abs(state[LAST_CURRENT]) == _TRIAL_A)
            member.estimator.state[:] = saved
        except Exception as error:
            self._drop(member, repr(error))

    def step(self, values: tuple[float, ...]) -> list[float]:
        """Feed one live sample."""
        self._fill_row(*values)
        for member in self._members:
            try:
                member.update(self._row, member.out)
            except Exception as error:
                self._drop(member, repr(error))
        outputs: list[float] = self._outputs.tolist()
        return outputs

    def run(self, rows: Floats) -> Floats:
        """Feed many rows at once."""
        rows = np.ascontiguousarray(rows, dtype=np.float64)
        outputs = np.full((len(rows), len(self.columns)), np.nan)
        for member in self._members:
            out = np.full((len(rows), member.out.size), np.nan)
            try:
                member.estimator.update(rows, out)
                outputs[:, member.columns] = out
            except Exception as error:
                self._drop(member, repr(error))
        self.drop_diverged()
        return outputs

    def drop_diverged(self) -> None:
        for member in self._members:
            if not np.isfinite(member.estimator.state).all():
                self._drop(member, "its state is no longer finite")

    def _drop(self, member: _Member, reason: str) -> None:
        self._members = [other for other in self._members if other is not member]
        member.out[:] = math.nan
        self.lost.update(self.columns[member.columns])
        self.failures.append(f"the estimator {member.name} was dropped: {reason}")

    def save(self) -> dict[str, list[float]]:
        return {member.name: member.estimator.state.tolist() for member in self._members}

    def restore(self, saved: Mapping[str, Sequence[float]]) -> None:
        """Carry on after an interruption, during which no current flowed."""
        for member in self._members:
            if len(saved.get(member.name, ())) == member.estimator.state.size:
                member.estimator.state[:] = saved[member.name]
                member.estimator.skip_gap()
            else:
                self._drop(member, "its state was not saved")


class _InsideResistor(Estimator):
    """Shows an estimator the voltage of the cell alone."""

    def __init__(self, estimator: Estimator, resistor_ohm: float) -> None:
        self._estimator, self._resistor_ohm = estimator, resistor_ohm
        self.quantities = estimator.quantities

    @property
    def state(self) -> Floats:  # type: ignore[override]
        return self._estimator.state

    def update(self, rows: Floats, out: Floats) -> None:
        inside = rows.copy()
        inside[:, VOLTAGE] -= self._resistor_ohm * rows[:, CURRENT]
        self._estimator.update(inside, out)

    def skip_gap(self) -> None:
        self._estimator.skip_gap()


class _Leash:
    """Runs someone else's estimator on a thread of its own, which the tick can walk away from."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._slow = 0

    def __call__(self, rows: Floats, out: Floats) -> None:
        outcome: queue.SimpleQueue[Exception | None] = queue.SimpleQueue()
        own_rows, own_out = rows.copy(), out.copy()

        def work() -> None:
            try:
                self._estimator.update(own_rows, own_out)
                outcome.put(None)
            except Exception as error:
                outcome.put(error)

        started = time.perf_counter()
        threading.Thread(target=work, daemon=True).start()
        try:
            error = outcome.get(timeout=_HUNG_S)
        except queue.Empty:
            raise TimeoutError(f"an update took over {_HUNG_S} s") from None
        if error:
            raise error
        self._slow = self._slow + 1 if time.perf_counter() - started > _SLOW_S else 0
        if self._slow >= _SLOW_IN_A_ROW:
            raise TimeoutError(f"its updates take over {_SLOW_S} s each")
        out[:] = own_out
