"""Feed recorded samples through the estimators that run live."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from labstation.cells.definition import Cell, load_cell
from labstation.core.clock import parse_speed
from labstation.core.errors import InputError, Location
from labstation.core.library import PathLike, Sources
from labstation.core.sample import STANDARD_CHANNELS, Floats
from labstation.estimators import registry
from labstation.estimators.bank import Bank
from labstation.recordings.hdf5_writer import writing
from labstation.recordings.journal import utc_now
from labstation.recordings.memory_store import MemoryStore
from labstation.recordings.recording import Recording, blocks, open_recording, store_of
from labstation.recordings.records import COUNTERS, Event, Store
from labstation.recordings.run_folder import RunFolder

Block = dict[str, Floats]
_FRAME_S = 0.1


def replay(
    file: PathLike | Recording,
    cell: PathLike,
    *,
    estimators: Sequence[str] | None = None,
    initial_soc: float | None = None,
    speed: float | str | None = None,
    out: PathLike | None = None,
    on_block: Callable[[Block], None] | None = None,
) -> Recording:
    """The file's samples with new estimates: saved at `out`, or else held in memory.

    `on_block` is given the columns of each block of rows as it is done.
    """
    registry.check_soc(initial_soc)
    multiple, sources = parse_speed(speed), Sources()
    the_cell = load_cell(cell, sources)
    if out is not None:
        RunFolder(Path(out)).refuse_if_taken()
    store = store_of(file)
    columns = [name for name in store.columns() if "/" not in name]
    others = (name for name in columns if name not in (*STANDARD_CHANNELS, *COUNTERS))
    channels = (*(name if name in columns else "" for name in STANDARD_CHANNELS), *others)
    soc = _first_guess(store, the_cell, Location(str(file))) if initial_soc is None else initial_soc
    bank = Bank(registry.choose(estimators, the_cell), the_cell, channels, soc)

    attributes = {"status": "completed", "start_utc": utc_now()} | store.attributes()
    attributes |= {"cell": the_cell.name, "initial_soc": soc, "replay_of": str(file)}
    if attributes["status"] == "running":
        attributes["status"] = "interrupted"
    setup = store.setup() | {"cell": sources.read("cell", cell).text}
    result = MemoryStore({}, attributes, store.steps(), store.events(), setup, store.results())

    def estimated() -> Iterator[Block]:
        for block in _paced(blocks(store, columns), multiple):
            missing = np.full_like(block["time_s"], np.nan)
            outputs = bank.run(np.column_stack([block.get(name, missing) for name in channels]))
            result.event_records += [Event(block["time_s"][-1], "estimator", text, utc_now()) for text in bank.failures]
            bank.failures.clear()
            block |= dict(zip(bank.columns, outputs.T, strict=True))
            if on_block:
                on_block(block)
            yield block

    if out is None:
        parts = list(estimated())
        result.table = {
            name: np.concatenate([part[name] for part in parts] or [np.empty(0)]) for name in (*columns, *bank.columns)
        }
        return Recording(result)
    with writing(Path(out), [*columns, *bank.columns]) as writer:
        for block in estimated():
            writer.append(block)
        writer.describe(result)
    return open_recording(out)


def _first_guess(store: Store, cell: Cell, where: Location) -> float:
    attributes = store.attributes()
    if attributes.get("cell") == cell.name and "initial_soc" in attributes:
        return float(attributes["initial_soc"])
    for block in blocks(store, ["voltage_v", "current_a"], 1024):
        for voltage_v, current_a in zip(block["voltage_v"], block["current_a"], strict=True):
            if math.isfinite(voltage_v + current_a):
                return registry.first_guess(cell, voltage_v, current_a)
    raise InputError("it has no sample with both voltage and current", "Check its columns.", where)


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
