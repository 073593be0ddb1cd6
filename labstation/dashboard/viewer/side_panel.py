"""Beside the plots: the present step, the protocol, the steps so far, the events and the run's details."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable

from PySide6.QtCore import QTimer
from PySide6.QtWidgets import QFrame, QTabWidget

from labstation.core.units import format_duration
from labstation.dashboard.formatting import clock, local_time, title_of
from labstation.dashboard.plots.timeline import GRAVE_EVENTS
from labstation.dashboard.table import Table
from labstation.dashboard.viewer.feed import News
from labstation.dashboard.viewer.recorded_plan import OutlineLine, pass_count
from labstation.dashboard.widgets import Label, Line, Meter, column, row
from labstation.recordings.records import Event, StepRecord

_DETAILS = ("sample", "operator", "notes", "protocol", "station", "cell", "source_format", "reason")


def _step_cells(step: StepRecord) -> tuple[str, str]:
    lasted = f"{format_duration(step.end_s - step.start_s)}" if step.end_s >= step.start_s else "going"
    ending = " · ".join(filter(None, (lasted, step.end_reason or step.ended_by)))
    return str(step.step), f"{' '.join((step.text or step.mode).split())}\n{ending}"


class SidePanel(QFrame):
    def __init__(self, zoom: Callable[[float, float], None]) -> None:
        super().__init__()
        self.setObjectName("card")
        self.setMinimumWidth(250)
        self.place, self.step = Line(style="caption"), Label(style="strong", wrap=True)
        self.meter, self.elapsed, self.left = Meter(), Line(style="small"), Line(style="small")
        self.last = Label(style="small", wrap=True)
        self.outline = Table[OutlineLine](
            {"Protocol": 0}, lambda line: (line.text,), lambda line: "" if line.is_step else "muted", row_height=26
        )
        self.steps = Table({"#": 40, "Step, and why it ended": 0}, _step_cells, row_height=42)
        self.events = Table[Event](
            {"Event": 0},
            lambda event: (f"{clock(event.time_s)} · {event.kind}\n{' '.join(event.message.split())}",),
            lambda event: "danger" if event.kind in GRAVE_EVENTS else "",
            row_height=42,
        )
        self.details = Table[tuple[str, str]]({"Name": 84, "Value": 0}, tuple)
        self.steps.on_pick(lambda step: zoom(step.start_s, step.end_s))
        self.events.on_pick(lambda event: zoom(event.time_s - 30, event.time_s + 30))
        self.tabs = QTabWidget()
        for name in ("steps", "outline", "events", "details"):
            table = getattr(self, name)
            table.horizontalHeader().hide()
            self.tabs.addTab(table, "Protocol" if name == "outline" else name.title())
        parts = (self.place, self.step, self.meter, row(self.elapsed, None, self.left), self.last, self.tabs)
        self.setLayout(column(*parts, gap=5, margin=12, grow=self.tabs))
        self._news, self._index = News(), -1

    def refresh(self, news: News, at_s: float, span_s: tuple[float, float] | None) -> None:
        """`at_s` is the time on show, within the recording's `span_s`, if it has times."""
        live, steps, done = news.live, news.steps, news.status.share_done if news.status else math.nan
        index = max(bisect_left(steps, math.inf if news.is_going else at_s, key=lambda step: step.start_s) - 1, 0)
        if news is not self._news:
            self._list(news)
        if steps:
            step = steps[index]
            loops = [pass_count(*loop) for loop in live.loops] if news.is_going else []
            self.place.setText(" · ".join([f"step {step.step}", f"cycle {step.cycle}", *loops]).upper())
            self.step.tell(step.text[:200] or step.mode)
            ended = step if step.ended_by and at_s >= step.end_s else steps[index - 1] if index else None
            self.last.tell(f"Step {ended.step} ended: {ended.end_reason}"[:200] if ended and ended.end_reason else "")
            if index != self._index and not news.is_going:
                self.steps.selectRow(index)
                QTimer.singleShot(0, self, lambda: self.steps.scrollTo(self.steps.currentIndex()))
            self._index = index
        else:
            self.place.setText("THE FILE LISTS NO STEPS")
            self.step.hide()
            self.last.hide()
        if news.is_going:
            left_s = live.left_s
            self.meter.set_share(done)
            self.elapsed.setText(f"{clock(at_s)} · step {clock(live.step_s)}")
            self.left.setText(f"{format_duration(left_s)} left" if left_s > 0 else "")
        else:
            self.elapsed.setText(f"{clock(at_s)} of {clock(span_s[1])}" if span_s else "")
            self.left.setText("")
        self.meter.setVisible(news.is_going and done >= 0)

    def _list(self, news: News) -> None:
        old, self._news = self._news, news
        if news.steps is not old.steps:
            self.steps.setColumnWidth(0, 18 + 8 * len(str(len(news.steps))))
            self.steps.fill(news.steps, follow=news.is_going)
            if news.is_going:
                self.steps.mark_row(len(news.steps) - 1)
        self.events.fill(news.events, follow=True)
        if news.outline is not old.outline:
            self.outline.fill(news.outline)
            self.outline.clearSelection()
            for index, line in enumerate(news.outline):
                if line.is_current:
                    self.outline.selectRow(index)
        for table in (self.steps, self.outline):
            if (index := self.tabs.indexOf(table)) >= 0 and self.tabs.isTabVisible(index) != bool(table.records):
                self.tabs.setTabVisible(index, bool(table.records))
        status = news.attributes
        times = [(name, local_time(status.get(f"{key}_utc"))) for name, key in (("Began", "start"), ("Ended", "end"))]
        named = [(title_of(key.partition("_")[0]), " ".join(str(status.get(key, "")).split())) for key in _DETAILS]
        self.details.fill([pair for pair in (*named, *times) if pair[1]])
