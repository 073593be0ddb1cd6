"""Turn another cycler's file into a recording."""

from collections.abc import Mapping
from pathlib import Path

from labstation.core.channels import IMPEDANCE
from labstation.core.errors import InputError, Location
from labstation.core.library import PathLike
from labstation.recordings.cycles import lists_cycles
from labstation.recordings.hdf5.writer import writing
from labstation.recordings.importers.convert import Progress, import_store, log_warnings
from labstation.recordings.importers.options import ImportOptions
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import Recording, is_hdf5, open_recording
from labstation.recordings.records import Store, blocks, listed_columns

_READING = 0.7
"""The share of the work that comes before writing."""


def import_(
    file: PathLike,
    out: PathLike | None = None,
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    sign: str | None = None,
    time_zone: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    period: str | None = None,
    channel: str | int | None = None,
    on_progress: Progress | None = None,
) -> Recording:
    """Read a cycler's file, and save it at `out` if that is given. Its `events` say what was understood and assumed.

    The options are those of `labstation import`, as in `columns={"voltage": "U_cell"}, units={"current": "mA"}`.
    `on_progress` is given the share done; if it raises, the import stops and leaves nothing behind.
    """
    chosen = None if channel is None else str(channel)
    options = ImportOptions(columns or {}, units or {}, sign, time_zone, date_order, decimal, sheet, period, chosen)
    store = import_file(Path(file), None if out is None else Path(out), options, on_progress or (lambda share: None))
    log_warnings(store, Path(file))
    return Recording(store, Path(file)) if out is None else open_recording(out)


def import_file(file: Path, out: Path | None, options: ImportOptions, progress: Progress) -> Store:
    if is_hdf5(file):
        raise InputError(
            "it is an HDF5 file", "A recording needs no import; export any other as CSV.", Location(str(file))
        )
    if out is not None:
        RunFolder(out).refuse_if_taken()
    reading = 1.0 if out is None else _READING
    store = import_store(file, options, lambda share: progress(share * reading))
    _refuse_without_samples(store, file)
    if out is not None:
        with writing(out, store.columns()) as writer:
            rows = 0
            for block in blocks(store, store.columns()):
                writer.append(block)
                rows += len(next(iter(block.values())))
                progress(reading + (1 - reading) * rows / store.row_count())
            writer.describe(store)
    return store


def _is_summary(store: Store) -> bool:
    """A log whose time or current was not found has a counter too, but many rows a cycle."""
    numbers = store.read(["cycle"], 0, 100)["cycle"]
    return lists_cycles(store) and 2 * len(set(numbers.tolist())) > len(numbers)


def _refuse_without_samples(store: Store, file: Path) -> None:
    present = store.columns()
    missing = [name.partition("_")[0] for name in ("time_s", "voltage_v", "current_a") if name not in present]
    if not missing or set(IMPEDANCE) <= set(present) or ("cycle" in present and _is_summary(store)):
        return
    remedy = f"Name them by heading or position, like {' '.join(f'--column {role}=HEADING' for role in missing)}."
    if "time" in missing:
        remedy += ' If the rows are evenly spaced, --period "1 s" supplies the time.'
    if missing == ["current"]:
        remedy += " For a cell at rest, use --column current=0."
        remedy += " For one column each way, use --column charge_current=HEADING --column discharge_current=HEADING."
    wanted = " or ".join(filter(None, (", ".join(missing[:-1]), missing[-1])))
    cause = f"no column of {wanted} was found; it has {listed_columns(store)}"
    raise InputError(cause, remedy, Location(str(file)))
