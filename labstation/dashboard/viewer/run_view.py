"""The page of one recording. It has controls while the run is going, and a player afterwards."""

import math
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QMenu, QSplitter, QWidget

from labstation.core.errors import LabstationError
from labstation.core.states import State
from labstation.core.units import format_duration
from labstation.dashboard.formatting import ALARMING, tone_of
from labstation.dashboard.plots.timeline import Scene
from labstation.dashboard.readouts import Readouts
from labstation.dashboard.resuming import resume
from labstation.dashboard.services import Services, sentence
from labstation.dashboard.viewer.charts import Charts
from labstation.dashboard.viewer.controls import MANUAL, Controls, ManualPanel
from labstation.dashboard.viewer.exporting import ExportButton
from labstation.dashboard.viewer.feed import Feed, News
from labstation.dashboard.viewer.import_panel import ImportPanel
from labstation.dashboard.viewer.side_panel import SidePanel
from labstation.dashboard.viewer.transport import Transport
from labstation.dashboard.widgets import Action, Badge, Banner, Button, Line, column, mark, panel, row

FILE_FILTERS = "Recordings and cycler files (*)"
MOST_OVERLAYS = 6
_REFRESH_MS = 250


class RunView(QWidget):
    rereading = Signal(object)
    """The file is to be opened again, with these import options."""

    def __init__(self, services: Services, feed: Feed) -> None:
        super().__init__()
        self._services, self.feed = services, feed
        self.overlays: list[Feed] = []
        self.manual: ManualPanel | None = None
        self._drawn: object = None
        self._is_set_up = self._hides_findings = False
        self.title, self.subtitle = Line(feed.path.stem, "title"), Line(style="small")
        self.state, self.bench, self.banner = Badge(), Badge(), Banner()
        self.controls, self.readouts, self.transport = Controls(services, feed.path), Readouts(), Transport()
        self.charts = Charts(services, feed, self.redraw)
        self.side = SidePanel(self.charts.zoom)
        self.export = ExportButton(services, feed, self.charts.picture)
        self.compare, self._compare_menu = Button("Overlay", icon="chart"), QMenu(self)
        self.compare.setMenu(self._compare_menu)
        self._compare_menu.aboutToShow.connect(self._fill_compare_menu)
        self.import_panel = ImportPanel(self.rereading.emit)
        self.rows, self.health = Line(style="small"), Line(style="small")
        self.transport.moved.connect(self.refresh)

        self._gauges = gauges = panel(row(6, self.readouts, margin=10), "card")
        self._split = split = QSplitter(Qt.Orientation.Horizontal, childrenCollapsible=False, handleWidth=8)
        split.addWidget(panel(column(gauges, self.charts, self.transport, grow=self.charts)))
        split.addWidget(self.side)
        split.setStretchFactor(0, 1)
        split.setSizes([850, services.recall("side_width", 292)])
        split.splitterMoved.connect(lambda: services.remember("side_width", split.sizes()[1]))
        self._tools = panel(row(self.controls, self.compare, self.export, gap=6))
        names = column(row(self.title, self.state, self.bench, None), self.subtitle, gap=1)
        banners = (self.banner, self.controls.prompt, self.controls.question, self.controls.notepad, self.import_panel)
        self._blank, foot = QWidget(), row(self.rows, None, self.health)
        page = column(row(names, self._tools, grow=names), *banners, split, self._blank, foot, grow=split)
        page.setStretchFactor(self._blank, 1)
        page.setContentsMargins(14, 10, 14, 6)
        self.setLayout(page)
        for hidden in (split, self._tools, self.state, self.bench):
            hidden.hide()
        self._timer = QTimer(self, interval=50)
        self._timer.timeout.connect(self.refresh)
        self._timer.start()

    def release(self) -> None:
        self._timer.stop()
        for feed in (self.feed, *self.overlays):
            feed.close()

    def showEvent(self, event: QShowEvent) -> None:
        self.refresh()

    def redraw(self) -> None:
        self._drawn = None
        self.refresh()

    def refresh(self) -> None:
        if not self.isVisible():
            return
        news, trace = self.feed.news, self.feed.trace
        self._announce(news)
        if not news.status:
            return
        if not self._is_set_up:
            self._set_up(news)
        silent_s = news.status.silence_s
        state = ("imported", "") if self.feed.is_imported else (news.status.state, tone_of(news.status.state))
        self.state.set(*(("no signal", "danger") if silent_s else state))
        self._split.setVisible(self.import_panel.isHidden())
        self._blank.setHidden(self.import_panel.isHidden())
        self.controls.refresh(news)
        is_studying = self.charts.view in self.charts.studies
        self.transport.setVisible(not news.is_going and trace.has_time and not is_studying)
        self._gauges.setVisible(news.is_going or not is_studying)
        if self.manual:
            self.manual.refresh()
        self._report_health(news)
        if not trace.rows:
            return
        span_s = (float(trace.time_s[0]), float(trace.time_s[-1]))
        self.transport.set_span(*span_s)
        playhead_s = math.inf if news.is_going else self.transport.playhead_s
        self._read_out(
            news, max(trace.rows_until(playhead_s) - 1, 0), bool(silent_s) or news.state is State.INTERRUPTED
        )
        at_s = news.live.time_s if news.is_going else min(playhead_s, span_s[1])
        self.side.refresh(news, at_s, span_s if trace.has_time else None)
        overlays = self._ready_overlays()
        traces = {"": trace} | {name: feed.trace for name, feed in overlays.items()}
        drawn = (playhead_s, len(news.events), [(name, each.rows, id(each.cycles)) for name, each in traces.items()])
        if drawn != self._drawn:
            self._drawn, limits = drawn, self.feed.plan.limits() if self.feed.plan else {}
            others = {name: feed.trace for name, feed in overlays.items()}
            self.charts.draw(Scene(trace, news.steps, news.events, limits, others, playhead_s))

    def _set_up(self, news: News) -> None:
        status, self._is_set_up = news.attributes, True
        self._timer.setInterval(_REFRESH_MS)
        self.title.setText(self.name)
        about = [f"{key} {status.get(key)}" for key in ("station", "cell", "protocol") if status.get(key)]
        self.subtitle.setText(" · ".join([*about, str(status.get("source_format") or self.feed.path.name)]))
        if "simulated" in status:
            self.bench.set_bench(bool(status["simulated"]))
        if status.get("protocol") == MANUAL and news.is_going:
            self.manual = ManualPanel(self._services, self.feed)
            self.side.tabs.removeTab(self.side.tabs.indexOf(self.side.outline))
            self.side.tabs.setCurrentIndex(self.side.tabs.insertTab(0, self.manual, "Manual"))
        self._tools.show()
        self.charts.arrange(str(status.get("layout") or "default"))

    @property
    def name(self) -> str:
        status = self.feed.news.attributes
        name = str(status.get("sample") or status.get("protocol") or self.feed.path.stem)
        return name + " (replay)" * (not self.feed.is_on_disk and "replay" not in name)

    def _read_out(self, news: News, index: int, is_stale: bool) -> None:
        trace = self.feed.trace
        soc = next((name for name in trace.columns if name.endswith("/soc")), "soc")
        # A live reading is newer than the last logged row, which may be a whole period old.
        live = news.live if news.is_going and news.live.step else None

        def value_of(name: str) -> float:
            if name == "power_w":
                return value_of("voltage_v") * value_of("current_a")
            value = getattr(live, name, None)
            return value if isinstance(value, float) else trace.at(soc if name == "soc" else name, index)

        known = {*trace.columns, *["soc"] * (soc in trace.columns), *["power_w"] * ("current_a" in trace.columns)}
        names = [name for name in self.charts.arrangement.readouts if name in known] or trace.columns[:4]
        self.readouts.set(
            names,
            value_of,
            is_stale,
            lambda name: trace.size("current_a" if name == "power_w" else name),
            lambda name: trace.units.get(name, ""),
        )

    def _report_health(self, news: News) -> None:
        status, live, rows = news.attributes, news.live, self.feed.trace.rows
        words = [f"{rows:,} rows" + " safely on disk" * (self.feed.is_on_disk and not self.feed.is_imported)]
        words += [f"{live.missed_ticks:,} ticks missed"] * bool(live.missed_ticks)
        if news.is_going and status.get("speed", 1) != 1:
            words.append(f"{status['speed']:g} × real time" if status["speed"] < math.inf else "running flat out")
        self.rows.setText(" · ".join(words))
        is_fresh = news.status and news.is_going and not news.status.silence_s
        health, problems = (live.health, live.troubles) if is_fresh else ({}, [])
        self.health.setText(" · ".join(problems) or f"Instruments ok: {', '.join(health)}" * bool(health))
        mark(self.health, "tone", "danger" if problems else "")

    def _announce(self, news: News) -> None:
        feed, state, reason = self.feed, news.state or State.RUNNING, news.attributes.get("reason", "")
        again: dict[str, Action] = {}
        if feed.is_on_disk and feed.plan and "replay_of" not in news.attributes:
            again["Resume"] = lambda: resume(self._services, self, self.controls.question, feed.path, state)
        reread: dict[str, Action] = {"Import options": self.import_panel.show} if feed.is_imported else {}
        findings = [event.message for event in news.events[:50] if event.kind in ("assumed", "warning")]
        if silent_s := news.status and news.status.silence_s:
            text = f"No word from the run for {format_duration(silent_s)}. These readings are old: check the bench."
            self.banner.tell(text, "alarm")
        elif news.problem:
            self.banner.tell(_plainly(news.problem), "danger", reread)
        elif not news.status:
            share = feed.loading.share
            text = f"Reading {feed.path.name}: {share:.0%}" if share >= 0 else f"Waiting for {feed.path.name}"
            self.banner.tell(text, "", {"Cancel": self.close})
        elif state in ALARMING:
            self.banner.tell(f"{state.upper()}: {reason}", "alarm", again)
        elif state in (State.INTERRUPTED, State.STOPPED):
            self.banner.tell(
                f"{state.title()}: {reason or 'its process has gone'}", "warning" * (state is not State.STOPPED), again
            )
        elif state is State.SETTLING:
            self.banner.tell("The run goes on once the chamber is back at its temperature.", "warning")
        elif feed.is_imported and not self._hides_findings:
            text = " ".join(findings or [event.message for event in news.events[:1]])
            self.banner.tell(text, "warning" * bool(findings), reread | {"Dismiss": self._hide_findings})
        else:
            self.banner.hide()

    def _hide_findings(self) -> None:
        self._hides_findings = True
        self.refresh()

    def _fill_compare_menu(self) -> None:
        menu = self._compare_menu
        menu.clear()
        title = "Lay other recordings over this one"
        menu.addAction("Add recordings…", lambda: self._services.choose_file(self, title, self.overlay, FILE_FILTERS))
        for feed in self.overlays:
            menu.addAction(f"Remove {feed.path.name}".replace("&", "&&"), partial(self._drop, feed))

    def overlay(self, path: Path) -> None:
        if len(self.overlays) >= MOST_OVERLAYS:
            self._services.said.emit(f"At most {MOST_OVERLAYS} recordings can be laid over one.", "warning")
        else:
            self.overlays.append(Feed(path).start())

    def _drop(self, feed: Feed) -> None:
        feed.close()
        self.overlays.remove(feed)

    def _ready_overlays(self) -> dict[str, Feed]:
        ready: dict[str, Feed] = {}
        for feed in list(self.overlays):
            if feed.news.problem and not feed.news.status:
                self._services.complain(feed.news.problem)
                self._drop(feed)
            elif feed.news.status and feed.trace.rows:
                name = str(feed.news.attributes.get("sample") or feed.path.stem)[:28]
                ready[f"{name} ({len(ready) + 1})" if name in ("this", *ready) else name] = feed
        return ready


def _plainly(error: LabstationError) -> str:
    return (f"Line {error.where.line}: " if error.where and error.where.line else "") + sentence(error)
