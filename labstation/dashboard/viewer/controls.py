"""Steer a run that is going: by its protocol's steps, or by hand."""

from collections.abc import Callable
from pathlib import Path

from PySide6.QtWidgets import QLineEdit, QWidget

from labstation.core import units
from labstation.core.errors import InputError, LabstationError
from labstation.core.states import State
from labstation.dashboard.formatting import title_of
from labstation.dashboard.services import Services, sentence
from labstation.dashboard.viewer.feed import Feed, News
from labstation.dashboard.widgets import Banner, Button, Label, column, entry, mark, row
from labstation.operations import control

_HELD = (State.PAUSED, State.SETTLING)
MANUAL = "manual"
"""The protocol that only waits, so that the operator can give steps."""


class Controls(QWidget):
    """The buttons. Their owner places the banners `question`, `prompt` and `notepad`."""

    def __init__(self, services: Services, path: Path) -> None:
        super().__init__()
        self._services, self._path, self._news = services, path, News()
        self.question, self.prompt, self.notepad = Banner(), Banner(), Banner()
        self.answer, self.note_text = entry(), entry("What happened?")
        self.note_text.setMinimumWidth(520)
        self.prompt.extras.addWidget(self.answer)
        self.notepad.extras.addWidget(self.note_text)
        self.answer.returnPressed.connect(self._continue)
        self.note_text.returnPressed.connect(self._add_note)
        self.pause = Button("Pause", self._pause_or_continue, icon="pause").with_key("Ctrl+P")
        self.skip = Button("Skip step", self._ask_skip, icon="skip").with_key("Ctrl+K")
        self.note = Button("Note", self._open_notepad, icon="note").with_key("Ctrl+M")
        self.stop = Button("Stop", self._ask_stop, icon="stop").with_key("Ctrl+.")
        self.setLayout(row(self.pause, self.skip, self.note, self.stop, gap=6))

    def refresh(self, news: News) -> None:
        if news.live.step != self._news.live.step and "Skip it" in self.question.buttons:
            self.question.hide()  # The step that it asked about is over.
        if self._news.is_going and not news.is_going:
            self.question.hide()
        self._news, is_manual = news, news.attributes.get("protocol") == MANUAL
        self.setVisible(news.is_going)
        self.skip.setVisible(not is_manual)
        self.pause.relabel(*(("Continue", "play") if news.state in _HELD else ("Pause", "pause")))
        message = news.live.prompt or "Continue when ready"
        asked = f"Waiting for you: {message}" * (news.state is State.WAITING and not is_manual)
        self.prompt.tell(asked, "warning", {"Continue": self._continue})
        self.answer.setVisible(news.entry is not None)
        if news.entry:
            self.answer.setPlaceholderText(f"{title_of(news.entry[0])}, in {news.entry[1]}")

    def _send(self, command: Callable[[], None], done: Callable[[], object] = lambda: None) -> None:
        def refused(error: LabstationError) -> None:
            self.question.tell(sentence(error), "danger", {"Dismiss": self.question.hide})

        self.question.hide()
        self._services.run(self, lambda _: command(), lambda _: done(), refused, can_cancel=False)

    def _pause_or_continue(self) -> None:
        command = control.continue_ if self._news.state in _HELD else control.pause
        self._send(lambda: command(self._path))

    def _continue(self) -> None:
        text = self.answer.text().strip() if self._news.entry else ""
        if self._news.entry and text[-1:].isdigit():
            text += f" {self._news.entry[1]}"
        self._send(lambda: control.continue_(self._path, text), self.answer.clear)

    def _ask_skip(self) -> None:
        question = f"Skip the rest of this step? {self._news.live.text}"
        self.question.ask(question, "Skip it", lambda: self._send(lambda: control.skip(self._path)))

    def _ask_stop(self) -> None:
        question = "Stop the test? The outputs turn off and the recording is finished."
        self.question.ask(question, "Stop the test", lambda: self._send(lambda: control.stop(self._path)))

    def _open_notepad(self) -> None:
        self.notepad.tell("Add a note to the recording", "", {"Add": self._add_note, "Cancel": self.notepad.hide})
        self.note_text.setFocus()

    def _add_note(self) -> None:
        def added() -> None:
            self.note_text.clear()
            self.notepad.hide()

        text = self.note_text.text()
        self._send(lambda: control.note(self._path, text), added)


