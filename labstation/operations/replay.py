"""Feed recorded samples through the estimators that run live, and score them."""

from __future__ import annotations

import json
import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, overload

import numpy as np

from labstation.analysis.comparison import Comparison
from labstation.analysis.decimation import time_span
from labstation.analysis.result import Result
from labstation.cells.definition import Cell, load_cell
from labstation.core.channels import COUNTERS
from labstation.core.clock import parse_speed
from labstation.core.errors import InputError, LabstationError, Location, located
from labstation.core.library import PathLike, Sources
from labstation.core.sample import STANDARD_CHANNELS, Floats
from labstation.estimators import registry
from labstation.estimators.bank import Bank
from labstation.estimators.interface import CURRENT, TIME, VOLTAGE
from labstation.recordings.hdf5.writer import writing
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.writer import utc_now
from labstation.recordings.memory_store import MemoryStore
from labstation.recordings.recording import Recording, open_recording, store_of
from labstation.recordings.records import Attributes, Event, Store, blocks
from labstation.recordings.segments import Log
from labstation.runtime import parallel

Block = dict[str, Floats]
_FRAME_S = 0.1
# Fewer files than this are done before a second process would have started.
_FILES_WORTH_A_POOL = 4


@overload
def replay(
    file: PathLike | Recording,
    cell: PathLike,
    *,
    estimators: Sequence[str] | None = ...,
    initial_soc: float | None = ...,
    true_soc: float | None = ...,
    speed: float | str | None = ...,
    out: PathLike | None = ...,
    on_block: Callable[[Block], None] | None = ...,
) -> Recording: ...


@overload
def replay(
    file: list[str] | list[Path],
    cell: PathLike,
    *,
    estimators: Sequence[str] | None = ...,
    initial_soc: float | None = ...,
    true_soc: float | None = ...,
    out: PathLike | None = ...,
    scheduler: str | None = ...,
) -> list[Recording | LabstationError]: ...


def replay(
    file: PathLike | Recording | list[str] | list[Path],
    cell: PathLike,
    *,
    estimators: Sequence[str] | None = None,
    initial_soc: float | None = None,
    true_soc: float | None = None,
    speed: float | str | None = None,
    out: PathLike | None = None,
    scheduler: str | None = None,
    on_block: Callable[[Block], None] | None = None,
) -> Recording | list[Recording | LabstationError]:
    """The file's samples with new estimates, and their scores in `results["comparison"]`.

    They are saved at `out`, or else held in memory. `true_soc` is the true SOC at the start, from
    which the reference is counted. `on_block` is given the columns of each block of rows when done.

    A list of files is spread over every core, or over the Dask cluster at `scheduler`. `out` is then
    a folder, and a file that fails has its error in its place.
    """
    replayer = Replayer.prepare(cell, estimators, initial_soc, true_soc, speed, keeps_samples=True)
    if isinstance(file, str | os.PathLike | Recording):
        return replayer.one(file, None if out is None else Path(out), on_block).recording()
    paths = [Path(path) for path in file]
    outcomes = replayer.many(paths, targets_in(out, paths), scheduler)
    return [outcome if isinstance(outcome, LabstationError) else outcome.recording() for outcome in outcomes]


def targets_in(folder: PathLike | None, files: Sequence[Path]) -> list[Path | None]:
    if folder is None:
        return [None] * len(files)
    if len({file.stem.lower() for file in files}) < len(files):
        raise InputError("two of the files have the same name", "Replay them into different folders.")
    return [Path(folder, f"{file.stem}.h5") for file in files]


class Replayed(NamedTuple):
    comparison: Result
    """Its flags name the estimators that were dropped."""
    store: MemoryStore
    path: Path | None

    def recording(self) -> Recording:
        return open_recording(self.path) if self.path else Recording(self.store)


