"""The card of plots: which view is on show, which plots it has, and what is laid over them."""

import math
from collections.abc import Callable
from fnmatch import filter as filter_names
from functools import partial

from PySide6.QtWidgets import QFrame, QMenu, QStackedWidget, QTabBar, QWidget

from labstation.core import library
from labstation.core.errors import LabstationError
from labstation.dashboard.plots import views
from labstation.dashboard.plots.figures import FigureGrid
from labstation.dashboard.plots.layouts import MOST_PLOTS, Layout, PlotSpec, load_layout, possible_plots
from labstation.dashboard.plots.timeline import Scene, Timeline
from labstation.dashboard.services import Services
from labstation.dashboard.viewer.feed import Feed
from labstation.dashboard.viewer.studies import AnalysisTab, EstimatorsTab
from labstation.dashboard.widgets import Button, Choice, column, row, shortcut

_VIEWS = {
    "time": "Time",
    "charge": "V against Ah",
    "cycles": "Cycles",
    "impedance": "Impedance",
    "analysis": "Analysis",
    "estimators": "Estimators",
}
_FIGURES = {"charge": views.against_charge, "cycles": views.by_cycle, "impedance": views.impedance}
_ABSENCES = {
    "charge": "This view needs voltage and current against time.",
    "cycles": "No cycle has been found so far. This view needs voltage and current against time.",
    "impedance": "No point of impedance has been measured so far.",
}
_STUDIES = {"analysis": AnalysisTab, "estimators": EstimatorsTab}
_SPANS_S = {"Whole run": math.inf, "Last minute": 60, "Last 10 min": 600, "Last hour": 3600, "Last day": 86400}
_ROOMY_PLOTS = 6
_FALLBACK = Layout(plots=(PlotSpec(title="Voltage", columns=("voltage_v",)),))


