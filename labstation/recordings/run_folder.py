"""The folder `RUN.h5.journal`, which stands in for `RUN.h5` until the run has ended."""

from __future__ import annotations

import os
import shutil
import sys
import time
from pathlib import Path

from filelock import FileLock, Timeout

from labstation.core.errors import InputError, Location

SUFFIX = ".journal"


class RunFolder:
    def __init__(self, recording: Path) -> None:
        self.recording = Path(os.path.abspath(recording).removesuffix(SUFFIX))
        self.path = Path(f"{self.recording}{SUFFIX}")
        self.database = self.path / "journal.sqlite"
        self.mailbox = self.path / "mailbox"
        self._lock = FileLock(self.path / "lock", thread_local=False)

    def refuse_if_taken(self) -> None:
        where = Location(str(self.recording))
        if os.path.lexists(self.recording):
            raise InputError("it already exists, and a recording is never overwritten", "Choose another name.", where)
        if os.path.lexists(self.path):
            raise InputError("a run of that name is going or was interrupted", "Choose another name.", where)

    def create(self) -> None:
        """Claim the name. Making a folder is atomic, so two runs cannot both succeed."""
        self.refuse_if_taken()
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.mkdir()
            self.mailbox.mkdir(mode=0o700)
        except OSError as error:
            cause = f"it cannot be written ({error.strerror})"
            raise InputError(cause, "Choose another folder or name.", Location(str(self.recording))) from None
        self.acquire()

    def acquire(self) -> None:
        """Become the only writer. The system lets go of the lock if the process dies."""
        try:
            self._lock.acquire(timeout=2)
        except Timeout:
            raise InputError("the run is still going", "Stop it first.", Location(str(self.recording))) from None

    def release(self) -> None:
        self._lock.release()

    def is_running(self) -> bool:
        if self._lock.is_locked:
            return True
        # Taking the lock would make the folder anew if the run has just removed it.
        if not self.database.exists():
            return False
        try:
            with open(self._lock.lock_file, "rb") as file:
                return _is_locked(file.fileno())
        except FileNotFoundError:
            return False
        except OSError:
            return True

    def remove(self) -> None:
        self.release()
        # Windows refuses to delete a file while a reader has it open, which is never for long.
        for _ in range(40):
            shutil.rmtree(self.path, ignore_errors=True)
            if not self.path.exists():
                return
            time.sleep(0.05)


def _is_locked(descriptor: int) -> bool:
    """Try the lock that `filelock` takes, without creating or changing anything."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBRLCK, 1)
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError:
        return True
    return False
