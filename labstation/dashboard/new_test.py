"""Set up a test, see what it will do, and start it or put it in the queue."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QLineEdit, QWidget

from labstation.cells.definition import load_cell
from labstation.core import library
from labstation.core.errors import InputError, LabstationError
from labstation.core.library import Sources
from labstation.core.units import NUMBER, parse_quantity
from labstation.dashboard.formatting import title_of
from labstation.dashboard.preview import Prediction, Preview, predict, usual_choice
from labstation.dashboard.services import Recheck, Services, sentence
from labstation.dashboard.viewer.controls import MANUAL
from labstation.dashboard.widgets import (
    Badge,
    Banner,
    Button,
    Choice,
    Field,
    Label,
    clear,
    column,
    entry,
    panel,
    row,
    scrolled,
)
from labstation.engine.envelope import check_pairing
from labstation.hardware.config.station import load_station
from labstation.runtime.jobs import Options
from labstation.sequence.compiler import read_protocol_file
from labstation.sequence.expressions import fill
from labstation.sequence.parameters import Parameter, ParameterError
from labstation.sequence.program import Bind, Do

_KINDS = ("station", "cell", "protocol")
_LABELS = ("sample", "operator", "notes")
_SPEEDS = {"Real time": "1", "10 ×": "10", "100 ×": "100", "1,000 ×": "1000", "Flat out": "max"}


class _Refusal(InputError):
    """An error, with the field that it belongs beside."""

    def __init__(self, field: str, error: LabstationError) -> None:
        super().__init__(error.cause, error.remedy, error.where)
        self.field = field


def _soc(field: str, text: str) -> float | None:
    try:
        soc = parse_quantity(text, NUMBER).value if text else None
        if soc is not None and not 0 <= soc <= 1:
            raise InputError(f"{text} is no state of charge", "Write it like 80 %.")
    except InputError as error:
        raise _Refusal(field, error) from None
    return soc


class _Wish(NamedTuple):
    typed: dict[str, str]
    parameters: dict[str, str]
    estimators: list[str]


def _checked(wish: _Wish) -> Prediction:
    """Raises `_Refusal`."""
    sources, field, given = Sources(), "station", wish.parameters
    _soc("initial_soc", wish.typed["initial_soc"])
    sim_soc = _soc("sim_soc", wish.typed["sim_soc"])
    try:
        station = load_station(wish.typed["station"], sources)
        field = "cell"
        check_pairing(load_cell(wish.typed["cell"], sources), station.abilities(), [station.limits])
        field = "protocol"
        names = (wish.typed["protocol"], wish.typed["station"], wish.typed["cell"])
        return predict(*names, given, wish.estimators, sim_soc if station.is_simulated else None, sources)
    except InputError as error:
        if field == "protocol":
            field = _culprit(wish, error)
        raise _Refusal(field, error) from None


def _culprit(wish: _Wish, error: InputError) -> str:
    """The input whose default would make this refusal go away."""
    from labstation.runtime.plan import make_plan

    def is_cured(parameters: Mapping[str, str], estimators: list[str]) -> bool:
        try:
            make_plan(wish.typed["protocol"], wish.typed["station"], wish.typed["cell"], parameters, estimators)
        except InputError as other:
            return other.cause != error.cause
        return True

    given = wish.parameters
    if isinstance(error, ParameterError) and (error.name in given or not given):
        return f"${error.name}"
    for name in given:
        if is_cured({key: value for key, value in given.items() if key != name}, wish.estimators):
            return f"${name}"
    return "estimators" if wish.estimators and is_cured(given, []) else "protocol"


class NewTest(QWidget):
    queued = Signal(dict)
    """An entry for a campaign's `runs`."""

    def __init__(self, services: Services) -> None:
        super().__init__()
        self._services = services
        self.prediction: Prediction | None = None
        self._declared: object = None
        self._is_starting = False
        self.choices = {kind: Choice() for kind in _KINDS}
        self.fields = {kind: Field(kind.title(), choice) for kind, choice in self.choices.items()}
        boxes = {
            "sample": ("Sample", entry("Name or barcode")),
            "operator": ("Operator", entry(text=services.recall("last/operator", ""))),
            "notes": ("Notes", entry()),
            "initial_soc": ("First guess of SOC", entry("from the rest voltage")),
            "estimators": ("Estimators", entry("those that suit the cell")),
            "folder": ("Save in", entry("runs", services.recall("last/folder", ""))),
            "sim_soc": ("Simulated SOC", entry("as in the station's file")),
            "speed": ("Simulation speed", Choice(_SPEEDS)),
        }
        self.fields |= {name: Field(title, box) for name, (title, box) in boxes.items()}
        self.preview, self.bench, self.refusal = Preview(), Badge(), Banner()
        self.bench.hide()
        self.title = Label("New test", "title")
        self.start = Button("Start test", self._start, "primary", "play").with_key("Ctrl+Return")
        self.queue = Button("Add to queue", self._queue, icon="queue")
        self._recheck = Recheck(services, self, self._prepare, self._accept, self._refuse)
        self._parameters = column(gap=6)
        for kind, choice in self.choices.items():
            choice.currentTextChanged.connect(self._load_protocol if kind == "protocol" else self._changed)
        for name in ("initial_soc", "estimators", "sim_soc"):
            self._box(name).textChanged.connect(self._changed)

        form = column(*(self.fields[kind] for kind in _KINDS), self._parameters, gap=6, margin=14)
        for heading, names in (("Sample", _LABELS), ("Options", list(boxes)[len(_LABELS) :])):
            form.addLayout(column(8, Label(heading.upper(), "caption"), *(self.fields[n] for n in names), gap=6))
        form.addStretch(1)
        self._scroll = scrolled(form)
        (left := panel(column(self._scroll, margin=1), "card")).setFixedWidth(460)
        right = panel(column(self.preview, margin=14), "card")
        head, middle = row(self.title, self.bench, None, self.queue, self.start), row(left, right, grow=right)
        self.setLayout(column(head, self.refusal, middle, margin=14, gap=10, grow=middle))

    def _box(self, name: str) -> QLineEdit:
        box = self.fields[name].editor
        assert isinstance(box, QLineEdit)
        return box

    def showEvent(self, event: QShowEvent) -> None:
        if not event.spontaneous():
            self.choose({})

    def choose(self, wanted: Mapping[str, str]) -> None:
        """Files may have been saved since the page was last shown, so all is read again."""
        for kind, choice in self.choices.items():
            choice.offer(
                library.names(kind), wanted.get(kind) or choice.currentText() or usual_choice(self._services, kind)
            )
        self._load_protocol()

    def _load_protocol(self, *_: object) -> None:
        name, parameters, about = self.fields["protocol"].value, dict[str, Parameter](), ""
        with suppress(LabstationError):  # The check that follows says what is wrong.
            file = read_protocol_file(Sources().read("protocol", name))
            parameters, about = file.parameters, file.description
        self.fields["protocol"].hint.tell(about)
        self.title.setText("Manual control" if name == MANUAL else "New test")
        if (name, parameters) != self._declared:
            self._declared = (name, parameters)
            clear(self._parameters)
            self.fields = {key: field for key, field in self.fields.items() if not key.startswith("$")}
            if parameters:
                self._parameters.addLayout(column(8, Label("PARAMETERS", "caption")))
            before: QWidget = self.choices["protocol"]
            for key, parameter in parameters.items():
                self.fields[f"${key}"] = field = self._parameter_field(key, parameter)
                self._parameters.addWidget(field)
                self.setTabOrder(before, before := field.editor)
        self._changed()

    def _parameter_field(self, name: str, parameter: Parameter) -> Field:
        default = parameter.default
        shown = ", ".join(default) if isinstance(default, list) else default or ""
        editor: Choice | QLineEdit
        if parameter.choices and not isinstance(default, list):
            editor = Choice([*[""] * (shown not in parameter.choices), *parameter.choices], shown)
            editor.currentTextChanged.connect(self._changed)
        else:
            editor = entry("depends on the cell") if "$" in shown else entry(shown, shown)
            editor.textChanged.connect(self._changed)
        editor.setProperty("usual", shown)
        return Field(title_of(name), editor, parameter.description)

    def _changed(self, *_: object) -> None:
        self.prediction = None
        self._enable()
        self._recheck.soon()

    def _enable(self) -> None:
        for button in (self.start, self.queue):
            button.setEnabled(self.prediction is not None and not self._is_starting)

    def _wish(self) -> _Wish:
        typed = {name: field.value for name, field in self.fields.items()}
        parameters = {
            name[1:]: value
            for name, value in typed.items()
            if name.startswith("$") and value not in ("", self.fields[name].editor.property("usual"))
        }
        return _Wish(typed, parameters, typed["estimators"].replace(",", " ").split())

    def _prepare(self) -> Callable[[], Prediction]:
        wish = self._wish()
        return lambda: _checked(wish)

    def _clear_refusals(self) -> None:
        self.refusal.hide()
        for field in self.fields.values():
            field.refuse("")

    def _accept(self, prediction: Prediction) -> None:
        self.prediction, plan = prediction, prediction.plan
        is_simulated = plan.station.is_simulated
        self._clear_refusals()
        self.preview.show_prediction(prediction)
        self.bench.set_bench(is_simulated)
        self.start.relabel("Start simulation" if is_simulated else "Start on real hardware", "play")
        for name in ("sim_soc", "speed"):
            self.fields[name].setVisible(is_simulated)
        self.fields["cell"].hint.tell(plan.cell.description[:160])
        self._show_defaults(prediction)
        self._enable()

    def _show_defaults(self, prediction: Prediction) -> None:
        """A default that depends on the cell is shown as the value that it comes to."""
        plan = prediction.plan
        interpreter = plan.envelope.interpreter(plan.program)
        for instruction in plan.program.instructions:
            if isinstance(instruction, Do):
                break
            if isinstance(instruction, Bind) and not instruction.scope:
                with suppress(LabstationError, KeyError):
                    interpreter.assign(instruction)
                    box = self.fields[key := f"${instruction.name}"].editor
                    if isinstance(box, QLineEdit) and not box.text():
                        box.setPlaceholderText(fill(key, interpreter.lookup(""))[0])

    def _refuse(self, error: LabstationError) -> None:
        self._clear_refusals()
        self.preview.show_prediction(None)
        self.bench.hide()
        name = getattr(error, "field", "protocol")
        field = self.fields.get(name, self.fields["protocol"])
        where = error.where if name in _KINDS and error.where and error.where.line else None
        field.refuse((f"{Path(where.file).name}, line {where.line}: " if where else "") + sentence(error))
        self._scroll.ensureWidgetVisible(field)

    def _entry(self) -> dict[str, object]:
        """The test as a campaign lists it."""
        assert self.prediction is not None
        wish = self._wish()
        for name in (*_KINDS, "operator", "folder"):
            if wish.typed[name] != MANUAL:
                self._services.remember(f"last/{name}", wish.typed[name])
        run: dict[str, object] = {name: wish.typed[name] for name in (*_KINDS, *_LABELS, "initial_soc")}
        run |= {"parameters": wish.parameters, "estimators": wish.estimators}
        if self.prediction.plan.station.is_simulated:
            run |= {"speed": _SPEEDS[wish.typed["speed"]], "sim_soc": wish.typed["sim_soc"]}
        return {name: value for name, value in run.items() if value}

    def _queue(self) -> None:
        assert self.prediction is not None
        facts = {
            "duration_s": self.prediction.forecast.duration_s,
            "real": not self.prediction.plan.station.is_simulated,
        }
        self.queued.emit({"run": self._entry()} | facts)

    def _start(self) -> None:
        assert self.prediction is not None
        run, plan, folder = self._entry(), self.prediction.plan, self.fields["folder"].value

        def job() -> Path:
            from labstation.operations.start import start_plan
            from labstation.runtime.starting import labels_of, recording_path

            # The plan that was previewed is the one that runs, whatever has happened to its files since.
            path = recording_path(plan, Path(folder, recording_path(plan, None).name) if folder else None)
            labels = labels_of(**{name: run.get(name) for name in _LABELS})
            speed, soc = (str(run.get(name, "")) for name in ("speed", "initial_soc"))
            return start_plan(plan, path, Options(speed or None, _soc("", soc), labels)).path

        def ended(path: Path | None, error: LabstationError | None = None) -> None:
            self._is_starting = False
            self._enable()
            self.refusal.tell(f"The test did not start. {sentence(error)}" if error else "", "danger")
            if path:
                self._services.opening.emit(path)

        self._is_starting = True
        self._enable()
        self._services.launch(self, job, ended, lambda error: ended(None, error), "Connecting and checking the cell")
