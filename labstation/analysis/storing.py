"""Keep a result in the recording that it came from."""

import io
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path

import h5py

from labstation.analysis.result import Result
from labstation.core.errors import InputError, Location, writing_to
from labstation.recordings.durable import sync_folder
from labstation.recordings.hdf5.writer import Hdf5Writer
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import is_hdf5


def require_finished(path: Path | None) -> Path:
    """The file that would hold the result."""
    if path is None:
        raise InputError("this recording is only in memory, so it cannot keep a result", "Export it as .h5 first.")
    folder = RunFolder(os.path.realpath(RunFolder(path).recording))
    if not folder.recording.exists():
        remedy = "Wait for its end, or finish it with 'labstation recover'."
        raise InputError("a run that is going or was interrupted cannot keep a result", remedy, folder.where)
    if not is_hdf5(folder.recording):
        remedy = "Make a recording of it with 'labstation import FILE --out RUN.h5', and analyse that."
        raise InputError("another cycler's file cannot keep a result", remedy, folder.where)
    if not os.access(folder.recording, os.W_OK):
        raise InputError("it is read-only, so it cannot keep a result", "Leave out --store.", Location(str(path)))
    return folder.recording


def store_result(path: Path, kind: str, result: Result, options: Mapping[str, object], cell: str | None) -> None:
    """It replaces any earlier result of its kind. An HDF5 file may not survive its writer, so a copy is changed."""
    texts = {suffix.strip("."): text for suffix, text in result.files.items()} | ({"cell_file": cell} if cell else {})
    tree = {**result.values, **result.columns, "flags": result.flags, **texts}
    tree["options"] = json.dumps(dict(options), default=str)
    folder = RunFolder(path)
    # The lock keeps out `resume` and a second writer. The name is fixed, so that a kill leaves no heap of drafts.
    draft = path.with_name(f".{path.name}.draft")
    with folder.kept(), writing_to(path), h5py.File(io.BytesIO(), "w") as fresh:
        require_finished(path)
        Hdf5Writer(fresh, []).add_results({kind: tree})
        try:
            draft.unlink(missing_ok=True)
            shutil.copy(path, draft)
            with h5py.File(draft, "r+", locking=False) as file:
                file["results"].pop(kind, None)
                fresh.copy(fresh["results"][kind], file["results"], kind)
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
            draft.replace(path)
            sync_folder(path.parent)
        finally:
            draft.unlink(missing_ok=True)
