"""Make files and their names outlast a power cut."""

import json
import os
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

from labstation.core.errors import InputError, Location


def refuse_if_taken(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError("it already exists, and is never overwritten", "Choose another name.", Location(str(path)))


def sync_folder(folder: Path) -> None:
    """Windows journals names by itself, and some file systems refuse the call."""
    if sys.platform != "win32":
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)


def replace_file(path: Path, content: bytes) -> None:
    """A reader, or a power cut, finds either the old content or the new."""
    draft = path.with_name(f".{uuid.uuid4().hex}.draft")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        # Windows refuses while a reader has the old file open, which is seldom for long.
        for _ in range(20):
            with suppress(PermissionError):
                draft.replace(path)
                break
            time.sleep(0.05)
        else:
            draft.replace(path)
        sync_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def replace_json(path: Path, data: object) -> None:
    replace_file(path, json.dumps(data, indent=1).encode())
