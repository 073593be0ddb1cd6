"""Start Qt and show the window."""

import ctypes
import gc
import os
import signal
import sys
import time
from pathlib import Path

import PySide6
from pyqtgraph.util.garbage_collector import GarbageCollector
from PySide6.QtCore import QLibraryInfo, QtMsgType, qInstallMessageHandler
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from labstation.core.errors import InputError, Location
from labstation.dashboard.editing.pages import models_for
from labstation.dashboard.main_window import MainWindow
from labstation.dashboard.services import Services
from labstation.dashboard.viewer.exporting import save_picture
from labstation.dashboard.viewer.feed import Feed
from labstation.operations.campaigns.state import is_campaign
from labstation.operations.gui import QT_LIBRARIES
from labstation.recordings.journal.folder import RunFolder

_BAD_INPUT = 2
_LAST_WORK_S = 5.0


def _check_x11_plugin() -> None:
    """Qt aborts the process if this cannot be loaded, and does not say which library is missing."""
    platform = os.environ.get("QT_QPA_PLATFORM", "wayland" if os.environ.get("WAYLAND_DISPLAY") else "xcb")
    plugin = Path(QLibraryInfo.path(QLibraryInfo.LibraryPath.PluginsPath), "platforms", "libqxcb.so")
    if platform == "xcb" and plugin.exists():
        try:
            ctypes.CDLL(str(plugin))
        except OSError as error:
            raise InputError(f"Qt cannot open a window ({error})", QT_LIBRARIES) from None


def _start_qt() -> QApplication:
    if isinstance(running := QApplication.instance(), QApplication):
        return running
    _check_x11_plugin()
    said: list[str] = []

    def listen(kind: QtMsgType, _: object, text: str) -> None:
        said.append(text)
        if kind == QtMsgType.QtFatalMsg:
            cause = f"Qt {PySide6.__version__} cannot open a window ({said[0].strip()})"
            print(f"error: {cause}. Check DISPLAY. {QT_LIBRARIES}", file=sys.stderr, flush=True)
            os._exit(_BAD_INPUT)

    qInstallMessageHandler(listen)
    application = QApplication(["labstation"])
    qInstallMessageHandler(None)
    application.setStyle("Fusion")
    return application


def show(file: Path | None, screenshot: Path | None, wait: bool) -> None:
    if file and not (wait or os.path.exists(file) or RunFolder(file).path.exists()):
        raise InputError("there is no such file", "Check the path.", Location(str(file)))
    feed = Feed(file, wait=wait) if file and (wait or screenshot) and not is_campaign(file) else None
    application = _start_qt()
    if screenshot:
        _photograph(feed or file, screenshot)
        return
    # Qt's objects must be freed on the window's thread, so the collector may not run where it likes.
    collector = GarbageCollector(interval=2.0)
    # The emergency stop's thread must not queue for long behind a busy one.
    sys.setswitchinterval(0.001)
    signal.signal(signal.SIGINT, lambda *_: application.closeAllWindows())
    window = MainWindow()
    if source := feed or file:
        window.open(source)
    window.show_as_last_time()
    gc.freeze()
    # Reading every instrument's file would hold up the first station form.
    window.services.run(window, lambda _: models_for(("instruments", "supply", "model")))
    application.exec()
    collector.timer.stop()
    _finish_work(window.services, _LAST_WORK_S)


def _finish_work(services: Services, patience_s: float) -> None:
    """Cancelled work needs a moment to remove what it had half written."""
    deadline_s = time.monotonic() + patience_s
    while services.tasks and time.monotonic() < deadline_s:
        time.sleep(0.02)
        QApplication.processEvents()


def _photograph(source: Feed | Path | None, picture: Path) -> None:
    if isinstance(source, Feed):
        source.poll()
        if not source.trace.rows:
            raise InputError(
                "it has no samples to draw", "Check that it is the right file.", Location(str(source.path))
            )
    qInstallMessageHandler(lambda *_: None)  # Without a display, Qt lists what it cannot do.
    window = MainWindow(Services(remembers=False))
    if source:
        window.open(source)
    window.show()
    QTest.qWait(150)
    _finish_work(window.services, _LAST_WORK_S)
    QTest.qWait(50)
    try:
        save_picture(window, picture)
    finally:
        window.close()
