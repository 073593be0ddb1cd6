"""The window: its pages, its watch on the lab, and the emergency stop."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from PySide6.QtCore import QByteArray, QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QIcon
from PySide6.QtWidgets import QApplication, QMainWindow, QStackedWidget, QWidget

from labstation.core import library
from labstation.core.errors import LabstationError
from labstation.core.states import State
from labstation.dashboard import theme
from labstation.dashboard.editing.pages import CellPage, ProtocolPage, StationPage
from labstation.dashboard.formatting import ALARMING
from labstation.dashboard.lab_status import LabStatus, read_lab
from labstation.dashboard.new_test import NewTest
from labstation.dashboard.overview import Overview
from labstation.dashboard.queue_page import Queued, QueuePage
from labstation.dashboard.safety_bars import SafetyBars
from labstation.dashboard.services import Services, Task
from labstation.dashboard.sidebar import Sidebar
from labstation.dashboard.viewer.controls import MANUAL
from labstation.dashboard.viewer.feed import Feed
from labstation.dashboard.viewer.run_view import FILE_FILTERS, RunView
from labstation.dashboard.widgets import Action, Banner, Button, Line, Meter, column, panel, row, shortcut
from labstation.operations.campaigns import state as campaign_state
from labstation.recordings.journal.folder import RunFolder

SIZE = (1366, 768)
_LOOK_EVERY_S, _MESSAGE_S = 0.7, 8.0
_MOST_OPENED, _TITLE_BAR = 20, 40
_PAGES: dict[str, tuple[str, str, Callable[[Services], QWidget]]] = {
    "overview": ("Overview", "overview", Overview),
    "new": ("New test", "new", NewTest),
    "queue": ("Queue", "queue", QueuePage),
    "protocols": ("Protocols", "protocol", ProtocolPage),
    "cells": ("Cells", "cell", CellPage),
    "stations": ("Stations", "station", StationPage),
}


class MainWindow(QMainWindow):
    def __init__(self, services: Services | None = None) -> None:
        super().__init__()
        self.services = services = services or Services()
        services.setParent(self)
        self.views: list[RunView] = []
        self._pages: dict[str, QWidget] = {}
        self._buttons: dict[object, Button] = {}
        self._watched: list[str] = services.recall("watched", [])
        self._found = LabStatus()
        self._acknowledged: set[tuple[str, str]] = set()
        self._look_due_s = self._message_due_s = 0.0
        self.sidebar, self.stack = Sidebar(self.emergency_stop), QStackedWidget()
        self.alarm, self.message = Banner(), Banner()
        self.safety = safety = SafetyBars(services, self.message)
        self._task_name, self._task_meter = Line(), Meter()
        self._task_meter.setFixedWidth(260)
        self.cancel = Button("Cancel", self._cancel)
        self.busy = panel(row(6, self._task_name, None, self._task_meter, self.cancel, margin=6), "card")
        self.busy.hide()
        for bar in (safety.danger, safety.latch, self.alarm, self.message, self.busy):
            bar.setProperty("edge", True)
        self._fill_sidebar()
        body = column(
            safety.danger, self.alarm, safety.latch, self.stack, self.message, self.busy, gap=0, grow=self.stack
        )
        self.setCentralWidget(panel(row(self.sidebar, body, gap=0, grow=body)))
        self.setWindowTitle("labstation")
        self.setWindowIcon(QIcon(str(theme.ICONS / "labstation.svg")))
        self.setAcceptDrops(True)
        self.resize(*SIZE)
        services.said.connect(self.say)
        services.opening.connect(self.open)
        services.planning.connect(self.plan)
        self._theme = "light"
        self.set_theme(services.recall("theme", "light"))
        self.go("overview")
        self._timer = QTimer(self, interval=100)
        self._timer.timeout.connect(self._tick)
        self._timer.start()

    def show_as_last_time(self) -> None:
        """On a small screen it fills the screen, so that the emergency stop cannot hang over the edge."""
        room = self.screen().availableGeometry()
        is_restored = self.restoreGeometry(QByteArray.fromHex(self.services.recall("geometry", "").encode()))
        if not is_restored and (room.width() < SIZE[0] or room.height() < SIZE[1] + _TITLE_BAR):
            self.resize(room.size())
            self.setWindowState(Qt.WindowState.WindowMaximized)
        self.show()

    def _fill_sidebar(self) -> None:
        for number, (name, (title, icon, _)) in enumerate(_PAGES.items(), 1):
            self._buttons[name] = button = Button(title, partial(self.go, name), "nav", icon).with_key(f"Ctrl+{number}")
            button.setCheckable(True)
            self.sidebar.pages.addWidget(button)
        choose = partial(self.services.choose_file, self, "Open recordings or cycler files", self.open, FILE_FILTERS)
        self.sidebar.pages.insertWidget(
            3, Button("Manual control", lambda: self.plan({"protocol": MANUAL}), "nav", "manual")
        )
        self.sidebar.tools.addWidget(Button("Open a file…", choose, "nav", "open").with_key("Ctrl+O"))
        self.sidebar.tools.addWidget(Button("Switch theme", self._next_theme, "nav", "theme").with_key("Ctrl+T"))
        shortcut("Ctrl+N", self, lambda: self.plan({}))
        shortcut("Ctrl+W", self, self._close_view)

    def _close_view(self) -> None:
        if isinstance(view := self.stack.currentWidget(), RunView):
            view.close()

    def page(self, name: str) -> QWidget:
        """Each is built when it is first needed, so that the window opens at once."""
        if name not in self._pages:
            self._pages[name] = page = _PAGES[name][2](self.services)
            self.stack.addWidget(page)
            if isinstance(page, Overview):
                page.dismissed.connect(self._stop_watching)
            elif isinstance(page, NewTest):
                page.queued.connect(self._enqueue)
        return self._pages[name]

    def go(self, where: str | RunView) -> None:
        self.stack.setCurrentWidget(self.page(where) if isinstance(where, str) else where)
        for key, button in self._buttons.items():
            button.setChecked(key == where)
        self._show_lab(self._found)

    def plan(self, wanted: dict[str, str]) -> None:
        self.go("new")
        page = self.page("new")
        assert isinstance(page, NewTest)
        if "protocol" not in wanted and page.fields["protocol"].value == MANUAL:
            wanted = wanted | {"protocol": self.services.recall("last/protocol", "cccv")}
        page.choose(wanted)

    def _enqueue(self, item: Queued) -> None:
        queue = self.page("queue")
        assert isinstance(queue, QueuePage)
        queue.add(item)
        self.say(f"Added to the queue, as test {len(queue.items)}.", "good")

    def open(self, source: Path | Feed) -> RunView | None:
        if isinstance(source, Path) and campaign_state.is_campaign(source):
            self._watch([str(source.absolute())])
            self.go("overview")
            return None
        if isinstance(source, Path):
            source = source.with_suffix("") if source.suffix == ".journal" else source
            path = RunFolder(source).recording
            for view in [view for view in self.views if view.feed.path == path and view.feed.is_on_disk]:
                if view.feed.news.problem is None:
                    self.go(view)
                    return view
                view.close()
            opened = [name for name in self.services.recall("opened", list[str]()) if name != str(path)]
            self.services.remember("opened", [str(path), *opened][:_MOST_OPENED])
            source = Feed(path).start()
        elif not source.news.status:
            source.start()
        view = RunView(self.services, feed := source)

        def reread(options: object) -> None:
            view.close()
            self.open(Feed(feed.path, options=options))  # type: ignore[arg-type]

        view.rereading.connect(reread)
        view.installEventFilter(self)
        self.views.append(view)
        self.stack.addWidget(view)
        self._buttons[view] = self.sidebar.add_recording(view, partial(self.go, view))
        self.go(view)
        self._name_views()
        return view

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Close and isinstance(watched, RunView) and watched in self.views:
            watched.release()
            self.views.remove(watched)
            self.sidebar.remove_recording(watched)
            del self._buttons[watched]
            if self.stack.currentWidget() is watched:
                self.go(self.views[-1] if self.views else "overview")
            watched.deleteLater()
        return False

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if any(url.isLocalFile() for url in event.mimeData().urls()):
            event.acceptProposedAction()

    def dropEvent(self, event: QDropEvent) -> None:
        for url in event.mimeData().urls()[:_MOST_OPENED]:
            if url.isLocalFile():
                self.open(Path(url.toLocalFile()))

    def set_theme(self, name: str) -> None:
        try:
            theme.apply(name, self)
        except LabstationError as error:
            self.services.complain(error)
            theme.apply(str(library.folders("theme")[-1] / "light.yaml"), self)
        self._theme = name
        self.services.remember("theme", name)

    def _next_theme(self) -> None:
        names = library.names("theme")
        self.set_theme(next((name for name in names if name > self._theme), names[0]))

    def say(self, text: str, tone: str) -> None:
        """Good news goes away by itself."""
        self.message.tell(text, tone, {"Dismiss": self.message.hide})
        self._message_due_s = time.monotonic() + _MESSAGE_S if tone == "good" else float("inf")

    def emergency_stop(self) -> None:
        # A run that was opened by its path may be on no list, as when another lab folder started it.
        listed = self._found.listed
        unlisted = [view.feed.path for view in self.views if view.feed.news.is_going and view.feed.path not in listed]
        self.safety.emergency_stop(unlisted)

    def _shown_task(self) -> Task | None:
        return next((task for task in reversed(self.services.tasks) if task.title and not task.is_cancelled), None)

    def _cancel(self) -> None:
        if task := self._shown_task():
            task.is_cancelled = True

    def _tick(self) -> None:
        now_s, task = time.monotonic(), self._shown_task()
        self.busy.setVisible(task is not None)
        if task:
            self._task_name.setText(f"{task.title}…")
            self._task_meter.setMaximum(1000 if task.share >= 0 else 0)
            self._task_meter.set_share(task.share)
            self.cancel.setEnabled(task.can_cancel)
        if now_s > self._message_due_s:
            self.message.hide()
        if now_s > self._look_due_s:
            self._look_due_s = float("inf")
            job = partial(read_lab, list(self._watched), self.services.recall("opened", list[str]()))
            self.services.run(self, lambda _: job(), self._looked, lambda error: self._looked(self._found))
        # A look at the lab that hangs, as on a lost network drive, must not leave old readings looking fresh.
        if any(run.silence_s for run in self._found.runs):
            self._show_lab(self._found)
        self._name_views()

    def _name_views(self) -> None:
        for view in self.views:
            self.sidebar.name_recording(
                view, view.name, view.feed.path.name, "play" if view.feed.news.is_going else "chart"
            )

    def _watch(self, names: list[str]) -> None:
        """A run that was seen going keeps its tile when it ends, so that a trip at night is there in the morning."""
        if fresh := [name for name in names if name not in self._watched]:
            self._watched += fresh
            self.services.remember("watched", self._watched)

    def _stop_watching(self, name: str) -> None:
        self._watched = [each for each in self._watched if each != name]
        self.services.remember("watched", self._watched)

    def _looked(self, found: LabStatus) -> None:
        self._look_due_s = time.monotonic() + _LOOK_EVERY_S
        going = {run.path: run.attributes.get("station") for run in found.runs if run.state.is_going}
        self._watch([*map(str, going), *(str(each.path) for each in found.campaigns if each.state.is_going)])
        self._watch([str(view.feed.path) for view in self.views if view.feed.news.is_going])
        for run in found.runs:
            if run.state in (State.COMPLETED, State.STOPPED) and run.attributes.get("station") in going.values():
                self._stop_watching(str(run.path))
        self._show_lab(found)

    def _show_lab(self, found: LabStatus) -> None:
        self._found, current = found, self.stack.currentWidget()
        self.safety.show_lab(found)
        if isinstance(current, Overview):
            current.show_lab(found)
        on_show = current.feed.path if isinstance(current, RunView) else None
        in_danger = {each.recording for each in found.unconfirmed}
        for run in found.runs:
            key = (str(run.path), str(run.attributes.get("end_utc")))
            is_told = run.path == on_show or key in self._acknowledged or str(run.path) in in_danger
            if run.state in ALARMING and not is_told:
                if self.alarm.isHidden():
                    QApplication.alert(self)
                actions: dict[str, Action] = {
                    "Show": partial(self.open, run.path),
                    "Acknowledge": partial(self._acknowledge, key),
                }
                self.alarm.tell(f"{run.attributes.get('station')} {run.state.upper()}: {run.reason}", "alarm", actions)
                return
        self.alarm.hide()

    def _acknowledge(self, key: tuple[str, str]) -> None:
        self._acknowledged.add(key)
        self._show_lab(self._found)

    def closeEvent(self, event: QCloseEvent) -> None:
        """Tests go on, and drafts are kept, so there is nothing to ask."""
        self._timer.stop()
        self.services.remember("geometry", bytes(self.saveGeometry().toHex().data()).decode())
        for view in self.views:
            view.release()
        for task in self.services.tasks:
            task.is_cancelled = True