@dataclass(frozen=True)
class Replayer:
    """What every file of a replay shares. It holds the cell's text, so another machine needs no copy."""

    cell: str
    sources: Sources
    estimators: tuple[str, ...]
    initial_soc: float | None
    true_soc: float | None
    speed: float
    keeps_samples: bool

    @classmethod
    def prepare(
        cls,
        cell: PathLike,
        estimators: Sequence[str] | None,
        initial_soc: float | None,
        true_soc: float | None,
        speed: float | str | None,
        keeps_samples: bool,
    ) -> Replayer:
        registry.check_soc(initial_soc)
        registry.check_soc(true_soc, "the true SOC")
        sources = Sources()
        names = registry.choose(estimators, load_cell(cell, sources))
        return cls(os.fspath(cell), sources, names, initial_soc, true_soc, parse_speed(speed), keeps_samples)

    def many(
        self, files: Sequence[Path], targets: Sequence[Path | None], scheduler: str | None
    ) -> Iterator[Replayed | LabstationError]:
        """In the order of the files."""
        jobs = [
            partial(self.one, file.absolute(), target and target.absolute())
            for file, target in zip(files, targets, strict=True)
        ]
        if scheduler:
            return parallel.on_cluster(jobs, scheduler)
        if len(jobs) >= _FILES_WORTH_A_POOL and self.speed == math.inf:
            return parallel.on_every_core(jobs)
        return (parallel.attempt(job) for job in jobs)

    def one(
        self, file: PathLike | Recording, out: Path | None, on_block: Callable[[Block], None] | None = None
    ) -> Replayed:
        if out is not None:
            RunFolder(out).refuse_if_taken()
        store, cell = store_of(file), load_cell(self.cell, self.sources)
        origin = str(file.path if isinstance(file, Recording) else file)
        columns = [name for name in store.columns() if "/" not in name]
        others = (name for name in columns if name not in (*STANDARD_CHANNELS, *COUNTERS))
        channels = (*(name if name in columns else "" for name in STANDARD_CHANNELS), *others)
        with located(Location(origin)):
            soc = _first_guess(store, cell, self.initial_soc)
            log = Log(store, "replay", may_rest=True)
        banks = {name: Bank([name], cell, channels, soc) for name in self.estimators}
        estimated = [column for bank in banks.values() for column in bank.columns]
        reference, truth_of = self._reference(store, cell)
        comparison = Comparison(self.estimators, *time_span(store), reference)
        spent_s = dict.fromkeys(banks, 0.0)
        result = self._description(store, {"cell": cell.name, "initial_soc": soc, "replay_of": origin})
        known_events = len(result.event_records)

        def run(keep: Callable[[Block], object]) -> Result:
            done, last_s = 0, math.nan
            for block in _paced(blocks(store, columns), self.speed):
                missing = np.full_like(block["time_s"], np.nan)
                rows = np.column_stack([block.get(name, missing) for name in channels])
                at, until_s, steady_a = log.bridges(done, done + len(rows))
                fed, is_real = _bridged(rows, last_s, at - done, until_s, steady_a)
                done, last_s = done + len(rows), rows[-1, TIME]
                for name, bank in banks.items():
                    began = time.perf_counter()
                    block |= dict(zip(bank.columns, bank.run(fed)[is_real].T, strict=True))
                    spent_s[name] += time.perf_counter() - began
                    while bank.failures:
                        result.event_records.append(Event(rows[-1, 0], "estimator", bank.failures.pop(), utc_now()))
                comparison.add(block, truth_of(block))
                if on_block:
                    on_block(block)
                keep(block)
            scores = comparison.result(spent_s)
            scores.flags = [event.message for event in result.event_records[known_events:]]
            result.result_trees["comparison"] = {**scores.values, **scores.columns}
            return scores

        if out is not None:
            with writing(out, [*columns, *estimated]) as writer:
                scores = run(writer.append)
                writer.describe(result)
            return Replayed(scores, MemoryStore({}), out)
        parts: list[Block] = []
        scores = run(parts.append if self.keeps_samples else len)
        result.table = {
            name: np.concatenate([part.pop(name) for part in parts] or [np.empty(0)]) for name in (*columns, *estimated)
        }
        return Replayed(scores, result, None)

    def _reference(self, store: Store, cell: Cell) -> tuple[str, Callable[[Block], Floats]]:
        """In words and as a function, what the estimates are scored against."""
        start, columns = self.true_soc, store.columns()
        if start is not None and "ah" in columns:
            first_ah, capacity_ah = float(np.nan_to_num(store.read(["ah"], 0, 1)["ah"][0])), cell.slow_capacity_ah
            words = f"counting from {start:.1%} with {capacity_ah:.4g} Ah"
            return words, lambda block: start + (block["ah"] - first_ah) / capacity_ah
        if "true_soc" in columns:
            return "the simulator's true SOC", lambda block: block["true_soc"]
        return "", lambda block: np.full_like(block["time_s"], np.nan)

    def _description(self, store: Store, changed: Attributes) -> MemoryStore:
        attributes = Attributes(status="completed", start_utc=utc_now()) | store.attributes() | changed
        if attributes["status"] == "running":
            attributes["status"] = "interrupted"
        setup = store.setup()
        sources = json.loads(setup.get("sources", "{}")) | self.sources.texts
        setup |= {"cell": self.sources.read("cell", self.cell).text, "sources": json.dumps(sources)}
        return MemoryStore({}, attributes, store.steps(), list(store.events()), setup, store.results())


def _first_guess(store: Store, cell: Cell, given: float | None) -> float:
    if {"voltage_v", "current_a"} <= set(store.columns()):
        attributes = store.attributes()
        if given is None and attributes.get("cell") == cell.name:
            given = attributes.get("initial_soc")
        for block in blocks(store, ["voltage_v", "current_a"], 1024):
            for voltage_v, current_a in zip(block["voltage_v"], block["current_a"], strict=True):
                if math.isfinite(voltage_v + current_a):
                    return registry.first_guess(cell, voltage_v, current_a) if given is None else float(given)
    raise InputError("it has no sample with both voltage and current", "Check its columns.")


def _bridged(
    rows: Floats, last_s: float, at: np.ndarray, until_s: Floats, steady_a: Floats
) -> tuple[Floats, slice | np.ndarray]:
    """With two rows, which have no voltage, at the ends of each steady current. Also says which rows are the file's."""
    if not len(at):
        return rows, slice(None)
    added = np.repeat(rows[at], 2, axis=0)
    added[0::2, TIME], added[1::2, TIME] = np.append(last_s, rows[:, TIME])[at], until_s
    added[:, CURRENT], added[:, VOLTAGE] = np.repeat(steady_a, 2), np.nan
    return np.insert(rows, np.repeat(at, 2), added, axis=0), np.insert(
        np.ones(len(rows), bool), np.repeat(at, 2), False
    )


def _paced(source: Iterator[Block], multiple: float) -> Iterator[Block]:
    """Hand out rows when their time has come."""
    if multiple == math.inf:
        yield from source
        return
    began, first_s = time.perf_counter(), None
    for block in source:
        time_s, start = block["time_s"], 0
        first_s = time_s[0] if first_s is None else first_s
        while start < len(time_s):
            time.sleep(_FRAME_S)
            stop = int(np.searchsorted(time_s, first_s + (time.perf_counter() - began) * multiple, "right"))
            if stop > start:
                yield {name: values[start:stop] for name, values in block.items()}
                start = stop
