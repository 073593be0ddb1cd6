"""Write a recording, a cell or a protocol in the format that a file's name asks for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import chain
from pathlib import Path

from labstation.core.errors import InputError, Location, located, quoted
from labstation.core.library import PathLike
from labstation.recordings.cycles import cycle_table
from labstation.recordings.durable import refuse_if_taken
from labstation.recordings.exporters import samples, summaries
from labstation.recordings.exporters.samples import Progress
from labstation.recordings.hdf5.writer import drafting
from labstation.recordings.recording import Recording, store_of
from labstation.recordings.records import Column, Store

_TABLES: dict[str, Callable[[Store], Mapping[str, Column]]] = {
    ".steps.csv": summaries.steps_table,
    ".cycles.csv": cycle_table,
    ".events.csv": summaries.events_table,
}
_FOR_PYBAMM = (".py", ".txt")
_ENDINGS = (".bdf.csv", ".bdf", *_TABLES, ".csv", ".parquet", ".xlsx", ".mat", *_FOR_PYBAMM)


def export(
    source: PathLike | Recording,
    out: PathLike,
    *,
    cell: PathLike | None = None,
    parameters: Mapping[str, object] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Path:
    """Write `source` in the format that the name `out` ends in. An existing file is never overwritten.

    `source` is a recording, finished or live, or a cycler's file. For PyBaMM (`.py`) it may also be a
    cell, or a protocol with its `cell` and `parameters`.
    """
    export_file(source, Path(out), cell, parameters or {}, on_progress or (lambda share: None))
    return Path(out)


def export_file(
    source: PathLike | Recording, out: Path, cell: PathLike | None, parameters: Mapping[str, object], progress: Progress
) -> list[str]:
    """Returns what the user should know about the result."""
    name = out.name.lower()
    ending = next((ending for ending in _ENDINGS if name.removesuffix(".gz").endswith(ending)), "")
    compressed = name.endswith(".gz")
    if not ending or (compressed and not ending.endswith((".csv", ".bdf"))):
        cause = f"the name {quoted(out.name)} does not say what format to write"
        raise InputError(cause, f"End it in one of {', '.join(_ENDINGS)}.")
    refuse_if_taken(out)
    if ending in _FOR_PYBAMM:
        from labstation.operations.pybamm_export import for_pybamm

        text, notes = for_pybamm(source, cell, parameters, only_steps=ending == ".txt")
        with drafting(out) as draft:
            draft.write_text(text, encoding="utf-8", errors="replace")
        return notes
    if cell is not None or parameters:
        raise InputError("a cell and parameters are only for PyBaMM", "Leave them out, or end the name in .py.")
    store = store_of(source)
    notes = ["The run is still going, so this holds it up to now."] * (store.attributes().get("status") == "running")
    with located(Location(str(source.path if isinstance(source, Recording) else source))), drafting(out) as draft:
        return notes + _write(store, draft, ending, compressed, progress)


def _write(store: Store, path: Path, ending: str, compressed: bool, progress: Progress) -> list[str]:
    if ending == ".xlsx":
        from labstation.recordings.exporters.excel import write_excel

        return write_excel(store, path, progress)
    if ending == ".mat":
        from labstation.recordings.exporters.matlab import write_matlab

        write_matlab(store, path, progress)
    elif ending == ".parquet":
        samples.write_parquet(samples.bdf_blocks(store, progress), path)
    elif ending in _TABLES:
        table = _TABLES[ending](store)
        samples.write_csv([table], path, compressed, chain(table, *table.values()))
    elif ending == ".csv":
        notes = (event.message for event in store.events() if event.kind == "note")
        samples.write_csv(samples.plain_blocks(store, progress), path, compressed, chain(store.columns(), notes))
    else:
        samples.write_csv(samples.bdf_blocks(store, progress), path, compressed)
    return []
