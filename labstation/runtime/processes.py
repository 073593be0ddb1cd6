"""Start helper processes that outlive their parent, its terminal and its Ctrl-C."""

from __future__ import annotations

import os
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from labstation.runtime.run_list import state_folder

if TYPE_CHECKING:
    import psutil

_LARGEST_LOG_BYTES = 1_000_000
_DYING_S = 0.3


def log_path() -> Path:
    """Where processes without a terminal leave their complaints."""
    return state_folder() / "background.log"


def _open_log() -> IO[bytes]:
    with suppress(OSError):
        state_folder().mkdir(0o700, parents=True, exist_ok=True)
        path = log_path()
        with suppress(OSError):
            if path.stat().st_size > _LARGEST_LOG_BYTES:
                path.replace(path.with_suffix(".old"))
        return path.open("ab")
    return open(os.devnull, "wb")


def spawn(module: str, label: str = "") -> subprocess.Popen[bytes]:
    """Run a module of this package, with pipes to and from it. `label` only shows in lists of processes."""
    # The child finds modules exactly where this process does.
    paths = {"PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path if entry)}
    package_parent = os.path.dirname(os.path.dirname(os.path.dirname(os.path.abspath(__file__))))
    paths["PYTHONPATH"] += os.pathsep + package_parent
    command = [sys.executable, "-P", "-m", f"labstation.{module}", *([label] if label else [])]
    own_console = getattr(subprocess, "CREATE_NO_WINDOW", 0) | getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)

    def start(flags: int) -> subprocess.Popen[bytes]:
        pipe = subprocess.PIPE
        with _open_log() as log:
            return subprocess.Popen(
                command,
                stdin=pipe,
                stdout=pipe,
                stderr=log,
                env=os.environ | paths,
                start_new_session=True,
                creationflags=flags,
            )

    try:
        # A Windows terminal or scheduler ends every process of its job at once, unless one may leave it.
        return start(own_console | getattr(subprocess, "CREATE_BREAKAWAY_FROM_JOB", 0))
    except PermissionError:
        return start(own_console)


def let_go(process: subprocess.Popen[bytes]) -> None:
    """Close the pipes, and collect the process whenever it ends."""
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError, ValueError):
            assert pipe is not None
            pipe.close()
    threading.Thread(target=process.wait, daemon=True).start()


def own_identity() -> tuple[int, float]:
    """A process's number is used again after it ends; with its start, it is unique."""
    import psutil

    return os.getpid(), _started_s(psutil.Process())


def _started_s(process: psutil.Process) -> float:
    """Linux derives the start from the wall clock, which can jump, so there it counts from the boot."""
    import psutil

    return float(process.create_time() - (psutil.boot_time() if sys.platform == "linux" else 0.0))


def kill(pid: int, started_s: float) -> None:
    """End that process, if it is still the one meant."""
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if abs(_started_s(process) - started_s) < 2 and pid != os.getpid():
            process.kill()
            # Its ports and locks are free only when it is gone. One that is stuck on a disk is not waited for.
            deadline = time.monotonic() + _DYING_S
            while time.monotonic() < deadline and (
                process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1
            ):
                time.sleep(0.005)
