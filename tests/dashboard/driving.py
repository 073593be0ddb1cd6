"""Use the window as a person would."""

from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QFileDialog

from tests.support import wait_until


def soon(condition):
    return wait_until(lambda: QApplication.processEvents() or condition())


def click(button):
    soon(lambda: button.isVisible() and button.isEnabled())
    QTest.mouseClick(button, Qt.MouseButton.LeftButton)


def press(banner, name):
    click(soon(lambda: banner.isVisible() and banner.buttons.get(name)))


def type_in(box, text):
    box = getattr(box, "editor", box)
    box.selectAll()
    QTest.keyClick(box, Qt.Key.Key_Delete)
    QTest.keyClicks(box, text)


def pick_file(owner, path):
    dialog = soon(lambda: next((each for each in owner.findChildren(QFileDialog) if each.isVisible()), None))
    assert not dialog.isModal()
    dialog.filesSelected.emit([str(path)])
    dialog.close()


def opened(window, path):
    view = window.open(path)
    soon(lambda: view.charts.timeline.strips)
    return view


def drawn(view, strip=0, curve=0):
    line = view.charts.timeline.strips[strip].curves[curve].line
    return line.xData, line.yData
