"""One instrument, one run. The system releases these locks when their process dies."""

from __future__ import annotations

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs
from filelock import BaseFileLock, FileLock, Timeout

from labstation.core.errors import InputError


def lock_path(key: str, suffix: str) -> Path:
    """Outside the lab folder, because one user may have several of those and only one rack."""
    folder = Path(platformdirs.user_state_dir("labstation", appauthor=False)) / "locks"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        folder = Path(tempfile.gettempdir()) / f"labstation-locks-{Path.home().name}"
        folder.mkdir(mode=0o700, exist_ok=True)
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.{suffix}"


def lock_at(path: Path, patience_s: float = 0.0) -> BaseFileLock:
    return FileLock(path, timeout=patience_s, thread_local=False)


class InstrumentLock:
    """Making one takes it."""

    def __init__(self, key: str, label: str) -> None:
        self._lock, self._holder = lock_at(lock_path(key, "lock"), 0.2), lock_path(key, "pid")
        try:
            self._lock.acquire()
        except Timeout:
            holder = ""
            with suppress(OSError, ValueError):
                holder = f" (process {int(self._holder.read_text())})"
            raise InputError(
                f"{label} is in use by another run{holder}",
                "Wait for that to end, or stop it; see `labstation status`.",
            ) from None
        with suppress(OSError):
            self._holder.write_text(str(os.getpid()))

    def release(self) -> None:
        if self._lock.is_locked:
            with suppress(OSError):
                self._holder.unlink()
            self._lock.release()
