"""Open the dashboard. It is always another process, so that nothing it does can touch a test."""

import os
import subprocess
import sys

from labstation.core.errors import InputError

WindowPath = str | os.PathLike[str]
QT_LIBRARIES = (
    "On Debian or Ubuntu: sudo apt install libegl1 libgl1 libdbus-1-3 libfontconfig1 libglib2.0-0 libxkbcommon-x11-0 "
    "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxcb-xkb1. "
    "On Fedora: sudo dnf install mesa-libEGL mesa-libGL fontconfig libxkbcommon-x11 xcb-util-cursor xcb-util-wm "
    "xcb-util-keysyms"
)


def has_display() -> bool:
    if os.environ.get("QT_QPA_PLATFORM", "").startswith(("offscreen", "minimal")):
        return False
    return sys.platform in ("win32", "darwin") or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def _command(*arguments: WindowPath) -> list[str]:
    return [sys.executable, "-m", "labstation", "gui", *(os.fspath(argument) for argument in arguments)]


def open_beside(run: WindowPath) -> subprocess.Popen[bytes]:
    """Open a window on a run that is about to start. It outlives this process and its Ctrl-C."""
    quiet = subprocess.DEVNULL
    flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    return subprocess.Popen(
        _command(run, "--wait"), stdin=quiet, stdout=quiet, stderr=quiet, start_new_session=True, creationflags=flags
    )


def gui(file: WindowPath | None = None, *, screenshot: WindowPath | None = None) -> None:
    """Open the dashboard and return when it is closed. With `screenshot`, save a picture of it instead."""
    arguments = [*([file] if file else []), *(["--screenshot", screenshot] if screenshot else [])]
    outcome = subprocess.run(
        _command(*arguments), stderr=subprocess.PIPE, encoding="utf-8", errors="replace", check=False
    )
    if outcome.returncode:
        raise InputError(outcome.stderr.strip().removeprefix("error: ") or "the window could not be opened")
