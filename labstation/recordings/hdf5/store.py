"""Read a finished recording."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar, cast

import h5py
import numpy as np

from labstation.core.errors import InputError, Location
from labstation.core.sample import Floats
from labstation.recordings.hdf5.writer import dataset_path
from labstation.recordings.records import FORMAT_VERSION, Attributes, Event, Results, StepRecord

Row = TypeVar("Row", StepRecord, Event)


class Hdf5Store:
    def __init__(self, path: Path) -> None:
        self._path = path
        where = Location(str(path))
        with self._open() as file:
            version = file.attrs.get("format_version")
            if not isinstance(version, int | np.integer) or not len(file.get("samples", ())):
                raise InputError("this HDF5 file is not a labstation recording", "Export its samples as CSV.", where)
        if version > FORMAT_VERSION:
            raise InputError(
                f"it has format version {version}, which is newer than this program", "Upgrade labstation.", where
            )

    @contextmanager
    def _open(self) -> Iterator[h5py.File]:
        try:
            with _opened(self._path) as file:
                yield file
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(
                f"it is damaged or unreadable ({error})", "Copy it again from its source.", Location(str(self._path))
            ) from None

    def attributes(self) -> Attributes:
        with self._open() as file:
            return cast(Attributes, {name: _plain(value) for name, value in file.attrs.items()})

    def columns(self) -> list[str]:
        with self._open() as file:
            estimates = file.get("estimates", {})
            return [*file["samples"], *(f"{name}/{quantity}" for name in estimates for quantity in estimates[name])]

    def row_count(self) -> int:
        with self._open() as file:
            return len(next(iter(file["samples"].values())))

    def read(self, columns: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        with self._open() as file:
            return {name: file[dataset_path(name)][start:stop].astype(np.float64, copy=False) for name in columns}

    def _rows(self, group: str, kind: type[Row], start: int, most: int) -> list[Row]:
        rows = slice(start, None if most < 0 else start + most)
        with self._open() as file:
            columns = [_readable(file[group][name])[rows].tolist() for name in kind._fields]
        return [kind(*row) for row in zip(*columns, strict=True)]

    def steps(self, start: int = 0, most: int = -1) -> list[StepRecord]:
        return self._rows("steps", StepRecord, start, most)

    def events(self, start: int = 0, most: int = -1) -> list[Event]:
        return self._rows("events", Event, start, most)

    def setup(self) -> dict[str, str]:
        with self._open() as file:
            return {name: item.asstr()[()] for name, item in file["setup"].items() if name != "checkpoint"}

    def checkpoint(self) -> dict[str, object]:
        with self._open() as file:
            return dict(json.loads(file["setup/checkpoint"].asstr()[()])) if "setup/checkpoint" in file else {}

    def results(self) -> Results:
        with self._open() as file:
            return {name: _tree(group) for name, group in file["results"].items()}


def _opened(path: Path) -> h5py.File:
    """HDF5 opens a file a second time in one process only with the locking that it was first opened with."""
    for locking in (False, None, True):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    return h5py.File(path, "r", locking="best-effort")


def _tree(group: h5py.Group) -> dict[str, object]:
    return {
        name: _tree(item) if isinstance(item, h5py.Group) else _plain(_readable(item)[()])
        for name, item in group.items()
    }


def _readable(dataset: h5py.Dataset) -> h5py.Dataset:
    return dataset.asstr() if h5py.check_string_dtype(dataset.dtype) else dataset


def _plain(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value
