"""The folder `RUN.h5.journal`, which stands in for `RUN.h5` until the run has ended.

The run's process holds one lock. The other is the keeper's: the guardian holds it while it lives, and
`recover` and `resume` while they work, so that no two of them touch the folder at once.
"""

import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from labstation.core.errors import InputError, Location, writing_to
from labstation.recordings.durable import sync_folder
from labstation.recordings.journal.lock import HeldLock

SUFFIX = ".journal"
_PRIVATE = 0o700
# A process that was just killed, or has just published its file, holds its lock a moment longer.
_DYING_S = 2.0


class RunFolder:
    def __init__(self, recording: str | os.PathLike[str]) -> None:
        self.recording = Path(os.path.abspath(os.path.expanduser(recording)).removesuffix(SUFFIX))
        self.path = Path(f"{self.recording}{SUFFIX}")
        self.database = self.path / "journal.sqlite"
        self.mailbox = self.path / "mailbox"
        self.where = Location(str(self.recording))
        self.keeper = HeldLock(self.path / "keeper")
        self._lock = HeldLock(self.path / "lock")

    def refuse_if_taken(self) -> None:
        if os.path.lexists(self.recording):
            cause = "it already exists, and a recording is never overwritten"
            raise InputError(cause, "Choose another name.", self.where)
        if os.path.lexists(self.path):
            remedy = "Choose another name, or carry an interrupted run on with 'labstation resume'."
            raise InputError("a run of that name is going or was interrupted", remedy, self.where)

    def refuse_other_users(self) -> None:
        try:
            os.listdir(self.path)
        except PermissionError:
            cause = "this run belongs to another user"
            raise InputError(cause, "Log in as the user who started it.", self.where) from None
        except OSError:
            pass

    def create(self) -> None:
        """Claim the name. Making a folder is atomic, so two runs cannot both succeed."""
        self.refuse_if_taken()
        with writing_to(self.recording):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.mkdir(_PRIVATE)
            sync_folder(self.path.parent)
        self.acquire()

    def acquire(self) -> None:
        """Become the run's process, with an empty mailbox. The system lets go of the lock if the process dies."""
        with writing_to(self.recording):
            shutil.rmtree(self.mailbox, ignore_errors=True)
            self.mailbox.mkdir(_PRIVATE, exist_ok=True)
            if not self._lock.take(_DYING_S):
                raise self._still_going()

    def release(self) -> None:
        self._lock.release()
        self.keeper.release()

    def is_running(self) -> bool:
        return self._lock.is_held()

    @contextmanager
    def kept(self) -> Iterator[None]:
        """Have the folder of a run that is not going to oneself, after its guardian has finished."""
        self.refuse_other_users()
        deadline = time.monotonic() + _DYING_S
        while True:
            if not self.is_running():
                with writing_to(self.recording), suppress(FileNotFoundError):
                    self.path.mkdir(_PRIVATE, exist_ok=True)
                    if self.keeper.take(0.1) and not self.is_running():
                        break
                self.keeper.release()
                if not self.path.parent.is_dir():
                    raise InputError("there is no such recording", "Check the path.", self.where)
            elif time.monotonic() > deadline:
                raise self._still_going()
            time.sleep(0.02)
        try:
            yield
        finally:
            if not self.database.exists():
                self._remove_locks()
            self.keeper.release()

    def remove(self) -> None:
        self.empty()
        self._remove_locks()

    def empty(self) -> None:
        """Delete all but the locks. The database goes first, as without its log it would be a damaged one."""
        locks = (self._lock.path, self.keeper.path)
        # Windows refuses to delete a file while a reader has it open, which is never for long.
        for _ in range(40):
            with suppress(OSError):
                self.database.unlink(missing_ok=True)
                for item in self.path.iterdir():
                    if item.is_dir():
                        shutil.rmtree(item)
                    elif item not in locks:
                        item.unlink(missing_ok=True)
                return
            if not self.path.exists():
                return
            time.sleep(0.05)

    def _remove_locks(self) -> None:
        """Whoever was waiting for a lock keeps the folder: only an empty one is removed."""
        with suppress(OSError):
            self.mailbox.rmdir()
        for lock in (self._lock, self.keeper):
            with suppress(OSError):
                if lock.take():
                    # POSIX must delete a lock before letting go of it, and Windows can only after.
                    if os.name == "nt":
                        lock.release()
                    lock.path.unlink()
            lock.release()
        with suppress(OSError):
            self.path.rmdir()

    def _still_going(self) -> InputError:
        return InputError("the run is still going", "Stop it first.", self.where)
