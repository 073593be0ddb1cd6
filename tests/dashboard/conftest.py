import contextlib
import gc

import pytest
from PySide6.QtCore import QEvent
from PySide6.QtWidgets import QApplication

import labstation
from labstation.dashboard.main_window import MainWindow
from tests.support import IDEAL_CELL, sim_station, write


@pytest.fixture
def lab():
    """The station `test` and the cell `ideal`, by name."""
    write("config/cells/ideal.yaml", IDEAL_CELL)
    write("config/stations/test.yaml", sim_station().read_text(encoding="utf-8"))
    yield
    with contextlib.suppress(labstation.InputError):
        labstation.emergency_stop()


@pytest.fixture
def window(qtbot, lab):
    # As in the application, Qt's objects must not be collected on a worker's thread.
    gc.disable()
    window = MainWindow()
    window.show()
    window.activateWindow()
    yield window
    window.close()
    qtbot.waitUntil(lambda: not window.services.tasks, timeout=120_000)
    window.deleteLater()
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect(1)
    gc.enable()
