"""Tests lined up to run as a campaign."""

import math
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypedDict, cast

from PySide6.QtWidgets import QWidget

from labstation.core.errors import LabstationError
from labstation.core.units import format_duration
from labstation.core.yaml_files import as_yaml
from labstation.dashboard.services import Services, sentence
from labstation.dashboard.table import Table
from labstation.dashboard.widgets import Banner, Button, Choice, Field, Label, column, entry, panel, row

_ON_FAILURE = {"Stop the campaign": "stop", "Go on with the next test": "skip", "Try the test again": "retry"}


class Queued(TypedDict):
    run: dict[str, object]
    """As a campaign lists it."""
    duration_s: float
    real: bool


def _cells(item: Queued) -> tuple[str, ...]:
    run = item["run"]
    parameters = ", ".join(
        f"{name} = {value}" for name, value in cast(dict[str, str], run.get("parameters", {})).items()
    )
    station = f"{run['station']} ({'REAL' if item['real'] else 'simulated'})"
    return (
        str(run["protocol"]),
        station,
        str(run["cell"]),
        str(run.get("sample", "")),
        parameters,
        format_duration(item["duration_s"]),
    )


class QueuePage(QWidget):
    def __init__(self, services: Services) -> None:
        super().__init__()
        self._services = services
        self.items: list[Queued] = services.recall("queue", [])
        widths = {"Protocol": 160, "Station": 190, "Cell": 130, "Sample": 150, "Parameters": 0, "Takes": 110}
        self.table, self.summary, self.notice = Table(widths, _cells), Label(style="muted"), Banner()
        self.name, self.when = (
            Field("Name", entry("queue"), "", 44),
            Field("Start", entry("now, 22:00 or in 2 h"), "", 40),
        )
        self.on_failure = Field("If a test fails", Choice(_ON_FAILURE), "", 90)
        self.start = Button("Start campaign", self._start, "primary", "play")
        self.up, self.down = Button("Move up", lambda: self._move(-1)), Button("Move down", lambda: self._move(1))
        self.remove = Button("Remove", lambda: self._move(0))
        self._save = Button("Save as a file…", self._ask_where, icon="export")
        add = Button("Add a test", lambda: services.planning.emit({}), icon="new")
        tools = row(add, self.up, self.down, self.remove, None, self.summary)
        card = panel(column(tools, self.table, margin=12, grow=self.table), "card")
        options = panel(row(self.name, self.when, self.on_failure, gap=24, margin=12), "card")
        head = row(Label("Queue", "title"), None, self._save, self.start)
        self.setLayout(column(head, self.notice, options, card, margin=14, gap=10, grow=card))
        self._list()

    def add(self, item: Queued) -> None:
        self.items.append(item)
        self._list()

    def _list(self) -> None:
        self._services.remember("queue", self.items)
        self.table.fill(list(self.items))
        for button in (self.start, self.up, self.down, self.remove, self._save):
            button.setEnabled(bool(self.items))
        by_station: defaultdict[object, float] = defaultdict(float)
        for item in self.items:
            by_station[item["run"]["station"]] += item["duration_s"]
        longest_s = max(by_station.values(), default=0) if math.isfinite(sum(by_station.values())) else math.nan
        order = f"Each station takes its tests in order. Predicted duration: {format_duration(longest_s)}"
        self.summary.setText(order if self.items else "Set a test up under New test, and add it to the queue.")
        is_real = any(item["real"] for item in self.items)
        self.start.relabel("Start on real hardware" if is_real else "Start campaign", "play")

    def _move(self, way: int) -> None:
        """A way of 0 removes the test."""
        if 0 <= (index := self.table.currentIndex().row()) < len(self.items):
            item = self.items.pop(index)
            if way:
                self.items.insert(index := min(max(index + way, 0), len(self.items)), item)
            self._list()
            self.table.selectRow(index)

    def _text(self) -> str:
        head = {"name": self.name.value or "queue", "start": self.when.value or "now"}
        return as_yaml(
            head | {"on_failure": _ON_FAILURE[self.on_failure.value], "runs": [i["run"] for i in self.items]}
        )

    def _ask_where(self) -> None:
        def save(path: Path) -> None:
            def write(_: object) -> None:
                with path.open("x", encoding="utf-8") as file:
                    file.write(text)

            self._services.run(self, write, lambda _: self._services.said.emit(f"Saved {path}.", "good"))

        text = self._text()
        self._services.choose_file(
            self, "Save the campaign", save, "Campaigns (*.yaml)", f"{self.name.value or 'queue'}.yaml"
        )

    def _start(self) -> None:
        text, started = self._text(), list(self.items)

        def job() -> Path:
            from labstation.operations.campaigns.run import start_campaign

            # The campaign's folder keeps a copy of this file.
            with TemporaryDirectory() as folder:
                (file := Path(folder, "queue.yaml")).write_text(text, encoding="utf-8", errors="replace")
                return start_campaign(file).path

        def done(path: Path) -> None:
            self.items = [item for item in self.items if not any(item is each for each in started)]
            self._list()
            self._services.opening.emit(path)

        def refused(error: LabstationError) -> None:
            self._list()
            self.notice.tell(f"The campaign did not start. {sentence(error)}", "danger")

        self.notice.hide()
        self.start.setEnabled(False)
        self._services.launch(self, job, done, refused, "Checking the campaign")