class ManualPanel(QWidget):
    """Each button sends a step of the protocol language, which the run checks and records like any other."""

    def __init__(self, services: Services, feed: Feed) -> None:
        super().__init__()
        self._services, self._feed = services, feed
        self.problem = Label(style="problem", wrap=True)
        self.problem.hide()
        self.current, self.voltage = entry("such as 1 A or C/5"), entry("such as 3.9 V")
        self.duration, self.chamber, self.step = entry(text="1 h"), entry("such as 25 °C"), entry("Any step")
        self.buttons = {
            name: Button(name, lambda make=make: self._do(make))  # type: ignore[misc]
            for name, make in {
                "Charge": lambda: self._drive("Charge", "cell.charge_voltage"),
                "Discharge": lambda: self._drive("Discharge", "cell.discharge_voltage"),
                "Hold": self._hold,
                "Current off": lambda: 'Wait for the operator "Manual control"',
                "Set": lambda: f"Set chamber to {_typed(self.chamber, units.TEMPERATURE)}",
                "Open": lambda: "Open valve",
                "Close": lambda: "Close valve",
                "Run": self.step.text,
            }.items()
        }
        button = self.buttons
        button["Current off"].setObjectName("primary")
        self.step.returnPressed.connect(button["Run"].click)

        def line(name: str, *parts: QWidget) -> QWidget:
            (title := Label(name)).setFixedWidth(66)
            (holder := QWidget()).setLayout(row(title, *parts, gap=6))
            return holder

        self._chamber_line = line("Chamber", self.chamber, button["Set"])
        self._valve_line = line("Valve", button["Open"], button["Close"])
        parts = (
            line("Current", self.current),
            line("Voltage", self.voltage),
            line("At most", self.duration),
            row(button["Charge"], button["Discharge"], button["Hold"], gap=6),
            button["Current off"],
            self.problem,
            self._chamber_line,
            self._valve_line,
            line("Step", self.step, button["Run"]),
            Label("Each order replaces the last, so chamber and valve also turn the current off.", "small", True),
        )
        self.setLayout(column(4, *parts, None, gap=6))

    def refresh(self) -> None:
        self.setEnabled(self._feed.news.is_going)
        if self._feed.plan:
            abilities = self._feed.plan.envelope.abilities
            self._chamber_line.setVisible(abilities.chamber_range_c is not None)
            self._valve_line.setVisible(abilities.has_valve)

    def _drive(self, verb: str, usual_end: str) -> str:
        """It ends at the voltage given, or else at the cell's usual one, and not in a trip."""
        end = _typed(self.voltage, units.VOLTAGE) if self.voltage.text().strip() else f"${usual_end}"
        current = _typed(self.current, units.CURRENT, units.RATE, units.POWER)
        return f"{verb} at {current} for {_typed(self.duration, units.TIME)} or until {end}"

    def _hold(self) -> str:
        limit = f" limited to {_typed(self.current, units.CURRENT, units.RATE)}" if self.current.text().strip() else ""
        return f"Hold at {_typed(self.voltage, units.VOLTAGE)}{limit} for {_typed(self.duration, units.TIME)}"

    def _do(self, make: Callable[[], str]) -> None:
        def refused(error: LabstationError) -> None:
            self.problem.tell(sentence(error))

        self.problem.hide()
        for box in self.findChildren(QLineEdit):
            mark(box, "refused", False)
        try:
            step = make()
        except InputError as error:
            refused(error)
        else:
            self._services.run(self, lambda _: control.do(self._feed.path, step), None, refused, can_cancel=False)


def _typed(box: QLineEdit, *dimensions: units.Dimension) -> str:
    try:
        units.parse_quantity(box.text(), *dimensions)
    except InputError:
        mark(box, "refused", True)
        raise
    return box.text().strip()
