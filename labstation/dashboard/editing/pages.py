"""The editors of protocols, cells and stations."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import numpy as np
from pydantic import BaseModel
from PySide6.QtGui import QShowEvent, QTextCursor
from PySide6.QtWidgets import QTabWidget

from labstation.cells.definition import Cell, load_cell
from labstation.core import library
from labstation.core.errors import InputError, LabstationError
from labstation.core.figures import Figure, Series
from labstation.core.library import Sources
from labstation.dashboard.editing.completions import completions
from labstation.dashboard.editing.file_page import Checked, FilePage
from labstation.dashboard.editing.lab_files import Draft
from labstation.dashboard.editing.model_form import Keys, ModelForm
from labstation.dashboard.formatting import title_of
from labstation.dashboard.plots.figures import FigureGrid
from labstation.dashboard.preview import Prediction, Preview, predict, usual_choice
from labstation.dashboard.services import Services, sentence
from labstation.dashboard.widgets import Badge, Button, Choice, Label, clear, column, row, scrolled
from labstation.hardware.config.models import load_model
from labstation.hardware.config.station import Station, load_station

_PROTOCOL = """\
description: What this test is for
parameters:
  cycles: 2
  rate: C/2
period: 10 s
steps:
  # Ctrl+Space lists what can go here.
  - repeat: $cycles
    steps:
      - Charge at $rate to $cell.charge_voltage until C/20
      - Rest for 30 min
      - Discharge at $rate until $cell.discharge_voltage
      - Rest for 30 min
