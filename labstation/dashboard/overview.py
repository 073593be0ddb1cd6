"""The lab at a glance: a tile for each station, the campaigns, and recent recordings."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QMouseEvent, QResizeEvent
from PySide6.QtWidgets import QFrame, QGridLayout, QWidget

from labstation.core.units import format_duration
from labstation.dashboard.formatting import ALARMING, local_time, share_done, silence_s, tone_of
from labstation.dashboard.lab_status import LabStatus, Status
from labstation.dashboard.readouts import Readouts
from labstation.dashboard.resuming import resume
from labstation.dashboard.services import Services
from labstation.dashboard.table import Table
from labstation.dashboard.viewer.controls import MANUAL
from labstation.dashboard.widgets import (
    Action,
    Badge,
    Banner,
    Button,
    Label,
    Line,
    Meter,
    as_tip,
    clear,
    column,
    mark,
    panel,
    row,
    scrolled,
)
from labstation.operations import control
from labstation.operations.campaigns import state as campaign_state

_TILE_WIDTH, _TILE_HEIGHT = 360, 194
_READINGS = ("voltage_v", "current_a", "temperature_c", "soc")


class _Card(QFrame):
    """Its buttons change with its state."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("tile")
        self.name, self.state, self.bench = Line(style="subtitle"), Badge(), Badge()
        self.buttons: dict[str, Button] = {}
        self._actions: dict[str, Action] = {}
        self._button_row = row(gap=6)

    def offer(self, actions: dict[str, Action]) -> None:
        self._actions = actions
        if list(actions) != list(self.buttons):
            clear(self._button_row)
            self.buttons = {name: self._button(name) for name in actions}

    def _button(self, name: str) -> Button:
        style = "primary" if name == "Resume" or name.startswith("Cell is") else ""
        self._button_row.addWidget(button := Button(name, lambda: self._actions[name](), style))
        return button


class Tile(_Card):
    def __init__(self) -> None:
        super().__init__()
        self.setFixedHeight(_TILE_HEIGHT)
        self.about, self.step, self.left = Line(style="small"), Label(wrap=True), Line(style="small")
        self.readouts, self.meter, self.idle = Readouts("figure"), Meter(), Label(style="muted", wrap=True)
        head, foot = row(self.name, None, self.bench, self.state, gap=6), row(self.left, None, self._button_row)
        parts = (head, self.about, self.idle, self.readouts, self.step, self.meter, None, foot)
        self.setLayout(column(*parts, gap=7, margin=12))

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._actions.get("Open", lambda: None)()

    def show_status(self, status: Status) -> None:
        state, is_run, silent_s = status["state"], "path" in status, silence_s(status)
        tone = "danger" if silent_s else "" if state == "idle" else tone_of(state)
        self.name.setText(str(status.get("station", "")))
        self.state.set("no signal" if silent_s else state, tone)
        mark(self, "tone", tone)
        self.bench.set_bench(bool(status.get("simulated")))
        self.bench.setVisible("simulated" in status)
        for part in (self.about, self.readouts, self.step):
            part.setVisible(is_run)
        self.meter.setVisible(share_done(status) >= 0)
        self.idle.tell("" if is_run else status["text"][:160])
        if is_run:
            self.about.setText(" · ".join(str(status[k]) for k in ("sample", "cell", "protocol") if status.get(k)))
            is_stale, size_a = bool(silent_s) or state == "interrupted", status["capacity_ah"]
            self.readouts.set(_READINGS, lambda name: status.get(name, math.nan), is_stale, lambda _: size_a)
            doing = f"Step {status['step']}: {status['text']}" if "step" in status else "Starting"
            problems = [f"{role}: {word}" for role, word in status.get("health", {}).items() if word != "ok"]
            doing = status.get("reason") or next(iter(problems), doing)
            lines = 1 if self.meter.isVisibleTo(self) else 2
            room = lines * (self.width() - 26) - 50 * (lines - 1)
            self.step.setText(self.step.fontMetrics().elidedText(doing[:400], Qt.TextElideMode.ElideRight, room))
            self.step.setToolTip(as_tip(doing))
            self.meter.set_share(share_done(status))
            left_s = status.get("left_s", math.nan)
            left = f"{100 * share_done(status):.0f} % · {format_duration(left_s)} left" if left_s > 0 else ""
            self.left.setText(f"Silent for {format_duration(silent_s)}" if silent_s else left)


class CampaignCard(_Card):
    def __init__(self, open_run: Callable[[Path], None]) -> None:
        super().__init__()
        keys = {"protocol": 170, "station": 130, "cell": 130, "sample": 150, "status": 110, "reason": 0}
        self.about, self._folder = Line(style="small"), Path()
        self.runs = Table(
            {key.title(): width for key, width in keys.items()},
            lambda run: [str(run.get(key, "")) for key in keys],
            lambda run: "danger" if run["status"] in ALARMING else "muted" * (run["status"] == "pending"),
        )
        self.runs.on_pick(lambda run: open_run(self._folder / run["recording"]) if run["attempts"] else None)
        head = row(self.name, self.state, self.about, self._button_row, grow=self.about)
        self.setLayout(column(head, self.runs, margin=12))

    def show_status(self, status: Status) -> None:
        self._folder, runs = status["path"], status["runs"]
        self.name.setText(f"Campaign {status['name']}")
        self.state.set(status["state"], tone_of(status["state"]))
        done = f"{sum(run['status'] == 'completed' for run in runs)} of {len(runs)} completed"
        self.about.setText(done if status.get("is_due", True) else f"Starts at {local_time(status['start_utc'])}")
        self.runs.fill(runs)
        self.runs.setFixedHeight(28 * min(len(runs), 6) + 30)


