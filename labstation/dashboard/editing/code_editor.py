"""A text editor with line numbers, highlighting, completion and a mark at the line of an error."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

from PySide6.QtCore import QRect, QStringListModel, Qt
from PySide6.QtGui import (
    QColor,
    QKeyEvent,
    QPainter,
    QPaintEvent,
    QResizeEvent,
    QSyntaxHighlighter,
    QTextCharFormat,
    QTextCursor,
    QTextFormat,
)
from PySide6.QtWidgets import QCompleter, QPlainTextEdit, QTextEdit, QWidget

from labstation.dashboard import theme
from labstation.sequence.sentences import VERBS

Completions = Callable[[str, str], tuple[str, Sequence[str]]]
"""From the line up to the cursor and the whole text: the part being typed, and what it may become."""
_GUTTER = 42
_LONGEST_COLOURED = 2000
_UNIT = "[mµuk]?(?:Ah|Wh|Ohm|Hz|Pa|[AVWs])|°C|%|C|h|min|psi|K"
_RULES = (
    (rf"(?<![\w.$/-])(?:[-+]?\d+(?:\.\d+)?(?:e-?\d+)?(?: ?(?:{_UNIT})(?!\w))?|C/\d+)", "good"),
    (rf"(?i)(?:(?<=- )|(?<=step: )|^)(?:{'|'.join(VERBS)}|next cycle|exit loop|end test)\b(?!:)", "accent"),
    (r"(?:^|(?<=[{,]))[ -]*[A-Za-z_][\w ]{0,40}:(?= |$)", "simulated"),
    (r"\$\{[^}]*\}|\$[\w.]+", "warning"),
    (r"(?:^|\s)#.*", "muted"),
)


class _Highlighter(QSyntaxHighlighter):
    def highlightBlock(self, text: str) -> None:
        for pattern, colour in _RULES:
            for match in re.finditer(pattern, text[:_LONGEST_COLOURED]):
                self.setFormat(match.start(), len(match[0]), QColor(getattr(theme.current(), colour)))


class _Gutter(QWidget):
    def __init__(self, editor: CodeEditor) -> None:
        super().__init__(editor)
        self._editor = editor

    def paintEvent(self, event: QPaintEvent) -> None:
        editor, colours = self._editor, theme.current()
        block = editor.firstVisibleBlock()
        with QPainter(self) as painter:
            painter.setFont(editor.font())
            while block.isValid():
                top = round(editor.blockBoundingGeometry(block).translated(editor.contentOffset()).top())
                if top > self.height():
                    break
                is_wrong = (number := block.blockNumber() + 1) == editor.error_line
                painter.setPen(QColor(colours.danger if is_wrong else colours.tint(colours.muted, 0.7)))
                painter.drawText(
                    QRect(0, top, _GUTTER - 8, 40), Qt.AlignmentFlag.AlignRight, f"{'●' * is_wrong}{number}"
                )
                block = block.next()


class CodeEditor(QPlainTextEdit):
    def __init__(self, completions: Completions | None = None) -> None:
        super().__init__()
        self.setObjectName("code")
        self.setLineWrapMode(QPlainTextEdit.LineWrapMode.NoWrap)
        self.error_line = 0
        self._completions, self._typed = completions, ""
        self._highlighter, self._gutter = _Highlighter(self.document()), _Gutter(self)
        self.setViewportMargins(_GUTTER, 0, 0, 0)
        self.updateRequest.connect(lambda *_: self._gutter.update())
        self._words = QStringListModel(self)
        self.completer = QCompleter(self._words, self)
        self.completer.setWidget(self)
        self.completer.setMaxVisibleItems(10)
        self.completer.activated.connect(self._complete)

    def restyle(self) -> None:
        self.blockSignals(True)
        self._highlighter.rehighlight()
        self.blockSignals(False)
        self.mark_error(self.error_line)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self._gutter.setGeometry(0, 0, _GUTTER, self.height())

    def mark_error(self, line: int) -> None:
        """Lines count from 1, and 0 clears the mark."""
        self.error_line, marks = line, []
        if (block := self.document().findBlockByNumber(line - 1)).isValid():
            look = QTextCharFormat()
            look.setBackground(QColor(theme.current().tint(theme.current().danger, 0.2)))
            look.setProperty(QTextFormat.Property.FullWidthSelection, True)
            marks = [QTextEdit.ExtraSelection()]
            marks[0].cursor, marks[0].format = QTextCursor(block), look
        self.setExtraSelections(marks)
        self._gutter.update()

    def _line_so_far(self) -> str:
        cursor = self.textCursor()
        return cursor.block().text()[: cursor.positionInBlock()]

    def keyPressEvent(self, event: QKeyEvent) -> None:
        key, popup = event.key(), self.completer.popup()
        assert popup is not None
        is_return = key in (Qt.Key.Key_Return, Qt.Key.Key_Enter)
        if popup.isVisible() and (is_return or key in (Qt.Key.Key_Tab, Qt.Key.Key_Escape)):
            event.ignore()  # The completer takes it.
        elif is_return:
            line = self._line_so_far()
            lead = re.match(r" *(?:- (?=\S))?", line)[0]  # type: ignore[index]
            is_key = re.match(r"[\w ]+:( |$)", line[len(lead) :])
            self.insertPlainText("\n" + (" " * len(lead) if is_key else lead) + "  " * line.endswith(":"))
        elif key == Qt.Key.Key_Tab:
            self.insertPlainText("  ")
        elif key == Qt.Key.Key_Space and event.modifiers() & Qt.KeyboardModifier.ControlModifier:
            self._offer(0)
        else:
            super().keyPressEvent(event)
            if event.text().strip() and event.text().isprintable():
                self._offer(1)
            elif event.text() or key in (Qt.Key.Key_Left, Qt.Key.Key_Right):
                popup.hide()

    def _offer(self, least_typed: int) -> None:
        popup = self.completer.popup()
        assert popup is not None
        typed, words = self._completions(self._line_so_far(), self.toPlainText()) if self._completions else ("", ())
        fitting = [word for word in words if word.lower().startswith(typed.lower()) and len(word) > len(typed)]
        if not fitting or len(typed) < least_typed:
            popup.hide()
            return
        self._typed = typed
        self._words.setStringList(fitting)
        place = self.cursorRect().translated(_GUTTER - self.fontMetrics().horizontalAdvance(typed), 2)
        place.setWidth(popup.sizeHintForColumn(0) + 30)
        self.completer.complete(place)
        popup.setCurrentIndex(self.completer.completionModel().index(0, 0))

    def _complete(self, word: str) -> None:
        cursor = self.textCursor()
        cursor.movePosition(QTextCursor.MoveOperation.Left, QTextCursor.MoveMode.KeepAnchor, len(self._typed))
        cursor.insertText(word)
