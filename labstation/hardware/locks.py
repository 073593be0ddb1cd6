"""One instrument, one run, whoever's it is. The system releases these locks when their process dies."""

import hashlib
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from labstation.core.errors import InputError, InstrumentError

VARIABLE = "LABSTATION_LOCKS"
_PATIENCE_S, _URGENT_PATIENCE_S = 10.0, 0.5
# One try at making a station safe takes less than this.
_SAFING_S, _NAP_S = 30.0, 0.02
_WHO_HAS_WHAT = "who has which instrument"


def _shared_folder() -> Path:
    if chosen := os.environ.get(VARIABLE):
        return Path(chosen)
    # Not the temporary folder, which may be each user's own.
    root = os.environ.get("PROGRAMDATA", "C:/ProgramData") if sys.platform == "win32" else "/var/tmp"
    return Path(root, "labstation-locks")


def _open_to_all_users(folder: Path) -> None:
    if sys.platform == "win32":
        grant = ["icacls", str(folder), "/grant", "*S-1-5-32-545:(OI)(CI)M"]
        subprocess.run(grant, capture_output=True, check=False, creationflags=subprocess.CREATE_NO_WINDOW)
    else:
        # Not sticky, since each user must be able to take and to clear away the locks that another has left.
        folder.chmod(0o777)


def lock_path(key: str, suffix: str) -> Path:
    """In one folder for the whole PC, because its users and their lab folders share the rack."""
    folder = _shared_folder()
    with suppress(OSError):
        folder.mkdir(parents=True)
        _open_to_all_users(folder)
    if folder.is_symlink() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        folder = Path(tempfile.gettempdir()) / f"labstation-locks-{Path.home().name}"
        folder.mkdir(mode=0o700, exist_ok=True)
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.{suffix}"


def lock_at(path: Path, patience_s: float = 0.0) -> BaseFileLock:
    return FileLock(path, timeout=patience_s, mode=0o666, thread_local=False)


@contextmanager
def deciding(key: str, patience_s: float = _PATIENCE_S) -> Iterator[None]:
    """Keep other runs from taking or reading tokens meanwhile."""
    try:
        with lock_at(lock_path(key, "deciding"), patience_s):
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
            except PermissionError:
                pass  # Another user's, where the folder's rights are narrower than it was made with.
    return texts


def take_instrument(key: str, label: str, is_shared: bool) -> Token:
    """Runs may have an instrument together only if each of them calls it shared."""
    with deciding(_WHO_HAS_WHAT):
        for kind in ("owner",) if is_shared else ("owner", "sharer"):
            if holders := live_tokens(key, kind):
                raise _in_use(label, holders[0])
        token = Token(key, "sharer" if is_shared else "owner", str(os.getpid()))
    # No new try at making it safe begins now, but one that is under way would switch this run off.
    deadline = time.monotonic() + _SAFING_S
    with ExitStack() as undone:
        undone.callback(token.release)
        while holders := _safing_it(key):
            if time.monotonic() > deadline:
                raise _in_use(label, holders[0])
            time.sleep(_NAP_S)
        undone.pop_all()
    return token


def _safing_it(key: str) -> list[str]:
    with deciding(_WHO_HAS_WHAT):
        return live_tokens(key, "safing")


def _in_use(label: str, pid: str) -> InputError:
    remedy = "Wait for that to end, or stop it; see `labstation status`."
    return InputError(f"{label} is in use by another run (process {pid})", remedy)


def _owners(key: str, dead_pid: int) -> list[str]:
    return [pid for pid in live_tokens(key, "owner") if pid != str(dead_pid)]


def is_owned(key: str, dead_pid: int = 0) -> bool:
    with suppress(OSError, InstrumentError), deciding(_WHO_HAS_WHAT, _URGENT_PATIENCE_S):
        return bool(_owners(key, dead_pid))
    return False


@contextmanager
def safing(keys: Collection[str], dead_pid: int = 0) -> Iterator[None]:
    """Have instruments for one try at making them safe, while any run that wants them waits.

    Raises `InputError` if a run other than `dead_pid` has one. Locks that do not work never keep an output on.
    """
    deadline = time.monotonic() + _PATIENCE_S
    with ExitStack() as held:
        with suppress(OSError, InstrumentError):
            while True:
                with deciding(_WHO_HAS_WHAT, _URGENT_PATIENCE_S):
                    for key in keys:
                        if owners := _owners(key, dead_pid):
                            raise _in_use(f"the instrument at {key}", owners[0])
                    # Two speakers at once would garble a serial line.
                    if time.monotonic() > deadline or not any(live_tokens(key, "safing") for key in keys):
                        for key in keys:
                            held.callback(Token(key, "safing", str(os.getpid())).release)
                        break
                time.sleep(_NAP_S)
        yield