class Charts(QFrame):
    def __init__(self, services: Services, feed: Feed, redraw: Callable[[], None]) -> None:
        super().__init__()
        self.setObjectName("card")
        self._services, self._feed, self._redraw = services, feed, redraw
        self.arrangement, self._name = _FALLBACK, ""
        self._possible: dict[str, PlotSpec] = {}
        self._choices: dict[str, bool] = {}
        """The plots that the user has turned on or off."""
        self.timeline, self.figures, self.tabs, self._stack = Timeline(), FigureGrid(), QTabBar(), QStackedWidget()
        self.studies: dict[str, QWidget] = {}
        for title in _VIEWS.values():
            self.tabs.addTab(title)
        self.tabs.setExpanding(False)
        self.tabs.currentChanged.connect(self._switch)
        self._stack.addWidget(self.timeline)
        self._stack.addWidget(self.figures)
        self.span, self.follow = Choice(_SPANS_S), Button("Follow", self._follow).with_key("Ctrl+0")
        self.span.setMinimumWidth(118)
        self.span.activated.connect(self._follow)
        self.follow.hide()
        self.timeline.following.connect(self.follow.setHidden)
        self.plots, self.menu = Button("Plots", icon="chart"), QMenu(self)
        self.plots.setMenu(self.menu)
        self.menu.aboutToShow.connect(self._fill_menu)
        (tools := QWidget()).setLayout(row(self.follow, self.span, self.plots, gap=6))
        self._tools = tools
        shortcut("Ctrl+Tab", self, self._next_view)
        self.setLayout(column(row(self.tabs, None, tools), self._stack, gap=6, margin=8, grow=self._stack))

    @property
    def view(self) -> str:
        return list(_VIEWS)[self.tabs.currentIndex()]

    def show_view(self, view: str) -> None:
        self.tabs.setCurrentIndex(list(_VIEWS).index(view))

    def _next_view(self) -> None:
        shown = [view for index, view in enumerate(_VIEWS) if self.tabs.isTabVisible(index)]
        self.show_view(shown[(shown.index(self.view) + 1) % len(shown)])

    def arrange(self, name: str) -> None:
        """Take up a layout by name."""
        trace = self._feed.trace
        try:
            self.arrangement = load_layout(name)
        except LabstationError as error:
            self._services.complain(error)
            if name != "default":
                return self.arrange("default")
        self._name, self._possible = name, possible_plots(self.arrangement, trace.columns, trace.units)
        self._choices = self._services.recall(f"plots/{name}", dict[str, bool]())
        has_impedance = "z_real_ohm" in trace.columns
        self.tabs.setTabVisible(list(_VIEWS).index("impedance"), has_impedance)
        view = "impedance" if has_impedance and "current_a" not in trace.columns else self.arrangement.view
        self.show_view(view if has_impedance or view != "impedance" else "time")

    def _shown_plots(self) -> list[PlotSpec]:
        trace = self._feed.trace
        usual = [
            title
            for title, plot in self._possible.items()
            if plot in self.arrangement.plots and trace.peak(plot.among(trace.columns)[0]) >= plot.hide_below
        ] or list(self._possible)[:3]
        # Then what ended a step, and what the station declared, for as long as each still has room for its scale.
        wanted = [*dict.fromkeys(step.ended_by for step in self._feed.news.steps[:100]), *trace.units]
        further = (t for name in wanted for t, plot in self._possible.items() if filter_names(plot.columns, name))
        usual += [title for title in dict.fromkeys(further) if title not in usual][: max(_ROOMY_PLOTS - len(usual), 1)]
        return [plot for title, plot in self._possible.items() if self._choices.get(title, title in usual)][:MOST_PLOTS]

    def _fill_menu(self) -> None:
        self.menu.clear()
        shown, layouts = self._shown_plots(), self.menu.addMenu("Layout")
        self.menu.addSeparator()
        for name in library.names("layout"):
            _add_choice(layouts, name, name == self._name, partial(self._choose_layout, name))
        for title, plot in self._possible.items():
            _add_choice(self.menu, title, plot in shown, partial(self.choose_plot, title, plot not in shown))

    def _choose_layout(self, name: str) -> None:
        self.arrange(name)
        self._redraw()

    def choose_plot(self, title: str, is_wanted: bool) -> None:
        self._choices[title] = is_wanted
        self._services.remember(f"plots/{self._name}", self._choices)
        self._redraw()

    def _follow(self, *_: object) -> None:
        self.timeline.follow(_SPANS_S[self.span.currentText()])

    def zoom(self, start_s: float, end_s: float) -> None:
        end_s = end_s if end_s > start_s else float(self._feed.trace.time_s[-1])
        self.show_view("time")
        self.timeline.zoom(start_s - 0.04 * (end_s - start_s), end_s + 0.04 * (end_s - start_s))

    def _switch(self) -> None:
        view = self.view
        if view in _STUDIES and view not in self.studies:
            self.studies[view] = _STUDIES[view](self._services, self._feed)
            self._stack.addWidget(self.studies[view])
        self._stack.setCurrentWidget(self.studies.get(view, self.timeline if view == "time" else self.figures))
        self._tools.setVisible(view == "time")
        self._redraw()

    def draw(self, scene: Scene) -> None:
        if self.view == "time":
            self.timeline.show_scene(scene, self._shown_plots())
        elif self.view in _FIGURES:
            shown = {"this": (scene.trace, scene.trace.rows_until(scene.playhead_s))}
            shown |= {name: (trace, trace.rows) for name, trace in scene.overlays.items()}
            self.figures.draw(_FIGURES[self.view](shown), _ABSENCES[self.view])

    def picture(self) -> QWidget:
        return self._stack


def _add_choice(menu: QMenu, text: str, is_on: bool, action: Callable[[], None]) -> None:
    choice = menu.addAction(text[:80].replace("&", "&&"))
    choice.setCheckable(True)
    choice.setChecked(is_on)
    choice.triggered.connect(lambda: action())
