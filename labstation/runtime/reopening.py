"""Turn a finished recording back into a journal, so that its run can carry on."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from labstation.core.errors import InputError
from labstation.recordings.durable import sync_folder
from labstation.recordings.hdf5.store import Hdf5Store
from labstation.recordings.journal import writer as journal
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.writer import Batch
from labstation.recordings.records import Results, blocks, pages

_ROWS = 8192


def reopen(folder: RunFolder, layout: Sequence[str]) -> None:
    """The file is only read and moved: it stays in the folder until the next one has been published.

    While file and journal both exist the file counts, so a kill at any point here loses nothing.
    """
    store = Hdf5Store(folder.recording)
    folder.empty()
    journal.create(folder.database, layout, _batches(store, layout))
    written = _files_of_results(store, folder.recording)
    try:
        folder.recording.rename(folder.path / "before-resume.h5")
    except OSError as error:
        folder.empty()
        cause = f"it cannot be moved ({error.strerror})"
        raise InputError(cause, "Close the programs that have it open.", folder.where) from None
    sync_folder(folder.path.parent)
    for path in written:
        with suppress(OSError):
            path.rename(folder.path / f"before-resume{''.join(path.suffixes[-2:])}")


def _batches(store: Hdf5Store, layout: Sequence[str]) -> Iterator[Batch]:
    yield Batch(meta={"attributes": store.attributes(), "setup": store.setup(), "checkpoint": store.checkpoint()})
    for block in blocks(store, [name for name in layout if name], _ROWS):
        padding = np.full(len(block["time_s"]), np.nan)
        yield Batch(bytearray(np.column_stack([block.get(name, padding) for name in layout]).astype("<f8").tobytes()))
    yield from (Batch(steps=steps) for steps in pages(store.steps))
    yield from (Batch(events=events) for events in pages(store.events))


def _files_of_results(store: Hdf5Store, recording: Path) -> list[Path]:
    """What analyses wrote from the partial run, and nobody has edited, must make way for that of the whole."""
    unedited = []
    for path, text in result_files(store.results(), recording).items():
        with suppress(OSError, ValueError):
            if path.read_text(encoding="utf-8") == text:
                unedited.append(path)
    return unedited


def result_files(results: Results, recording: Path) -> dict[Path, str]:
    """The files beside a recording that its analyses wrote, with their text as it was written."""
    found = {}
    for result in results.values():
        for name, value in result.items():
            if isinstance(value, str) and "\n" in value and (path := recording.with_suffix(f".{name}")).is_file():
                found[path] = value
    return found
