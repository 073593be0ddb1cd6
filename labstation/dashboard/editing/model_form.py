"""A form over a YAML text, built from the model that checks it. It changes only the values that are edited."""

from collections.abc import Callable, Sequence
from contextlib import suppress

from pydantic import BaseModel
from PySide6.QtCore import Signal
from PySide6.QtWidgets import QBoxLayout, QLineEdit, QWidget

from labstation.core.errors import FieldError, InputError, LabstationError
from labstation.core.yaml_files import value_at
from labstation.dashboard.editing.fields import Described, described_fields, input_for
from labstation.dashboard.editing.yaml_edits import one_line, read, with_value
from labstation.dashboard.formatting import title_of
from labstation.dashboard.services import sentence
from labstation.dashboard.widgets import Button, Choice, Field, Label, clear, column, panel

Keys = tuple[str, ...]
_ALWAYS_SHOWN = ("description", "address", "charge_voltage", "discharge_voltage", "max_current", "max_voltage")
_OPEN_AT_FIRST = ("limits", "instruments", "supply", "load")


class ModelForm(QWidget):
    edited = Signal(str)
    """The whole text, after a change."""

    def __init__(self, model: type[BaseModel], choices: Callable[[Keys], Sequence[str]] = lambda keys: ()) -> None:
        """`choices` gives the words on offer for a field, where its model does not."""
        super().__init__()
        self._model, self._choices, self._text = model, choices, ""
        self.fields: dict[Keys, Field] = {}
        self.folds: dict[Keys, Button] = {}
        self._unwritten: set[Keys] = set()
        self._pending: dict[Keys, Described] = {}
        self._document: object = None
        self._column = column(gap=6)
        self.setLayout(self._column)

    @property
    def holds_unwritten_values(self) -> bool:
        """Whether a field shows something that could not be put in the text."""
        return bool(self._unwritten)

    def load(self, text: str) -> None:
        self._pending = {}
        clear(self._column)
        self._text, self.fields, self.folds, self._unwritten = text, {}, {}, set()
        try:
            self._document = read(text)
        except InputError as error:
            self._column.addWidget(Label(f"{sentence(error)} Put it right on the Text tab.", "problem", True))
        else:
            self._add_section(self._column, self._model, ())
        self._column.addStretch(1)

    def _add_section(self, layout: QBoxLayout, model: type[BaseModel], keys: Keys) -> None:
        fields, stated = described_fields(model), value_at(self._document, keys)
        stated = stated if isinstance(stated, dict) else {}
        usual = [
            key
            for key, field in fields.items()
            if field.is_required or key in stated or key in _ALWAYS_SHOWN or (field.section and len(keys) < 2)
        ] or list(fields)
        rare = [key for key in fields if key not in usual]

        def add(into: QBoxLayout, names: list[str]) -> None:
            for key in sorted(names, key=lambda key: fields[key].section is not None):
                self._add(into, (*keys, key), fields[key])

        plain = [key for key in usual if not fields[key].section]
        add(layout, plain)
        if rare:
            self._add_fold(layout, (*keys, ""), "More", "link", lambda inner: add(inner, rare), False)
        add(layout, [key for key in usual if key not in plain])
        if strays := [key for key in stated if key not in fields]:
            layout.addWidget(Label(f"Only on the Text tab: {', '.join(strays)}", "small", True))
        if len(keys) == 2 and keys[0] == "instruments":
            layout.addWidget(Button(f"Remove the {keys[1]}", lambda: self._remove(keys), "link"))

    def _remove(self, keys: Keys) -> None:
        self.flush()
        with suppress(InputError):
            self.load(with_value(self._text, keys, None))
            self.edited.emit(self._text)

    def _add(self, layout: QBoxLayout, keys: Keys, field: Described) -> None:
        value = value_at(self._document, keys)
        if (model := field.section) and (value is None or isinstance(value, dict)):
            is_open = keys[-1] in _OPEN_AT_FIRST and (value is not None or field.is_required)
            title = title_of(keys[-1])
            self._add_fold(layout, keys, title, "fold", lambda inner: self._add_section(inner, model, keys), is_open)
            return
        shown = "" if value is None else value if isinstance(value, str) else one_line(value)
        self.fields[keys] = box = input_for(keys[-1], field, shown, self._choices(keys))
        layout.addWidget(box)
        if isinstance(box.editor, Choice):
            box.editor.currentTextChanged.connect(lambda _: self._write(keys, field))
        elif isinstance(box.editor, QLineEdit):
            box.editor.textEdited.connect(lambda _: self._pending.setdefault(keys, field))
            box.editor.editingFinished.connect(self.flush)

    def _add_fold(
        self, layout: QBoxLayout, keys: Keys, title: str, style: str, build: Callable[[QBoxLayout], None], is_open: bool
    ) -> None:
        """Its inside is built when it is first opened, as a station has hundreds of possible fields."""
        inner = column(gap=6)
        inner.setContentsMargins(16 * (style == "fold"), 0, 0, 4)
        body = panel(inner)

        def toggle(is_on: bool) -> None:
            if is_on and not inner.count():
                build(inner)
            body.setVisible(is_on)
            is_unset = style == "fold" and not is_on and not value_at(self._document, keys)
            fold.relabel(f"{'▾' if is_on else '▸'}  {title}" + "  (not set)" * is_unset)

        self.folds[keys] = fold = Button(title, style=style)
        fold.setCheckable(True)
        fold.setChecked(is_open)
        fold.toggled.connect(toggle)
        layout.addWidget(fold)
        layout.addWidget(body)
        toggle(is_open)

    def flush(self) -> None:
        """Write what has been typed so far."""
        while self._pending:
            self._write(*self._pending.popitem())

    def _write(self, keys: Keys, field: Described) -> None:
        box = self.fields[keys]
        text = box.value
        value: object = text or None
        try:
            if text and (field.is_collection or field.section) and (text[0] in "[{" or ", " in text):
                value = read(text if text[0] in "[{" else f"[{text}]")
            self._text = with_value(self._text, keys, value)
        except InputError as error:
            self._unwritten.add(keys)
            box.refuse(sentence(error))
        else:
            self._unwritten.discard(keys)
            self._document = read(self._text)
            self.edited.emit(self._text)

    def point_out(self, error: LabstationError | None) -> bool:
        """Show the error beside its field, and say whether there is such a field."""
        for keys, field in self.fields.items():
            if keys not in self._unwritten:
                field.refuse("")
        if error is None:
            return True
        if not isinstance(error, FieldError):
            return False
        # A whole section is missing until its first field is filled in.
        inside = (inner for inner in self.fields if not error.fault and inner[: len(error.keys)] == error.keys)
        keys = next(inside, error.keys)
        error = LabstationError(error.fault, error.remedy) if error.fault else LabstationError("this is needed")
        for place in (keys, ("instruments", *keys)):
            if place in self.fields:
                self.fields[place].refuse(sentence(error))
                return self.fields[place].isVisible()
        return False
