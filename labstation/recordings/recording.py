"""One way to read any recording: finished, live, interrupted or from another cycler."""

from __future__ import annotations

import os
import sqlite3
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from labstation.core.errors import InputError, Location
from labstation.core.text_files import open_bytes
from labstation.recordings import findings
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.store import JournalStore
from labstation.recordings.records import Attributes, Event, Results, StepRecord, Store

if TYPE_CHECKING:
    import pandas as pd

    from labstation.core.sample import Floats

Answer = TypeVar("Answer")
_HDF5_SIGNATURE = b"\x89HDF"


class FileStore:
    """The recording at a path: its journal for as long as there is one, and then its file."""

    def __init__(self, path: Path) -> None:
        self._folder = RunFolder(path)
        self._finished: Store | None = None
        self._ask(lambda store: store.columns())

    def _ask(self, question: Callable[[Store], Answer]) -> Answer:
        folder, path = self._folder, self._folder.recording
        if os.path.exists(folder.database) and not path.exists():
            self._finished = None  # A resumed run has taken its file back into the journal.
            try:
                return question(JournalStore(folder))
            except sqlite3.Error as error:
                if not path.exists():
                    raise InputError(
                        f"its journal cannot be read ({error})", "Try again.", Location(str(path))
                    ) from None
        if self._finished is None:
            self._finished = _open_file(path)
        return question(self._finished)

    def attributes(self) -> Attributes:
        return self._ask(lambda store: store.attributes())

    def columns(self) -> list[str]:
        return self._ask(lambda store: store.columns())

    def row_count(self) -> int:
        return self._ask(lambda store: store.row_count())

    def read(self, columns: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        return self._ask(lambda store: store.read(columns, start, stop))

    def steps(self, start: int = 0, most: int = -1) -> list[StepRecord]:
        return self._ask(lambda store: store.steps(start, most))

    def events(self, start: int = 0, most: int = -1) -> list[Event]:
        return self._ask(lambda store: store.events(start, most))

    def setup(self) -> dict[str, str]:
        return self._ask(lambda store: store.setup())

    def checkpoint(self) -> dict[str, object]:
        return self._ask(lambda store: store.checkpoint())

    def results(self) -> Results:
        return self._ask(lambda store: store.results())


def is_hdf5(path: Path) -> bool:
    with open_bytes(path) as file:
        return file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE


def _open_file(path: Path) -> Store:
    # These load numpy and h5py, which following a live run does not need.
    if is_hdf5(path):
        from labstation.recordings.hdf5.store import Hdf5Store

        return Hdf5Store(path)
    from labstation.recordings.importers.convert import import_store, log_warnings

    store = import_store(path)
    log_warnings(store, path)
    return store


class Recording:
    """A test's data. Each attribute is read afresh, so that of a live run is up to date."""

    def __init__(self, store: Store, path: Path | None = None) -> None:
        self._store = store
        self.path = path

    def __repr__(self) -> str:
        return f"<Recording {self.path or 'in memory'}: {self.status}, {self._store.row_count()} rows>"

    @property
    def status(self) -> str:
        """`running`, `completed`, `stopped`, `tripped`, `failed` or `interrupted`."""
        return self.attributes["status"]

    @property
    def attributes(self) -> Attributes:
        return self._store.attributes()

    @property
    def samples(self) -> pd.DataFrame:
        frame = self._frame([name for name in self._store.columns() if "/" not in name], self._store.row_count())
        return frame.astype({name: "int64" for name in ("step", "cycle") if name in frame})

    @property
    def estimates(self) -> dict[str, pd.DataFrame]:
        """A frame for each estimator, row for row with the samples."""
        by_estimator: dict[str, list[str]] = {}
        for column in self._store.columns():
            if "/" in column:
                by_estimator.setdefault(column.partition("/")[0], []).append(column)
        rows = self._store.row_count()
        return {name: self._frame(columns, rows) for name, columns in by_estimator.items()}

    @property
    def steps(self) -> pd.DataFrame:
        from labstation.recordings.exporters.summaries import steps_table

        return _as_frame(steps_table(self._store))

    @property
    def cycles(self) -> pd.DataFrame:
        """What passed each way in each cycle, with its capacity and efficiencies."""
        from labstation.recordings.cycles import cycle_table

        return _as_frame(cycle_table(self._store))

    @property
    def events(self) -> pd.DataFrame:
        return _as_frame(self._store.events(), list(Event._fields))

    @property
    def saved(self) -> pd.DataFrame:
        """Each value that the protocol saved, with its step and cycle."""
        return _as_frame(findings.saved_table(self._store))

    @property
    def verdict(self) -> str:
        """`pass`, `fail` or `undecided`, by what the protocol expects. Empty where it expects nothing."""
        return findings.verdict(self._store)

    @property
    def setup(self) -> dict[str, str]:
        """The text of the protocol, station and cell as run, and the instruments' identities."""
        return self._store.setup()

    @property
    def results(self) -> dict[str, Any]:
        return self._store.results()

    def _frame(self, columns: list[str], rows: int) -> pd.DataFrame:
        table = self._store.read(columns, 0, rows)
        return _as_frame({name.rpartition("/")[2]: values for name, values in table.items()})


def _as_frame(data: Sequence[object] | Mapping[str, object], columns: list[str] | None = None) -> pd.DataFrame:
    import pandas as pd  # A run that nobody reads from Python should not wait for pandas.

    return pd.DataFrame(data, columns=columns)


def store_of(source: Recording | str | os.PathLike[str]) -> Store:
    """What the project's own code reads from."""
    return source._store if isinstance(source, Recording) else FileStore(Path(source))


def open_recording(path: str | os.PathLike[str]) -> Recording:
    """Open a recording, finished or live, or a table from another cycler."""
    return Recording(FileStore(Path(path)), RunFolder(Path(path)).recording)
