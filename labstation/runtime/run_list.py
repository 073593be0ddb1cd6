"""Where this user's unfinished runs and campaigns are, so that any terminal or window can find them.

The list only points at them. Failing to keep it never affects a run.
"""

import getpass
import hashlib
import os
import platform
import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

from msgspec import Struct

from labstation.core.library import PathLike, user_root
from labstation.core.models import as_line, from_json


class Entry(Struct):
    path: str
    kind: Literal["run", "campaign"] = "run"
    last: dict[str, object] = {}
    """The status of an interrupted run whose file has been built, so that listing it need not load HDF5."""
    size: int = 0
    """Of that file."""


def state_folder() -> Path:
    """One for each user and PC, as a lab's folder may be shared."""
    user = str(os.getuid()) if hasattr(os, "getuid") else getpass.getuser()
    return user_root() / "state" / re.sub(r"[^\w.-]", "_", f"{platform.node()}-{user}")


def _file(path: PathLike) -> Path:
    return state_folder() / f"{hashlib.sha256(os.fsencode(path)).hexdigest()[:24]}.json"


def enter(entry: Entry) -> None:
    with suppress(OSError):
        state_folder().mkdir(0o700, parents=True, exist_ok=True)
        draft = _file(entry.path).with_suffix(f".{os.getpid()}")
        draft.write_bytes(as_line(entry))
        draft.replace(_file(entry.path))


def strike(path: PathLike) -> None:
    with suppress(OSError):
        _file(path).unlink()


def entries(kind: str) -> list[Entry]:
    found = []
    for file in state_folder().glob("*.json"):
        with suppress(OSError, ValueError):
            found.append(from_json(file.read_bytes(), Entry))
    return sorted((entry for entry in found if entry.kind == kind), key=lambda entry: entry.path)
