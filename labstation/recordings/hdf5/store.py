"""Read a finished recording."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from labstation.core.errors import InputError, Location
from labstation.core.sample import Floats
from labstation.recordings.hdf5.writer import dataset_path
from labstation.recordings.records import FORMAT_VERSION, Event, StepRecord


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
            with h5py.File(self._path, "r", locking=False) as file:
                yield file
        except (OSError, KeyError, RuntimeError) as error:
            raise InputError(
                f"it is damaged or unreadable ({error})", "Copy it again from its source.", Location(str(self._path))
            ) from None

    def attributes(self) -> dict[str, Any]:
        with self._open() as file:
            return {
                name: value.item() if isinstance(value, np.generic) else value for name, value in file.attrs.items()
            }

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

    def _rows(self, group: str, fields: Sequence[str], start: int) -> list[tuple[Any, ...]]:
        with self._open() as file:
            columns = [_value(file[group][name], slice(start, None)).tolist() for name in fields]
        return list(zip(*columns, strict=True))

    def steps(self, start: int = 0) -> list[StepRecord]:
        return [StepRecord(*row) for row in self._rows("steps", StepRecord._fields, start)]

    def events(self, start: int = 0) -> list[Event]:
        return [Event(*row) for row in self._rows("events", Event._fields, start)]

    def setup(self) -> dict[str, str]:
        with self._open() as file:
            return {name: _value(item) for name, item in file["setup"].items() if name != "checkpoint"}

    def checkpoint(self) -> dict[str, Any]:
        with self._open() as file:
            return dict(json.loads(_value(file["setup/checkpoint"]))) if "setup/checkpoint" in file else {}

    def results(self) -> dict[str, Any]:
        with self._open() as file:
            return dict(_value(file["results"]))


def _value(item: Any, part: Any = ()) -> Any:
    if isinstance(item, h5py.Group):
        return {name: _value(child) for name, child in item.items()}
    value = item.asstr()[part] if h5py.check_string_dtype(item.dtype) else item[part]
    return value.item() if isinstance(value, np.generic) else value
