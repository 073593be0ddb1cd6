"""Say what a cycler's file leaves open, and read it again."""

from collections.abc import Callable

from PySide6.QtWidgets import QFrame, QGridLayout

from labstation.core.errors import InputError
from labstation.dashboard.formatting import title_of
from labstation.dashboard.services import sentence
from labstation.dashboard.widgets import Button, Choice, Field, Label, column, entry, row
from labstation.recordings.importers.options import CHOICES, ImportOptions

_ROLES = {"time": "s", "current": "mA", "voltage": "V", "temperature": "°C"}
_LABELS = ("state", "channel")
_TEXTS = {
    "time_zone": "such as Europe/Paris",
    "sheet": "its name",
    "period": "for a file with no time, such as 1 s",
    "channel": "if the table holds several",
}


class ImportPanel(QFrame):
    def __init__(self, read: Callable[[ImportOptions], None]) -> None:
        super().__init__()
        self.setObjectName("card")
        self._read, grid = read, QGridLayout()
        grid.setHorizontalSpacing(18)
        self.columns = {
            role: Field(f"{role.title()} column", entry("heading, or number from 1")) for role in (*_ROLES, *_LABELS)
        }
        self.units = {role: Field(f"{role.title()} unit", entry(f"such as {unit}")) for role, unit in _ROLES.items()}
        self.others = {name: Field(title_of(name), Choice(["", *words]), "", 80) for name, words in CHOICES.items()}
        self.others |= {name: Field(title_of(name), entry(example), "", 80) for name, example in _TEXTS.items()}
        for place, fields in enumerate((self.columns, self.units, self.others)):
            for line, field in enumerate(fields.values()):
                grid.addWidget(field, line, place)
        self.problem, self.again = Label(style="problem", wrap=True), Button("Read again", self._again, "primary")
        head = row(Label("How to read this file", "strong"), Label("Fill in only what it leaves open.", "small"), None)
        self.setLayout(
            column(head, grid, row(self.problem, Button("Cancel", self.hide), self.again, grow=self.problem), margin=12)
        )
        self.hide()

    def _again(self) -> None:
        columns, units, others = (
            {name: field.value for name, field in fields.items() if field.value}
            for fields in (self.columns, self.units, self.others)
        )
        self.problem.setText("")
        try:
            options = ImportOptions(columns, units, **others)
        except InputError as error:
            self.problem.setText(sentence(error))
        else:
            self.hide()
            self._read(options)
