"""The small parts that every page is made of. Text given to them is never taken for markup."""

from __future__ import annotations

import html
import math
from collections.abc import Callable, Iterable

from PySide6.QtCore import QSize, Qt
from PySide6.QtGui import QKeySequence, QPainter, QPaintEvent, QShortcut, QWheelEvent
from PySide6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QProgressBar,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from labstation.dashboard import theme

Action = Callable[[], object]
Part = QWidget | QLayout | int | None
"""None is empty space that stretches, and a number is a gap in pixels."""
_LONGEST_MESSAGE = 600


def as_tip(text: str) -> str:
    """A tooltip has no plain mode, so the text is escaped."""
    return f"<p style='white-space: pre-wrap'>{html.escape(text[:2000])}</p>" if text else ""


def mark(widget: QWidget, name: str, value: str | bool) -> None:
    """Set a property that the style sheet selects on."""
    if widget.property(name) != value:
        widget.setProperty(name, value)
        for each in (widget, *widget.findChildren(QLabel)):
            each.style().unpolish(each)
            each.style().polish(each)


def shortcut(keys: str, owner: QWidget, action: Action) -> QShortcut:
    """It works while `owner` is on screen."""
    key = QShortcut(QKeySequence(keys), owner)
    key.activated.connect(action)
    return key


class Label(QLabel):
    def __init__(self, text: str = "", style: str = "", wrap: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setObjectName(style)
        self.setWordWrap(wrap)
        self.setText(text)
        if wrap:
            self.setMinimumWidth(40)

    def tell(self, text: str) -> None:
        """Show the text, and take no room while there is none."""
        self.setText(text if len(text) <= _LONGEST_MESSAGE else text[:_LONGEST_MESSAGE] + "…")
        self.setVisible(bool(text))


class Line(Label):
    """One line that is cut short where room runs out, so that no name can widen the window."""

    def minimumSizeHint(self) -> QSize:
        return QSize(20, self.fontMetrics().height())

    def sizeHint(self) -> QSize:
        return QSize(self.fontMetrics().horizontalAdvance(self._flat()) + 4, self.fontMetrics().height())

    def _flat(self) -> str:
        return " ".join(self.text()[:400].split())

    def paintEvent(self, event: QPaintEvent) -> None:
        shown = self.fontMetrics().elidedText(self._flat(), Qt.TextElideMode.ElideRight, self.width())
        self.setToolTip(as_tip(self.text()) if shown != self._flat() else "")
        with QPainter(self) as painter:
            painter.drawText(self.rect(), self.alignment(), shown)


class Badge(Label):
    def __init__(self) -> None:
        super().__init__(style="badge")
        self.setFixedHeight(21)

    def set(self, text: str, tone: str = "") -> None:
        self.tell(text.upper()[:24])
        mark(self, "tone", tone)

    def set_bench(self, is_simulated: bool) -> None:
        self.set(*(("simulated", "simulated") if is_simulated else ("real hardware", "real")))


class Button(QPushButton):
    def __init__(self, text: str, action: Action | None = None, style: str = "", icon: str = "", tip: str = "") -> None:
        super().__init__()
        self.setObjectName(style)
        self.setCursor(Qt.CursorShape.PointingHandCursor)
        self.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.setToolTip(as_tip(tip))
        self.setAccessibleName(text or tip)
        self.relabel(text, icon)
        if action:
            self.clicked.connect(lambda: action())

    def relabel(self, text: str, icon: str = "") -> None:
        self._icon = icon
        self.setText(" " * bool(icon and text) + text.replace("&", "&&"))
        self.restyle()

    def restyle(self) -> None:
        if self._icon:
            colours = theme.current()
            self.setIcon(theme.icon(self._icon, colours.on_accent if self.objectName() == "primary" else colours.muted))

    def with_key(self, keys: str) -> Button:
        self.setToolTip(as_tip(f"{self.accessibleName()} ({keys})"))
        shortcut(keys, self, self.click)
        return self


class Choice(QComboBox):
    def __init__(self, options: Iterable[str] = (), chosen: str = "") -> None:
        super().__init__()
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(8)
        self.setMaxVisibleItems(20)
        self.offer(options, chosen)

    def offer(self, options: Iterable[str], chosen: str = "") -> None:
        """Replace the options without a signal, and keep the choice if it is still there."""
        chosen = chosen or self.currentText()
        self.blockSignals(True)
        self.clear()
        self.addItems(list(options))
        self.setCurrentText(chosen)
        self.blockSignals(False)

    def wheelEvent(self, event: QWheelEvent) -> None:
        event.ignore()  # Scrolling a form must not change the cell or station under the pointer.


class Meter(QProgressBar):
    def __init__(self) -> None:
        super().__init__()
        self.setTextVisible(False)
        self.setRange(0, 1000)

    def set_share(self, share: float) -> None:
        self.setValue(round(1000 * min(max(share, 0.0), 1.0)) if math.isfinite(share) else 0)


def entry(placeholder: str = "", text: str = "") -> QLineEdit:
    box = QLineEdit(text)
    box.setPlaceholderText(placeholder)
    return box


def _filled(layout: QBoxLayout, parts: Iterable[Part], gap: int, margin: int, grow: Part) -> QBoxLayout:
    layout.setSpacing(gap)
    layout.setContentsMargins(margin, margin, margin, margin)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, int):
            layout.addSpacing(part)
        elif isinstance(part, QLayout):
            layout.addLayout(part, int(part is grow))
        else:
            layout.addWidget(part, int(part is grow))
    return layout


