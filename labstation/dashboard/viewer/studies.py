"""Run an analysis or other estimators over a recording, and show what comes out."""

from collections.abc import Callable

from PySide6.QtWidgets import QCheckBox, QGridLayout, QWidget

from labstation.analysis import registry as analyses
from labstation.analysis.result import Result, shown
from labstation.core import library
from labstation.core.errors import InputError, LabstationError
from labstation.core.units import NUMBER, parse_quantity
from labstation.dashboard.editing.fields import Described, described_fields, input_for
from labstation.dashboard.formatting import heading_of
from labstation.dashboard.plots.figures import FigureGrid
from labstation.dashboard.services import Services, Task, sentence
from labstation.dashboard.table import Table
from labstation.dashboard.viewer.feed import Feed
from labstation.dashboard.widgets import Banner, Button, Choice, Field, Label, Line, clear, column, entry, row, scrolled

_OWN_CELL, _NO_CELL = "Cell as recorded", "No cell"


class _Study(QWidget):
    """Inputs above, and the result under them."""

    def __init__(self, services: Services, feed: Feed, verb: str, action: Callable[[], None]) -> None:
        super().__init__()
        self._services, self._feed = services, feed
        self.result: Result | None = None
        self.go, self.notice = Button(verb, action, "primary"), Banner()
        self.cell = Choice([_OWN_CELL if feed.setup.get("cell") else _NO_CELL, *library.names("cell")])
        self.cell.setMinimumWidth(150)
        self.figures = FigureGrid(plot_height=300)
        self._top, self._inputs, self._tables = row(), QGridLayout(), column()
        self._inputs.setHorizontalSpacing(18)
        body = column(self._inputs, self.notice, self.figures, self._tables, None, gap=10)
        self.setLayout(column(self._top, area := scrolled(body), grow=area))
        self._task = Task()

    def _chosen_cell(self) -> str | None:
        return self.cell.currentText() if self.cell.currentIndex() else None

    def _begin(self, title: str, job: Callable[[Task], object], done: Callable[..., None]) -> None:
        self._task.is_cancelled = True
        self.notice.hide()
        self._task = self._services.run(self, job, done, self._refuse, title)

    def _refuse(self, error: LabstationError) -> None:
        self.show_result(Result())
        self.notice.tell(sentence(error), "danger")

    def show_result(self, result: Result) -> None:
        self.result = result
        self.notice.tell("\n".join(result.flags), "warning")
        self.figures.draw(result.figures)
        clear(self._tables)
        if result.values:
            self._add_table(
                "Results", {"Name": 280, "Value": 0}, [(heading_of(k), v) for k, v in result.values.items()]
            )
        for name, columns in result.columns.items():
            widths = {heading_of(key): max(7 * len(heading_of(key)) + 22, 100) for key in columns}
            self._add_table(heading_of(name), widths, list(zip(*columns.values(), strict=True)))

    def _add_table(self, title: str, widths: dict[str, int], records: list[tuple[object, ...]]) -> None:
        table = Table[tuple[object, ...]](widths, lambda record: [shown(value) for value in record])
        table.fill(records)
        table.setFixedHeight(28 * min(len(records), 12) + 42)
        self._tables.addLayout(column(Label(title, "strong"), table, gap=0))


