"""One instrument, one run. The system releases these locks when their process dies."""

import hashlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs
from filelock import BaseFileLock, FileLock, Timeout

from labstation.core.errors import InputError, InstrumentError

_PATIENCE_S = 10.0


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


@contextmanager
def deciding(key: str) -> Iterator[None]:
    """Keep other runs from taking or reading tokens meanwhile."""
    try:
        with lock_at(lock_path(key, "deciding"), _PATIENCE_S):
            yield
    except Timeout:
        raise InstrumentError("another run is holding up the instrument locks", "Stop the run that hangs.") from None


class Token:
    """One of several locks of a kind, which says that its holder is alive, and `text`."""

    def __init__(self, key: str, kind: str, text: str = "") -> None:
        self.path = lock_path(key, f"{kind}_{text}_{uuid.uuid4().hex}")
        self._lock = lock_at(self.path)
        self._lock.acquire()

    def release(self) -> None:
        self._lock.release()
        with suppress(OSError):
            self.path.unlink()


def live_tokens(key: str, kind: str, own: Token | None = None) -> list[str]:
    """The text of each but `own`. Those of dead processes are cleared away, so call it while `deciding`."""
    stem, texts = lock_path(key, kind), []
    for path in stem.parent.glob(stem.name + "_*"):
        if own is None or path != own.path:
            try:
                with lock_at(path):
                    pass
                path.unlink(missing_ok=True)
            except Timeout:
                texts.append(path.name.split("_")[1])
    return texts


def take_instrument(key: str, label: str, is_shared: bool) -> Token:
    """Runs may have an instrument together only if each of them calls it shared."""
    with deciding("who has which instrument"):
        for kind in ("owner",) if is_shared else ("owner", "sharer"):
            if holders := live_tokens(key, kind):
                raise InputError(
                    f"{label} is in use by another run (process {holders[0]})",
                    "Wait for that to end, or stop it; see `labstation status`.",
                )
        return Token(key, "sharer" if is_shared else "owner", str(os.getpid()))
