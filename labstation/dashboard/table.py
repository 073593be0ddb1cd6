"""A read-only table that formats only the rows on screen, so that its length costs nothing."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from PySide6.QtCore import QAbstractTableModel, QModelIndex, QPersistentModelIndex, Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from labstation.dashboard import theme
from labstation.dashboard.widgets import as_tip

Index = QModelIndex | QPersistentModelIndex
Record = TypeVar("Record")
Cells = Callable[[Record], Sequence[str]]
Tone = Callable[[Record], str]
_ROOT = QModelIndex()


class _Model(QAbstractTableModel, Generic[Record]):
    def __init__(self, headings: Sequence[str], cells: Cells[Record], tone: Tone[Record]) -> None:
        super().__init__()
        self.headings, self.cells, self.tone = headings, cells, tone
        self.records: Sequence[Record] = ()
        self.count = 0

    def rowCount(self, parent: Index = _ROOT) -> int:
        return self.count

    def columnCount(self, parent: Index = _ROOT) -> int:
        return len(self.headings)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = 0) -> object:
        return self.headings[section] if role == 0 and orientation == Qt.Orientation.Horizontal else None

    def data(self, index: Index, role: int = 0) -> object:
        if index.row() >= len(self.records):
            return None
        record = self.records[index.row()]
        if role == Qt.ItemDataRole.DisplayRole:
            return self.cells(record)[index.column()][:500]
        if role == Qt.ItemDataRole.ToolTipRole:
            return as_tip("\n".join(filter(None, self.cells(record))))
        if role == Qt.ItemDataRole.ForegroundRole and (tone := self.tone(record)):
            return QColor(getattr(theme.current(), tone))
        return None


class Table(QTableView, Generic[Record]):
    def __init__(
        self, widths: dict[str, int], cells: Cells[Record], tone: Tone[Record] = lambda record: "", row_height: int = 28
    ) -> None:
        """`widths` is by heading, with 0 for a column that takes the spare room. `tone` names a theme's colour."""
        super().__init__()
        self._model = _Model(list(widths), cells, tone)
        self._model.setParent(self)
        self.setModel(self._model)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self.setTabKeyNavigation(False)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(row_height)
        header = self.horizontalHeader()
        header.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        header.setHighlightSections(False)
        for index, width in enumerate(widths.values()):
            if width:
                header.resizeSection(index, width)
            else:
                header.setSectionResizeMode(index, QHeaderView.ResizeMode.Stretch)

    @property
    def records(self) -> Sequence[Record]:
        return self._model.records

    def fill(self, records: Sequence[Record], follow: bool = False) -> None:
        """With `follow`, a table that was scrolled to its end stays there."""
        model, bar = self._model, self.verticalScrollBar()
        at_end, model.records = bar.value() == bar.maximum(), records
        if (count := len(records)) > model.count:
            model.beginInsertRows(_ROOT, model.count, count - 1)
            model.count = count
            model.endInsertRows()
            if follow and at_end:
                self.scrollToBottom()
        elif count < model.count:
            model.beginRemoveRows(_ROOT, count, model.count - 1)
            model.count = count
            model.endRemoveRows()
        self.viewport().update()

    def on_pick(self, action: Callable[[Record], object]) -> None:
        """Call `action` with the record that is double-clicked or entered."""
        self.activated.connect(lambda index: action(self.records[index.row()]))

    def mark_row(self, row: int) -> None:
        """Select it without scrolling away from what the user is reading."""
        self.setAutoScroll(False)
        self.selectRow(row)
        self.setAutoScroll(True)
