"""What the editors share: a list of files, a text that is checked as it changes, and saving."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Generic, TypeVar

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QBoxLayout, QWidget

from labstation.core import library
from labstation.core.errors import LabstationError
from labstation.dashboard.editing.code_editor import CodeEditor, Completions
from labstation.dashboard.editing.lab_files import Draft
from labstation.dashboard.services import Recheck, Services, as_known, sentence
from labstation.dashboard.table import Table
from labstation.dashboard.widgets import Banner, Button, Label, Line, column, entry, panel, row

_NEW = "(new)"


Checked = TypeVar("Checked")
"""What a page makes of a draft that has no fault."""


class FilePage(QWidget, Generic[Checked]):
    """Unsaved changes are kept, for each file and from one session to the next, so nothing asks about them."""

    def __init__(self, services: Services, kind: str, template: str, completions: Completions | None = None) -> None:
        super().__init__()
        self._services, self.kind, self._template = services, kind, template
        self.draft, self._key = Draft(kind, f"my-{kind}", template, saved_text=template), _NEW
        self._drafts: dict[str, dict[str, str]] = services.recall(f"drafts/{kind}", {})
        self.files = Table[str]({"Name": 0}, lambda name: (name + " •" * (name in self._drafts),))
        self.files.horizontalHeader().hide()
        self.files.selectionModel().currentRowChanged.connect(lambda now, _: self._pick(now.row()))
        self.editor, self.verdict, self.name = CodeEditor(completions), Banner(), entry()
        self.origin = Line(style="small")
        self.name.setFixedWidth(180)
        self.name.textEdited.connect(self._rename)
        self.editor.textChanged.connect(lambda: self.set_text(self.editor.toPlainText()))
        self.new = Button("New", lambda: self.open(_NEW), icon="new")
        self.revert = Button("Revert", self._revert)
        self.save = Button("Save", self._save, "primary").with_key("Ctrl+S")
        self.recheck = Recheck(services, self, lambda: self.checker(replace(self.draft)), self._passed, self._failed)
        self.actions_row, self.body = row(), row()
        (listing := panel(column(self.files, self.new, margin=6), "card")).setFixedWidth(180)
        title = Label(f"{kind.title()}s", "title")
        saving = (Label("Save as", "muted"), self.name, self.revert, self.save, self.actions_row)
        head = row(title, 8, self.origin, *saving, grow=self.origin)
        self.setLayout(column(head, middle := row(listing, self.body, grow=self.body), margin=14, gap=10, grow=middle))

    def checker(self, draft: Draft) -> Callable[[], Checked]:
        """The job that checks a draft, off the window's thread."""
        raise NotImplementedError

    def show_check(self, answer: Checked | None, error: LabstationError | None) -> None:
        raise NotImplementedError

    def loaded(self) -> None:
        """Another text is in the editor."""

    def before_saving(self) -> None:
        """May refuse."""

    def add_body(self, part: QBoxLayout, stretch: int) -> None:
        self.body.addWidget(panel(part, "card"), stretch)

    def showEvent(self, event: QShowEvent) -> None:
        if self.files.records:
            self._list()
        else:
            self.open(self._services.recall(f"editing/{self.kind}", _NEW))

    def _list(self) -> None:
        names = [_NEW, *library.names(self.kind)]
        self.files.selectionModel().blockSignals(True)
        self.files.fill(names)
        if self._key in names:
            self.files.selectRow(names.index(self._key))
        self.files.selectionModel().blockSignals(False)

    def _pick(self, index: int) -> None:
        if index >= 0 and self.files.records[index] != self._key:
            self.open(self.files.records[index])

    def open(self, key: str) -> None:
        draft = Draft(self.kind, f"my-{self.kind}", self._template, saved_text=self._template)
        try:
            draft = draft if key == _NEW else Draft.open(self.kind, key)
        except LabstationError as error:
            self._services.complain(error)
            key = key if key in self._drafts else _NEW
        with suppress(KeyError, TypeError):
            draft = Draft(**self._drafts[key])
        self.draft, self._key = draft, key
        self._services.remember(f"editing/{self.kind}", key)
        self.name.setText(draft.name)
        self.editor.blockSignals(True)
        self.editor.setPlainText(draft.text)
        self.editor.blockSignals(False)
        self.editor.mark_error(0)
        self.verdict.tell("Checking…")
        self.loaded()
        self._list()
        self.set_text(draft.text)

    def _rename(self, name: str) -> None:
        self.draft.name = name.strip()
        self.set_text(self.draft.text)

    def set_text(self, text: str) -> None:
        draft = self.draft
        draft.text = text
        if draft.is_changed:
            self._drafts[self._key] = asdict(draft)
        else:
            self._drafts.pop(self._key, None)
        self._services.remember(f"drafts/{self.kind}", self._drafts)
        self.revert.setEnabled(draft.is_changed)
        words = [f"{self._key} is shipped, so saving makes a copy of your own"] * draft.is_shipped
        self.origin.setText(" · ".join([*words, *["not saved"] * (draft.is_changed or not draft.file)]))
        self.files.viewport().update()
        self.recheck.soon()

    def _revert(self) -> None:
        self._drafts.pop(self._key, None)
        self.open(self._key)

    def _save(self) -> bool:
        try:
            self.before_saving()
            path = self.draft.save()
        except (LabstationError, OSError) as error:
            self._services.said.emit(f"Not saved. {sentence(as_known(error))}", "danger")
            return False
        self._drafts.pop(self._key, None)
        self.open(self.draft.name)
        self._services.said.emit(f"Saved {path}.", "good")
        return True

    def use(self) -> None:
        """Go to a new test with this file, saving it first if need be."""
        if (self.draft.file and not self.draft.is_changed) or self._save():
            self._services.planning.emit({self.kind: self._key})

    def _passed(self, answer: Checked) -> None:
        self.editor.mark_error(0)
        self.show_check(answer, None)

    def _failed(self, error: LabstationError) -> None:
        where = error.where
        is_here = where is not None and where.file == str(self.draft.target())
        line = where.line if where and is_here else 0
        self.editor.mark_error(line)
        self.verdict.tell(
            f"Line {line}: " * bool(line) + sentence(error) if is_here or not where else str(error), "danger"
        )
        self.show_check(None, error)