class AnalysisTab(_Study):
    def __init__(self, services: Services, feed: Feed) -> None:
        super().__init__(services, feed, "Analyse", self._analyse)
        self.kind, self._about = Choice(analyses.analysis_names(), "capacity"), Line(style="small")
        self.options: dict[str, Field] = {}
        self._more = Button("Options", self._show_options)
        self._more.setCheckable(True)
        self._top.addLayout(row(self.kind, self.cell, self._more, self.go, self._about, grow=self._about))
        self.kind.currentTextChanged.connect(self._choose)
        services.run(self, lambda _: list(feed.store.results()) if feed.store else [], self._suggest)

    def _suggest(self, recorded: list[str]) -> None:
        if not self._task.title:
            self.kind.offer(analyses.analysis_names(), next(iter(recorded), ""))
            self._choose(self.kind.currentText())

    def _choose(self, kind: str) -> None:
        self.options = {}
        clear(self._inputs)
        self._services.run(self, lambda _: (kind, described_fields(analyses.options_model(kind))), self._offer)

    def _offer(self, answer: tuple[str, dict[str, Described]]) -> None:
        kind, fields = answer
        if kind == self.kind.currentText() and not self.options:
            self._about.setText(analyses.description(kind))
            for place, (name, info) in enumerate(fields.items()):
                self.options[name] = field = input_for(name, info)
                self._inputs.addWidget(field, *divmod(place, 2))
            self._more.setEnabled(bool(self.options))
            self._show_options()

    def _show_options(self) -> None:
        for field in self.options.values():
            field.setVisible(self._more.isChecked())

    def _analyse(self) -> None:
        kind, cell = self.kind.currentText(), self._chosen_cell()
        options = {name: field.value for name, field in self.options.items() if field.value}

        def job(task: Task) -> Result:
            from labstation.operations.analyze import analyze

            return analyze(kind, self._feed.recording(task), cell, store=False, **options)

        self._begin(f"Analysing {self._feed.path.name}", job, self.show_result)


def _estimator_names() -> list[str]:
    from labstation.estimators.registry import estimator_names  # This loads numba.

    return estimator_names()


class EstimatorsTab(_Study):
    def __init__(self, services: Services, feed: Feed) -> None:
        super().__init__(services, feed, "Run estimators", self._estimate)
        self.guess, self.truth = entry("First guess of SOC"), entry("True SOC at start")
        self.boxes: dict[str, QCheckBox] = {}
        services.run(self, lambda _: _estimator_names(), self._offer)
        self.open = Button("Open the result", lambda: services.opening.emit(self._replayed))
        self.open.hide()
        self._top.addLayout(row(self.cell, self.guess, self.truth, self.go, self.open, None))

    def _offer(self, names: list[str]) -> None:
        for place, name in enumerate(names):
            self.boxes[name] = box = QCheckBox(name)
            box.setChecked(name in ("ekf", "coulomb"))
            self._inputs.addWidget(box, *divmod(place, 5))

    def _estimate(self) -> None:
        feed, cell = self._feed, self._chosen_cell()
        names = tuple(name for name, box in self.boxes.items() if box.isChecked())
        typed = [box.text().strip() for box in (self.guess, self.truth)]

        def job(task: Task) -> tuple[Result, Feed]:
            from labstation.estimators.registry import check_soc
            from labstation.operations.replay import Replayer

            guess, truth = (parse_quantity(text, NUMBER).value if text else None for text in typed)
            check_soc(guess)
            check_soc(truth, "the true SOC")
            if not names or not (cell or feed.setup.get("cell")):
                raise InputError("this needs a cell and at least one estimator", "Choose them above.")
            sources = library.Sources() if cell else library.Sources.recorded(feed.setup)
            if not cell:
                # Under its recorded name, so that a BPX file beside it is found too.
                files = [file for file, text in sources.texts.values() if text == feed.setup["cell"]]
                sources.provide("cell", own := next(iter(files), "cell"), feed.setup["cell"])
            replayer = Replayer(cell or own, sources, names, guess, truth, float("inf"), keeps_samples=True)
            replayed = replayer.one(feed.recording(task), None)
            return replayed.comparison, Feed(feed.path.with_name(f"{feed.path.stem}-replay.h5"), replayed.store)

        self._begin(f"Replaying {feed.path.name}", job, self._show_replay)

    def _show_replay(self, answer: tuple[Result, Feed]) -> None:
        self._replayed = answer[1]
        self.show_result(answer[0])
        self.open.show()
