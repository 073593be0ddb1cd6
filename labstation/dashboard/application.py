"""Start Qt and show the window."""

from __future__ import annotations

from pathlib import Path

from PySide6.QtWidgets import QApplication, QFileDialog

from labstation.core.errors import InputError, Location
from labstation.dashboard.run_window import RunWindow
from labstation.recordings.recording import FileStore


def show(file: Path | None, screenshot: Path | None, wait: bool) -> None:
    if file is None and screenshot:
        raise InputError("a screenshot needs a recording", "Give its path.")
    if file is not None and not wait:
        FileStore(file)
    application = QApplication.instance() or QApplication([])
    if file is None:
        chosen, _ = QFileDialog.getOpenFileName(None, "Open a recording", "runs")
        if not chosen:
            return
        file = Path(chosen)
    window = RunWindow(file)
    window.show()
    if screenshot is None:
        application.exec()
        return
    while window.refresh():
        pass
    application.processEvents()
    if not window.grab().save(str(screenshot)):
        raise InputError(
            "the picture cannot be written", "Check the folder, and end the name in .png.", Location(str(screenshot))
        )