def _recent_cells(status: Status) -> list[str]:
    station = str(status.get("station", "")) + " (simulated)" * bool(status.get("simulated"))
    named = [str(status.get(key, "")) for key in ("sample", "protocol", "cell")]
    return [local_time(status.get("start_utc")), *named, station, status["state"], status["path"].name]


class Overview(QWidget):
    dismissed = Signal(str)

    def __init__(self, services: Services) -> None:
        super().__init__()
        self._services = services
        self.tiles: dict[str, Tile] = {}
        self.campaigns: dict[str, CampaignCard] = {}
        self.question, self.summary = Banner(), Label(style="muted")
        self._grid, self._campaign_list = QGridLayout(), column(gap=10)
        self._grid.setSpacing(10)
        self._arranged: object = None
        widths = {"Began": 130, "Sample": 130, "Protocol": 140, "Cell": 110, "Station": 170, "Ended as": 100, "File": 0}
        self.recent = Table(widths, _recent_cells, lambda status: "danger" * (status["state"] in ALARMING))
        self.recent.on_pick(lambda status: services.opening.emit(status["path"]))
        self.recent.setMinimumHeight(120)
        hint = Label("Double-click one, or drop any recording or cycler file on this window.", "small")
        card = panel(column(row(Label("Recent recordings", "strong"), None, hint), self.recent, margin=12), "card")
        body = scrolled(column(self._grid, self._campaign_list, card, gap=10, grow=card))
        new = Button("New test", lambda: services.planning.emit({}), "primary", "new")
        head = row(Label("Overview", "title"), 8, self.summary, None, new)
        self.setLayout(column(head, self.question, body, margin=14, gap=10, grow=body))

    def show_lab(self, found: LabStatus) -> None:
        busy = {run.get("station") for run in found.runs}
        statuses = {str(run["path"]): run for run in found.runs}
        statuses |= {f"|{each['file']}": each for each in found.stations if each["station"] not in busy}
        for gone in set(self.tiles) - set(statuses):
            self.tiles.pop(gone).deleteLater()
        order = sorted(statuses, key=lambda key: (str(statuses[key].get("station")), key))
        self.tiles = {key: self.tiles.get(key) or Tile() for key in order}
        self._arrange()
        for key, tile in self.tiles.items():
            tile.show_status(statuses[key])
            tile.offer(self._run_actions(statuses[key]))
        campaigns = {str(each["path"]): each for each in found.campaigns}
        for gone in set(self.campaigns) - set(campaigns):
            self.campaigns.pop(gone).deleteLater()
        for key, status in campaigns.items():
            if key not in self.campaigns:
                self.campaigns[key] = CampaignCard(self._services.opening.emit)
                self._campaign_list.addWidget(self.campaigns[key])
            self.campaigns[key].show_status(status)
            self.campaigns[key].offer(self._campaign_actions(status))
        self.recent.fill(found.recent)
        states = [run["state"] for run in found.runs]
        self.summary.setText(
            " · ".join(f"{states.count(s)} {s}" for s in dict.fromkeys(states)) or "Nothing is running"
        )

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def _arrange(self) -> None:
        across = max((self.width() - 28) // (_TILE_WIDTH + 10), 1)
        if (across, list(self.tiles)) != self._arranged:
            self._arranged = (across, list(self.tiles))
            while self._grid.takeAt(0):
                pass
            for place in range(max(across, self._grid.columnCount())):
                self._grid.setColumnStretch(place, int(place < across))
            for place, tile in enumerate(self.tiles.values()):
                self._grid.addWidget(tile, *divmod(place, across))

    def _later(self, job: Callable[[], object]) -> Action:
        return lambda: self._services.run(self, lambda _: job(), can_cancel=False)

    def _dismiss(self, path: Path) -> None:
        self._services.run(self, lambda _: control.forget(path), lambda _: self.dismissed.emit(str(path)))

    def _run_actions(self, status: Status) -> dict[str, Action]:
        services, state = self._services, status["state"]
        if "path" not in status:
            station = {"station": status["file"]}
            return {
                "Manual control": lambda: services.planning.emit(station | {"protocol": MANUAL}),
                "New test": lambda: services.planning.emit(station),
            }
        path, actions = status["path"], dict[str, Action]()
        if state not in control.GOING:
            actions["Dismiss"] = lambda: self._dismiss(path)
        if state == "interrupted":
            actions["Resume"] = lambda: resume(services, self, self.question, path, state)
        return actions | {"Open": lambda: services.opening.emit(path)}

    def _campaign_actions(self, status: Status) -> dict[str, Action]:
        path, services = status["path"], self._services

        def carry_on() -> Path:
            from labstation.operations.campaigns.run import start_resume_campaign

            return start_resume_campaign(path).path

        def release(station: str) -> Action:
            return self._later(lambda: control.continue_(path, station))

        if status["state"] == "running":
            waiting = [run["station"] for run in status["runs"] if run["status"] == campaign_state.NEEDS_CELL]
            question, stop = (
                "Stop the campaign, and every test that it is running?",
                self._later(lambda: control.stop(path)),
            )
            fitted = {f"Cell is fitted on {station}": release(station) for station in waiting}
            return fitted | {"Stop": lambda: self.question.ask(question, "Stop the campaign", stop)}
        actions: dict[str, Action] = {"Dismiss": lambda: self._dismiss(path)}
        if status["state"] != "completed":
            actions["Resume"] = lambda: services.launch(
                self, carry_on, services.opening.emit, services.complain, "Resuming"
            )
        return actions
