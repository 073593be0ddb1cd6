"""The lab at a glance: a tile for each station, the campaigns, and recent recordings."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QMouseEvent, QResizeEvent
from PySide6.QtWidgets import QFrame, QGridLayout, QWidget

from labstation.core.states import Outputs, State
from labstation.core.units import format_duration
from labstation.dashboard.formatting import ALARMING, local_time, tone_of
from labstation.dashboard.lab_status import IdleStation, LabStatus, Recent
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
from labstation.operations.campaigns.state import CampaignRun, CampaignStatus, Stage
from labstation.runtime.jobs import Permits
from labstation.runtime.status import RunStatus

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

    def _show(self, station: str, state: str, tone: str, is_simulated: bool | None, idle: str = "") -> None:
        self.name.setText(station)
        self.state.set(state, tone)
        mark(self, "tone", tone)
        self.bench.set_bench(bool(is_simulated))
        self.bench.setVisible(is_simulated is not None)
        for part in (self.about, self.readouts, self.step, self.meter):
            part.setVisible(not idle)
        self.idle.tell(idle[:160])

    def show_station(self, station: IdleStation, is_latched: bool) -> None:
        state, tone = ("faulty file", "warning") if station.is_simulated is None else ("idle", "")
        state, tone = ("latched", "warning") if is_latched else (state, tone)
        self._show(station.name, state, tone, station.is_simulated, station.about)

    def show_run(self, status: RunStatus, capacity_ah: float, may_be_on: bool) -> None:
        live, about, silent_s, done = status.live, status.attributes, status.silence_s, status.share_done
        state, tone = ("no signal", "danger") if silent_s else (status.state, tone_of(status.state))
        state, tone = ("may be on", "danger") if may_be_on else (state, tone)
        self._show(about.get("station", ""), state, tone, bool(about["simulated"]) if "simulated" in about else None)
        self.meter.setVisible(done >= 0)
        self.about.setText(" · ".join(str(name) for key in ("sample", "cell", "protocol") if (name := about.get(key))))
        is_stale = bool(silent_s) or status.state is State.INTERRUPTED
        self.readouts.set(_READINGS, partial(getattr, live), is_stale, lambda _: capacity_ah)
        doing = status.reason or next(
            iter(live.troubles), f"Step {live.step}: {live.text}" if live.step else "Starting"
        )
        lines = 1 if done >= 0 else 2
        room = lines * (self.width() - 26) - 50 * (lines - 1)
        self.step.setText(self.step.fontMetrics().elidedText(doing[:400], Qt.TextElideMode.ElideRight, room))
        self.step.setToolTip(as_tip(doing))
        self.meter.set_share(done)
        left = f"{100 * done:.0f} % · {format_duration(live.left_s)} left" if live.left_s > 0 else ""
        self.left.setText(f"Silent for {format_duration(silent_s)}" if silent_s else left)


class CampaignCard(_Card):
    def __init__(self, open_run: Callable[[Path], None]) -> None:
        super().__init__()
        keys = {"protocol": 170, "station": 130, "cell": 130, "sample": 150, "status": 110, "reason": 0}
        self.about, self._folder = Line(style="small"), Path()
        self.runs = Table[CampaignRun](
            {key.title(): width for key, width in keys.items()},
            lambda run: [str(getattr(run, key)) for key in keys],
            lambda run: (
                "danger" if run.status in (Stage.TRIPPED, Stage.FAILED) else "muted" * (run.status is Stage.PENDING)
            ),
        )
        self.runs.on_pick(lambda run: open_run(self._folder / run.recording) if run.attempts else None)
        head = row(self.name, self.state, self.about, self._button_row, grow=self.about)
        self.setLayout(column(head, self.runs, margin=12))

    def show_status(self, status: CampaignStatus) -> None:
        self._folder, saved, runs = status.path, status.saved, status.saved.runs
        self.name.setText(f"Campaign {saved.name}")
        self.state.set(status.state, tone_of(status.state))
        done = f"{saved.completed} of {len(runs)} completed"
        self.about.setText(done if saved.is_due else f"Starts at {local_time(saved.start_utc)}")
        self.runs.fill(runs)
        self.runs.setFixedHeight(28 * min(len(runs), 6) + 30)


def _recent_cells(recent: Recent) -> list[str]:
    about = recent.attributes
    station = about.get("station", "") + " (simulated)" * bool(about.get("simulated"))
    named = [str(about.get(key, "")) for key in ("sample", "protocol", "cell")]
    return [local_time(about.get("start_utc")), *named, station, recent.state, recent.path.name]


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
        self.recent = Table(widths, _recent_cells, lambda status: "danger" * (status.state in ALARMING))
        self.recent.on_pick(lambda status: services.opening.emit(status.path))
        self.recent.setMinimumHeight(120)
        hint = Label("Double-click one, or drop any recording or cycler file on this window.", "small")
        card = panel(column(row(Label("Recent recordings", "strong"), None, hint), self.recent, margin=12), "card")
        body = scrolled(column(self._grid, self._campaign_list, card, gap=10, grow=card))
        new = Button("New test", lambda: services.planning.emit({}), "primary", "new")
        head = row(Label("Overview", "title"), 8, self.summary, None, new)
        self.setLayout(column(head, self.question, body, margin=14, gap=10, grow=body))

    def show_lab(self, found: LabStatus) -> None:
        busy = {str(run.path): run.attributes.get("station", "") for run in found.runs}
        idle = {f"|{each.file}": each for each in found.stations if each.name not in busy.values()}
        names = busy | {key: station.name for key, station in idle.items()}
        for gone in set(self.tiles) - set(names):
            self.tiles.pop(gone).deleteLater()
        self.tiles = {key: self.tiles.get(key) or Tile() for key in sorted(names, key=lambda key: (names[key], key))}
        self._arrange()
        for run in found.runs:
            may_be_on = any(each.recording == str(run.path) for each in found.unconfirmed)
            self.tiles[str(run.path)].show_run(run, found.capacities_ah[run.path], may_be_on)
            is_over = not may_be_on and run.outputs is not Outputs.LIVE
            self.tiles[str(run.path)].offer(self._run_actions(run.path, run.state, is_over))
        for key, station in idle.items():
            self.tiles[key].show_station(station, any(each.name == station.name for each in found.latched))
            plan = self._services.planning.emit
            manual = partial(plan, {"station": station.file, "protocol": MANUAL})
            self.tiles[key].offer({"Manual control": manual, "New test": partial(plan, {"station": station.file})})
        campaigns = {str(each.path): each for each in found.campaigns}
        for gone in set(self.campaigns) - set(campaigns):
            self.campaigns.pop(gone).deleteLater()
        for key, status in campaigns.items():
            if key not in self.campaigns:
                self.campaigns[key] = CampaignCard(self._services.opening.emit)
                self._campaign_list.addWidget(self.campaigns[key])
            self.campaigns[key].show_status(status)
            self.campaigns[key].offer(self._campaign_actions(status))
        self.recent.fill(found.recent)
        states = [run.state for run in found.runs]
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

    def _run_actions(self, path: Path, state: State, is_over: bool) -> dict[str, Action]:
        services, actions = self._services, dict[str, Action]()
        if is_over:
            actions["Dismiss"] = lambda: self._dismiss(path)
        if state is State.INTERRUPTED:
            actions["Resume"] = lambda: resume(services, self, self.question, path, state)
        return actions | {"Open": lambda: services.opening.emit(path)}

    def _campaign_actions(self, status: CampaignStatus) -> dict[str, Action]:
        path, services = status.path, self._services

        def carry_on() -> Path:
            from labstation.operations.campaigns.run import start_resume_campaign

            return start_resume_campaign(path, Permits(lifts_latch=True)).path

        def release(station: str) -> Action:
            return self._later(lambda: control.continue_(path, station))

        if status.state.is_going:
            waiting = status.saved.stations_awaiting_cells
            question, stop = (
                "Stop the campaign, and every test that it is running?",
                self._later(lambda: control.stop(path)),
            )
            fitted = {f"Cell is fitted on {station}": release(station) for station in waiting}
            return fitted | {"Stop": lambda: self.question.ask(question, "Stop the campaign", stop)}
        actions: dict[str, Action] = {"Dismiss": lambda: self._dismiss(path)}
        if status.state is not State.COMPLETED:
            actions["Resume"] = lambda: services.launch(
                self, carry_on, services.opening.emit, services.complain, "Resuming"
            )
        return actions
