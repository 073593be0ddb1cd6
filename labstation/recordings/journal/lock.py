"""A lock that the system lets go of when its holder dies, and that others can look at without taking.

`filelock` would make a removed folder anew, and cannot say whether another process holds a lock.
"""

import os
import sys
import time
from pathlib import Path

_NAP_S = 0.02


class HeldLock:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._descriptor: int | None = None

    @property
    def is_mine(self) -> bool:
        return self._descriptor is not None

    def take(self, patience_s: float = 0.0) -> bool:
        """Raises `FileNotFoundError` if the folder is gone."""
        deadline = time.monotonic() + patience_s
        while self._descriptor is None:
            descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o600)
            # The last holder may have removed the file between these two calls.
            if _lock(descriptor, exclusive=True) and os.fstat(descriptor).st_nlink:
                self._descriptor = descriptor
                break
            os.close(descriptor)
            if time.monotonic() >= deadline:
                return False
            time.sleep(_NAP_S)
        return True

    def release(self) -> None:
        if self._descriptor is not None:
            descriptor, self._descriptor = self._descriptor, None
            _unlock(descriptor)

    def is_held(self) -> bool:
        if self.is_mine:
            return True
        try:
            descriptor = os.open(self.path, os.O_RDONLY)
        except (FileNotFoundError, NotADirectoryError):
            return False
        except OSError:
            return os.path.lexists(self.path)
        # Windows has no shared lock, so two lookers can see each other; a holder is still there a moment later.
        for _ in range(3 if sys.platform == "win32" else 1):
            if _lock(descriptor, exclusive=False):
                _unlock(descriptor)
                return False
            time.sleep(0.001)
        os.close(descriptor)
        return True


def _lock(descriptor: int, exclusive: bool) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, (fcntl.LOCK_EX if exclusive else fcntl.LOCK_SH) | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True


def _unlock(descriptor: int) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_UN)
    finally:
        os.close(descriptor)