def row(*parts: Part, gap: int = 8, margin: int = 0, grow: Part = None) -> QBoxLayout:
    return _filled(QHBoxLayout(), parts, gap, margin, grow)


def column(*parts: Part, gap: int = 8, margin: int = 0, grow: Part = None) -> QBoxLayout:
    return _filled(QVBoxLayout(), parts, gap, margin, grow)


def panel(layout: QLayout, style: str = "") -> QFrame:
    frame = QFrame()
    frame.setObjectName(style)
    frame.setLayout(layout)
    return frame


def scrolled(layout: QLayout) -> QScrollArea:
    area = QScrollArea()
    area.setWidgetResizable(True)
    area.setWidget(panel(layout))
    return area


def clear(layout: QLayout) -> None:
    while item := layout.takeAt(0):
        if widget := item.widget():
            widget.hide()
            widget.deleteLater()
        elif inner := item.layout():
            clear(inner)


class Banner(QFrame):
    """A message, perhaps with things to do about it. It stands in for dialogs, which would block the emergency stop."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.label = Label(wrap=True)
        self.label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.buttons: dict[str, Button] = {}
        self.extras, self._actions = row(), row()
        self.setLayout(line := row(self.label, self.extras, self._actions, grow=self.label))
        line.setContentsMargins(12, 7, 8, 7)
        self._shown: tuple[object, ...] = ()
        self.hide()

    def tell(self, text: str, tone: str = "", actions: dict[str, Action] | None = None) -> None:
        """With no text, it hides."""
        self._does = actions or {}
        self.label.tell(text)
        mark(self, "tone", tone)
        if tuple(self._does) != self._shown:
            self._shown = tuple(self._does)
            clear(self._actions)
            self.buttons = {name: self._button(name) for name in self._does}
        self.setVisible(bool(text))

    def _button(self, name: str) -> Button:
        self._actions.addWidget(button := Button(name, lambda: self._does[name]()))
        return button

    def ask(self, question: str, yes: str, action: Action) -> None:
        def agree() -> None:
            self.hide()
            action()

        self.tell(question, "warning", {yes: agree, "Cancel": self.hide})


class Field(QWidget):
    """A named input, with room for its refusal right under it."""

    def __init__(self, name: str, editor: QWidget, hint: str = "", name_width: int = 140) -> None:
        super().__init__()
        self.editor, self.problem, self.hint = editor, Label(style="problem", wrap=True), Label("", "small", True)
        title = Line(name)
        title.setFixedSize(name_width, 29)
        editor.setAccessibleName(name)
        inputs = column(editor, self.hint, self.problem, gap=2)
        self.setLayout(line := row(title, inputs, grow=inputs))
        line.setAlignment(title, Qt.AlignmentFlag.AlignTop)
        self.hint.tell(hint)
        self.problem.hide()

    @property
    def value(self) -> str:
        editor = self.editor
        return (editor.text() if isinstance(editor, QLineEdit) else str(editor.property("currentText"))).strip()

    def refuse(self, problem: str) -> None:
        """With no problem, the field is cleared."""
        self.problem.tell(problem)
        mark(self.editor, "refused", bool(problem))
