"""The strip down the left: pages, open recordings, and the emergency stop."""

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QIcon, QMouseEvent
from PySide6.QtWidgets import QApplication, QFrame, QWidget

from labstation.dashboard import theme
from labstation.dashboard.widgets import Action, Button, Label, as_tip, column, panel, row, scrolled, shortcut

EMERGENCY_KEY = "F12"
_WIDTH = 184


class Sidebar(QFrame):
    def __init__(self, emergency_stop: Action) -> None:
        super().__init__()
        self.setObjectName("sidebar")
        self.setFixedWidth(_WIDTH)
        self.pages, self.tools, self._open = column(gap=1), column(gap=1), column(gap=1)
        self._caption = Label("  OPEN", "caption")
        self._caption.hide()
        self._entries: dict[QWidget, tuple[QWidget, Button]] = {}
        tip = "Turn off the outputs of every test that you are running, at once"
        self.emergency = Button(f"EMERGENCY STOP\n{EMERGENCY_KEY}", style="emergency", tip=tip)
        # It acts as the button goes down. Without focus, no stray space bar can press it.
        self.emergency.pressed.connect(emergency_stop)
        self.emergency.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        key = shortcut(EMERGENCY_KEY, self, emergency_stop)
        key.setContext(Qt.ShortcutContext.ApplicationShortcut)
        key.setAutoRepeat(False)
        (logo := Label()).setPixmap(QIcon(str(theme.ICONS / "labstation.svg")).pixmap(24, 24))
        opened = scrolled(column(self._open, None))
        opened.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        brand = row(6, logo, Label("labstation", "brand"), None)
        parts = (4, brand, 6, self.pages, 6, self._caption, opened, self.tools, self.emergency)
        self.setLayout(column(*parts, gap=6, margin=10, grow=opened))
        watch = QTimer(self, interval=100)
        watch.timeout.connect(self._watch_popup)
        watch.start()

    def _watch_popup(self) -> None:
        """An open list or menu swallows the click that closes it, even one on the emergency stop."""
        if popup := QApplication.activePopupWidget():
            popup.installEventFilter(self)

    def eventFilter(self, popup: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.MouseButtonPress and isinstance(event, QMouseEvent):
            at = event.globalPosition().toPoint()
            is_outside = isinstance(popup, QWidget) and not popup.geometry().contains(at)
            if is_outside and self.emergency.rect().contains(self.emergency.mapFromGlobal(at)):
                self.emergency.pressed.emit()
        return False

    def add_recording(self, view: QWidget, show: Action) -> Button:
        button = Button("", show, "nav")
        button.setCheckable(True)
        close = Button("", view.close, "link", "close", "Close this view (Ctrl+W). A test goes on.")
        self._open.addWidget(line := panel(row(button, close, gap=0, grow=button)))
        self._entries[view] = (line, button)
        self._caption.show()
        return button

    def name_recording(self, view: QWidget, name: str, file: str, icon: str) -> None:
        button = self._entries[view][1]
        button.relabel(button.fontMetrics().elidedText(name[:200], Qt.TextElideMode.ElideMiddle, _WIDTH - 94), icon)
        button.setToolTip(as_tip(file))

    def remove_recording(self, view: QWidget) -> None:
        self._entries.pop(view)[0].deleteLater()
        self._caption.setVisible(bool(self._entries))