"""

if TYPE_CHECKING:
    from labstation.operations.doctor import Finding


class ProtocolPage(FilePage[Prediction]):
    def __init__(self, services: Services) -> None:
        self._cell_names: Sequence[str] = ("cell.capacity", "cell.charge_voltage", "cell.discharge_voltage")
        super().__init__(services, "protocol", _PROTOCOL, lambda line, text: completions(line, text, self._cell_names))
        self.station, self.cell, self.preview = Choice(), Choice(), Preview(is_brief=True)
        for choice in (self.station, self.cell):
            choice.currentTextChanged.connect(self.recheck.soon)
        self.actions_row.addWidget(Button("Run…", self.use, icon="play"))
        self.add_body(column(self.editor, self.verdict, margin=8, grow=self.editor), 3)
        bench = row(Label("Check on", "muted"), self.station, self.cell)
        self.add_body(column(bench, self.preview, margin=12, grow=self.preview), 2)

    def showEvent(self, event: QShowEvent) -> None:
        for kind, choice in (("station", self.station), ("cell", self.cell)):
            choice.offer(library.names(kind), choice.currentText() or usual_choice(self._services, kind))
        super().showEvent(event)

    def checker(self, draft: Draft) -> Callable[[], Prediction]:
        name, sources = draft.sources()
        return partial(predict, name, self.station.currentText(), self.cell.currentText(), sources=sources)

    def show_check(self, answer: Prediction | None, error: LabstationError | None) -> None:
        self.preview.show_prediction(answer)
        if answer:
            self._cell_names = [*answer.plan.envelope.names(), *answer.plan.envelope.channels.names()]
            self.verdict.tell("No problems found.", "good")


class _FormPage(FilePage[Checked]):
    """A form and a text, which are two views of one draft."""

    def __init__(
        self, services: Services, kind: str, template: str, form: ModelForm, load: Callable[..., BaseModel]
    ) -> None:
        super().__init__(services, kind, template)
        self.form, self._load, self.tabs = form, load, QTabWidget()
        self.tabs.addTab(scrolled(column(form, margin=8)), "Form")
        self.tabs.addTab(self.editor, "Text")
        self.tabs.currentChanged.connect(self._switch)
        form.edited.connect(self._take)
        self.add_body(column(self.tabs, self.verdict, margin=8, grow=self.tabs), 3)

    def loaded(self) -> None:
        self.form.load(self.draft.text)

    def open(self, key: str) -> None:
        self.form.flush()
        super().open(key)

    def _switch(self, index: int) -> None:
        self.form.flush()
        if index == 0:
            self.loaded()
            self.recheck.soon()

    def _take(self, text: str) -> None:
        """As an edit, so that it can be undone on the Text tab."""
        cursor = self.editor.textCursor()
        cursor.select(QTextCursor.SelectionType.Document)
        cursor.insertText(text)

    def before_saving(self) -> None:
        self.form.flush()
        if self.form.holds_unwritten_values and self.tabs.currentIndex() == 0:
            raise InputError("a field holds something that could not be written", "Correct the one that is marked.")
        self._load(*self.draft.sources())

    def show_check(self, answer: Checked | None, error: LabstationError | None) -> None:
        if self.form.point_out(error) and error and self.tabs.currentIndex() == 0:
            self.verdict.tell(f"See the marked field. {sentence(error)}", "warning")
        if not error:
            self.verdict.tell("No problems found.", "good")


class CellPage(_FormPage[tuple[Cell, Figure]]):
    def __init__(self, services: Services) -> None:
        super().__init__(services, "cell", "name: my-cell\nchemistry: li-ion\n", ModelForm(Cell), load_cell)
        self.summary, self.figures = Label(wrap=True), FigureGrid()
        self.actions_row.addWidget(Button("Test it…", self.use, icon="play"))
        parts = (Label("How it is understood", "subtitle"), self.summary, self.figures)
        self.add_body(column(*parts, margin=12, grow=self.figures), 2)

    def checker(self, draft: Draft) -> Callable[[], tuple[Cell, Figure]]:
        def job() -> tuple[Cell, Figure]:
            from labstation.cells.circuit.equations import build_circuit

            cell = load_cell(*draft.sources())
            circuit = build_circuit(cell.model_or_typical(), cell.slow_capacity_ah)
            voltage_v = np.linspace(cell.empty_v, cell.full_v, 200)
            percent = np.array([100 * circuit.soc_at(each) for each in voltage_v])
            title = "Open-circuit voltage" + ", typical of its chemistry" * (cell.model is None)
            return cell, Figure(title, "SOC / %", "Voltage / V", [Series("", percent, voltage_v)])

        return job

    def show_check(self, answer: tuple[Cell, Figure] | None, error: LabstationError | None) -> None:
        super().show_check(answer, error)
        self.figures.draw([answer[1]] if answer else [], "Its curve appears once the cell is complete.")
        if cell := answer and answer[0]:
            estimates = "the Kalman filter and Coulomb counting" if cell.model else "Coulomb counting alone"
            self.summary.setText(
                f"{cell.capacity:g} Ah, so 1C is {cell.capacity:g} A.\n"
                f"Tests work from {cell.empty_v:g} V to {cell.full_v:g} V.\nThey trip outside "
                f"{cell.limits.min_voltage:g} V to {cell.limits.max_voltage:g} V.\nSOC comes from {estimates}."
            )
        self.summary.setVisible(bool(answer))


def models_for(keys: Keys) -> list[str]:
    """The instrument models that can take the role which these keys name."""
    if len(keys) != 3 or (keys[0], keys[2]) != ("instruments", "model"):
        return []
    return ["simulated", *(name for name in library.names("instrument") if keys[1] in _roles_of(name))]


@cache
def _roles_of(model: str) -> tuple[str, ...]:
    with suppress(LabstationError):
        return tuple(load_model(model, Sources(), "").roles)
    return ()


class StationPage(_FormPage[Station]):
    def __init__(self, services: Services) -> None:
        template = "name: my-station\ninstruments:\n  supply:\n    model: simulated\n  load:\n    model: simulated\n"
        super().__init__(services, "station", template, ModelForm(Station, models_for), load_station)
        self.bench, self.test = Badge(), Button("Test the connection", self._examine, "primary")
        self.findings: list[Finding] = []
        self._report = column(gap=3)
        self.bench.hide()
        about = Label("Asks each instrument who it is and takes a reading. No output is turned on.", "small", True)
        parts = (row(Label("Connection", "subtitle"), None, self.bench), about, self.test)
        self.add_body(column(*parts, area := scrolled(column(self._report, None)), margin=12, grow=area), 2)

    def loaded(self) -> None:
        super().loaded()
        clear(self._report)

    def checker(self, draft: Draft) -> Callable[[], Station]:
        return partial(load_station, *draft.sources())

    def show_check(self, answer: Station | None, error: LabstationError | None) -> None:
        super().show_check(answer, error)
        self.test.setEnabled(answer is not None)
        if answer:
            self.bench.set_bench(answer.is_simulated)
        self.bench.setVisible(answer is not None)

    def _examine(self) -> None:
        self.form.flush()
        draft, text, is_on_disk = self.draft, self.draft.text, self.draft.file and not self.draft.is_changed

        def job(_: object) -> list[Finding]:
            from labstation.operations.doctor import doctor

            if is_on_disk:
                return doctor(draft.file)
            with TemporaryDirectory() as folder:
                (path := Path(folder, "station.yaml")).write_text(text, encoding="utf-8", errors="replace")
                return doctor(path)

        def show(findings: list[Finding]) -> None:
            if self.draft is draft:
                self._show_findings(findings)

        def refused(error: LabstationError) -> None:
            self._report.addWidget(Label(sentence(error), "problem", True))

        clear(self._report)
        self._services.run(self, job, show, refused, "Testing the connection")

    def _show_findings(self, findings: list[Finding]) -> None:
        self.findings = findings
        clear(self._report)
        for found in findings:
            (badge := Badge()).set(*(("ok", "good") if found["ok"] else ("problem", "danger")))
            latency = f"{found['latency_s'] * 1e3:.1f} ms" if found["latency_s"] is not None else ""
            self._report.addSpacing(8)
            self._report.addLayout(row(Label(title_of(found["role"]), "strong"), Label(latency, "small"), None, badge))
            for key in ("identity", "reading", "problem", "remedy"):
                if str(found.get(key)):
                    self._report.addWidget(
                        Label(str(found.get(key))[:400], "problem" if key == "problem" else "small", True)
                    )
