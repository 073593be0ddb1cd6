"""Build an HDF5 recording under another name, and rename it into place when it is whole."""

import json
import os
import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import get_type_hints

import h5py
import numpy as np
from numpy.typing import DTypeLike

from labstation.core.errors import Location, StorageError
from labstation.core.sample import Floats, unit_of
from labstation.core.version import VERSION
from labstation.recordings.durable import refuse_if_taken, sync_folder
from labstation.recordings.records import FORMAT_VERSION, Event, Results, StepRecord, Store, declared_units, pages

BLOCK_ROWS = 65_536
_CHUNK_ROWS = 8192
_TYPES = {int: np.int64, float: np.float64, str: h5py.string_dtype()}


def dataset_path(column: str) -> str:
    return f"estimates/{column}" if "/" in column else f"samples/{column}"


class Hdf5Writer:
    def __init__(self, file: h5py.File, columns: Sequence[str]) -> None:
        self._file = file
        for group in ("samples", "estimates", "steps", "events", "setup", "results"):
            file.create_group(group, track_order=True)
        self._columns = {
            name: self._column(dataset_path(name), np.int64 if name in ("step", "cycle") else np.float64)
            for name in columns
        }

    def _column(self, path: str, dtype: DTypeLike) -> h5py.Dataset:
        filters = {} if dtype is _TYPES[str] else {"compression": "gzip", "compression_opts": 1, "shuffle": True}
        chunk = _CHUNK_ROWS if filters else 256
        if path.rpartition("/")[0] not in self._file:
            self._file.create_group(path.rpartition("/")[0], track_order=True)
        dataset = self._file.create_dataset(path, (0,), dtype, maxshape=(None,), chunks=(chunk,), **filters)
        if filters:
            dataset.attrs["units"] = unit_of(path.rpartition("/")[2])
        return dataset

    def append(self, block: Mapping[str, Floats]) -> None:
        for name, dataset in self._columns.items():
            _extend(dataset, block[name])

    def describe(self, store: Store) -> None:
        """Copy all but the samples from a store."""
        stamped = store.attributes() | {"format_version": FORMAT_VERSION, "software_version": VERSION}
        self._file.attrs.update({name: _storable(value) for name, value in stamped.items()})
        for name, unit in declared_units(store).items():
            if name in self._columns:
                self._columns[name].attrs["units"] = unit
        self._table("steps", StepRecord, pages(store.steps))
        self._table("events", Event, pages(store.events))
        setup = store.setup() | ({"checkpoint": json.dumps(saved)} if (saved := store.checkpoint()) else {})
        self._tree(self._file["setup"], setup)
        self.add_results(store.results())

    def add_results(self, results: Results) -> None:
        self._tree(self._file["results"], results)

    def _table(self, group: str, kind: type, blocks: Iterable[Sequence[StepRecord | Event]]) -> None:
        columns = [self._column(f"{group}/{name}", _TYPES[hint]) for name, hint in get_type_hints(kind).items()]
        for block in blocks:
            for dataset, values in zip(columns, zip(*block, strict=True), strict=True):
                _extend(dataset, [_storable(value) for value in values])

    def _tree(self, group: h5py.Group, tree: Mapping[str, object]) -> None:
        for name, value in tree.items():
            if isinstance(value, Mapping):
                self._tree(group.create_group(name, track_order=True), value)
            elif isinstance(value, str):
                group[name] = _storable(value)
            elif (array := np.asarray(value)).dtype.kind in "OU":
                group.create_dataset(name, data=[_storable(str(item)) for item in array], dtype=_TYPES[str])
            else:
                group.create_dataset(name, data=array).attrs["units"] = unit_of(name)


def _storable(value: object) -> object:
    """HDF5 text can hold neither NUL nor half of a surrogate pair."""
    return value.replace("\0", " ").encode(errors="replace").decode() if isinstance(value, str) else value


def _extend(dataset: h5py.Dataset, values: Floats | Sequence[object]) -> None:
    length = len(dataset)
    dataset.resize((length + len(values),))
    dataset[length:] = values


@contextmanager
def writing(path: Path, columns: Sequence[str], scratch: Path | None = None) -> Iterator[Hdf5Writer]:
    # Each column has a cache of its own, megabytes by default, and nothing here is read back.
    cache_bytes = 2 * 8 * _CHUNK_ROWS
    with drafting(path, scratch) as draft, h5py.File(draft, "w-", locking=False, rdcc_nbytes=cache_bytes) as file:
        yield Hdf5Writer(file, columns)


@contextmanager
def drafting(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Nothing appears at `path` unless the block ends well. `scratch` is a folder on the same disk."""
    draft = (scratch or path.parent) / f".{uuid.uuid4().hex}.draft"
    try:
        draft.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        publish(draft, path)
    except OSError as error:
        cause = f"it cannot be written ({os.strerror(error.errno) if error.errno else error})"
        raise StorageError(cause, "Check the folder, the disk and its free space.", Location(str(path))) from None
    finally:
        if os.path.exists(draft):
            draft.unlink()


def publish(draft: Path, path: Path) -> None:
    """Give a finished file its name, durably and never over another file."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    try:
        os.link(draft, path)
    except OSError:
        # FAT and some network shares have no links.
        refuse_if_taken(path)
        draft.rename(path)
    sync_folder(path.parent)


def write_store(store: Store, path: Path, scratch: Path | None = None, results: Results | None = None) -> None:
    columns = store.columns()
    with writing(path, columns, scratch) as writer:
        for start in range(0, store.row_count(), BLOCK_ROWS):
            writer.append(store.read(columns, start, start + BLOCK_ROWS))
        writer.describe(store)
        writer.add_results(results or {})
