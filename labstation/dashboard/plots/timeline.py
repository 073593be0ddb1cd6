"""Linked plots against time, with steps, limits and events marked, and a crosshair."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, QTimer, Signal
from PySide6.QtWidgets import QWidget

from labstation.core.sample import Floats
from labstation.dashboard import theme
from labstation.dashboard.formatting import clock, name_of, unit_for
from labstation.dashboard.plots.canvas import Canvas, Key, new_band, new_curve, pale, pen, set_band, small_font
from labstation.dashboard.plots.layouts import PlotSpec
from labstation.dashboard.plots.trace import Cover, Trace
from labstation.dashboard.widgets import clear, column
from labstation.recordings.doubts import breaks_s, broken
from labstation.recordings.records import Event, StepRecord

GRAVE_EVENTS = ("trip", "fault", "unsafe", "unwatched")
_MOST_MARKS, _MOST_CURVES = 120, 16
_COLOUR_OF = {"current_a": 1, "temperature_c": 2, "pressure_pa": 3}


@dataclass
class Scene:
    """What there is to draw."""

    trace: Trace = field(default_factory=Trace)
    steps: Sequence[StepRecord] = ()
    events: Sequence[Event] = ()
    limits: Mapping[str, Sequence[float]] = field(default_factory=dict)
    overlays: Mapping[str, Trace] = field(default_factory=dict)
    playhead_s: float = math.inf
    """Nothing later is drawn."""


class _Curve(NamedTuple):
    key: Key
    overlay: str
    """Empty for the recording itself."""
    column: str
    line: pg.PlotCurveItem
    band: pg.GraphicsObject


class Strip(Canvas):
    def __init__(self, spec: PlotSpec, scene: Scene) -> None:
        trace, colours = scene.trace, theme.current()
        super().__init__(spec.title, trace.has_time)
        self.spec, self.columns = spec, spec.among(trace.columns)[:_MOST_CURVES]
        self.box.setMouseEnabled(x=True, y=False)
        self.box.disableAutoRange()
        self.shade = self._add(pg.PlotCurveItem(pen=None, brush=pale(colours.warning, 110), fillLevel=0))
        self.boundaries = self._add(pg.PlotCurveItem(pen=pen(colours.tint(colours.muted, 0.25), 1)))
        self.curves: list[_Curve] = []
        first = 0 if scene.overlays else _COLOUR_OF.get(self.columns[0], 0)
        for name in self.columns[: 1 if scene.overlays else None]:
            label = name.partition("/")[0] if "/" in name else name_of(name).lower().replace("soc", "SOC")
            label = "this" if scene.overlays else label * (len(self.columns) > 1 or "/" in name)
            self._add_curve(label, "", name, first + len(self.curves), f"{name}_std" in trace.columns)
        for index, (label, other) in enumerate(scene.overlays.items(), 1):
            for name in spec.among(other.columns)[:1]:
                self._add_curve(label, label, name, index, False)
        self.limits = list(scene.limits.get(self.columns[0], ()))
        words = {"color": colours.danger, "position": 0.03, "anchors": [(0.5, 0.9), (0.5, 0.9)]}
        self._limit_lines = [
            self._add(pg.InfiniteLine(angle=0, pen=pen(colours.danger, 1, True), label="limit", labelOpts=words))
            for _ in self.limits
        ]
        for line in self._limit_lines:
            line.label.setFont(small_font(11))
        self.marks = self._add(pg.ScatterPlotItem(symbol="t", size=10, pen=None))
        self.crosshair = self._add(pg.InfiniteLine(pen=pen(colours.muted, 1)))
        self.crosshair.hide()
        self.unit = unit_for(self.columns[0])
        self._declared = trace.units.get(self.columns[0], "")

    def _add(self, item: pg.GraphicsObject) -> pg.GraphicsObject:
        self.box.addItem(item, ignoreBounds=True)
        return item

    def _add_curve(self, label: str, overlay: str, name: str, index: int, has_band: bool) -> None:
        is_reference = name.startswith("true_") or name == "chamber_c"
        colour = theme.current().muted if is_reference else theme.current().curve(index)
        band = self._add(new_band(colour)) if has_band else None
        line = self._add(new_curve(colour, name.startswith("true_")))
        line.setZValue(-len(self.curves) / 100 + 1)
        self.curves.append(_Curve(Key(label, colour, is_dashed=name.startswith("true_")), overlay, name, line, band))

    def draw(self, sources: Mapping[str, tuple[Trace, Cover, float]], gaps_s: Sequence[float]) -> tuple[float, float]:
        """`sources` has each trace with its cover and its shift in time. Returns the range of the values' axis."""
        self.unit = unit = unit_for(self.columns[0], sources[""][0].size(self.columns[0]), self._declared)
        self.legend.title = self.spec.title + f" / {unit.symbol}" * bool(unit.symbol)
        low, high = math.inf, -math.inf
        for curve in self.curves:
            trace, cover, shift_s = sources[curve.overlay]
            rows, values = trace.outline(curve.column, cover)
            values *= unit.scale
            line = broken(() if curve.overlay else gaps_s, trace.time_s[rows] + shift_s, values)
            curve.line.setData(*line, connect="finite", antialias=True)
            if curve.line.isVisible():
                low, high = np.fmin.reduce(values, initial=low), np.fmax.reduce(values, initial=high)
            if curve.band is not None:
                rows = np.append(cover.first[::3], cover.last[-1:])
                middle, spread = trace.values(curve.column)[rows], 2 * trace.values(f"{curve.column}_std")[rows]
                if curve.band.isVisible() and np.isfinite(spread).any():
                    # The usual width, since the first guess is far less certain than all that follows.
                    usual = float(np.nanmedian(spread)) * unit.scale
                    low = min(low, np.fmin.reduce(values) - usual)
                    high = max(high, np.fmax.reduce(values) + usual)
                set_band(curve.band, trace.time_s[rows], (middle - spread) * unit.scale, (middle + spread) * unit.scale)
        low, high = (float(low), float(high)) if low <= high else (0.0, 1.0)
        for limit, line in zip(self.limits, self._limit_lines, strict=True):
            line.setPos(limit := limit * unit.scale)
            if low - 0.2 * (high - low) <= limit <= high + 0.2 * (high - low):
                low, high = min(low, limit), max(high, limit + (high - low) * 8 / max(self.box.height(), 60))
        # Pixels of room at each end let a round value there have its label.
        half = (0.52 + 8 / max(self.box.height(), 60)) * max(high - low, unit.least_span, 1e-4 * abs(high)) or 0.5
        low, high = (low + high) / 2 - half, (low + high) / 2 + half
        self.box.setYRange(low, high, padding=0)
        trace, cover, _ = sources[""]
        if self.spec.shade in trace.columns:
            is_on = np.nan_to_num(trace.extremes(self.spec.shade, cover)[1]) > 0
            edges_s = np.append(trace.time_s[cover.first], trace.time_s[cover.last[-1:]])
            self.shade.setData(np.repeat(edges_s, 2)[1:-1], np.repeat(np.where(is_on, high, low), 2), fillLevel=low)
        return low, high

    def read_out(self, rows: Mapping[str, tuple[Trace, int]], remark: str, has_values: bool) -> None:
        keys = []
        for curve in self.curves:
            trace, row = rows[curve.overlay]
            value = self.unit.text(trace.at(curve.column, row))
            if curve.band is not None:
                value += " ± " + self.unit._replace(form=".2g").text(2 * trace.at(f"{curve.column}_std", row))
            keys.append(curve.key._replace(value=value * has_values, is_shown=curve.line.isVisible()))
        trace, row = rows[""]
        if self.spec.shade in trace.columns:
            state = "open" if trace.at(self.spec.shade, row) > 0 else "closed"
            keys.append(Key(name_of(self.spec.shade).lower(), theme.current().warning, state))
        self.legend.show_keys(keys, remark)


class Timeline(QWidget):
    """Scroll to zoom, drag to pan, and double-click to follow again."""

    following = Signal(bool)

    def __init__(self, shows_latest: bool = True) -> None:
        super().__init__()
        self._shows_latest = shows_latest
        self.scene = Scene()
        self.strips: list[Strip] = []
        self.span_s = math.inf
        """How much of the latest time is shown while following."""
        self.zoom_s: tuple[float, float] | None = None
        self._specs: Sequence[PlotSpec] = ()
        self._built: object = None
        self._pointer_s: float | None = None
        self._range_s = (0.0, 1.0)
        self._stack = column(gap=2)
        self.setLayout(self._stack)
        self._later = QTimer(self, singleShot=True, interval=0)
        self._later.timeout.connect(self.draw)

    def show_scene(self, scene: Scene, specs: Sequence[PlotSpec]) -> None:
        self.scene, self._specs = scene, specs
        shape = (specs, scene.trace.columns, scene.limits, [(k, v.columns) for k, v in scene.overlays.items()])
        if shape != self._built:
            self._built = shape
            self.restyle()
        else:
            self.draw()

    def restyle(self) -> None:
        clear(self._stack)
        self.strips = [Strip(spec, self.scene) for spec in self._specs]
        for strip in self.strips:
            is_last = strip is self.strips[-1]
            self._stack.addWidget(strip, 10 * strip.spec.height + 4 * is_last)
            strip.plot.getAxis("bottom").setStyle(showValues=is_last)
            strip.box.sigRangeChangedManually.connect(lambda _, box=strip.box: self.zoom(*box.viewRange()[0]))
            strip.widget.scene().sigMouseMoved.connect(lambda at, box=strip.box: self.point(box.mapSceneToView(at).x()))
            strip.widget.scene().sigMouseClicked.connect(self._clicked)
            strip.box.sigResized.connect(lambda _: self._later.start())
            strip.legend.clicked.connect(lambda index, strip=strip: self._toggle(strip, index))
        if self.strips and not self.scene.trace.has_time:
            self.strips[-1].name_axis("bottom", "Row")
        self.draw()

    def _clicked(self, click: pg.GraphicsScene.mouseEvents.MouseClickEvent) -> None:
        if click.double():
            self.follow(self.span_s)

    def _toggle(self, strip: Strip, index: int) -> None:
        for curve in strip.curves[index : index + 1] if len(strip.curves) > 1 else ():
            for item in filter(None, (curve.band, curve.line)):
                item.setVisible(not curve.line.isVisible())
        self.draw()

    def zoom(self, start_s: float, end_s: float) -> None:
        self.zoom_s = (start_s, start_s + min(max(end_s - start_s, 1e-3), 1e10))
        self.following.emit(False)
        self._later.start()

    def follow(self, span_s: float = math.inf) -> None:
        self.zoom_s, self.span_s = None, span_s
        self.following.emit(True)
        self.draw()

    def _traces(self) -> dict[str, tuple[Trace, float]]:
        """Each with the shift that lines its start up with the recording's."""
        own = self.scene.trace
        shifted = {name: (t, own.time_s[0] - t.time_s[0]) for name, t in self.scene.overlays.items()}
        return {"": (own, 0.0)} | shifted

    def draw(self) -> None:
        scene = self.scene
        if not (self.strips and scene.trace.rows):
            return
        traces, first_s = self._traces(), float(scene.trace.time_s[0])
        last_s = float(max(trace.time_s[-1] + shift_s for trace, shift_s in traces.values()))
        if self.span_s < math.inf:
            first_s = max(first_s, min(last_s, scene.playhead_s, scene.trace.time_s[-1]) - self.span_s)
            last_s = first_s + self.span_s
        self._range_s = start_s, end_s = self.zoom_s or (first_s, first_s + 1.005 * (last_s - first_s or 1.0))
        pixels, sources = max(round(self.width() * self.devicePixelRatioF()), 200), {}
        for name, (trace, shift_s) in traces.items():
            # One row beyond each edge lets the line run out of the plot.
            stop = max(min(trace.rows_until(end_s - shift_s) + 1, trace.rows_until(scene.playhead_s - shift_s)), 1)
            start = min(max(trace.rows_until(np.nextafter(start_s - shift_s, -np.inf)) - 1, 0), stop - 1)
            sources[name] = (trace, trace.cover(start, stop, pixels, end_s - start_s), shift_s)
        steps_s = self._steps_between(start_s, min(end_s, scene.playhead_s))
        gaps_s = breaks_s(scene.events)
        for strip in self.strips:
            strip.box.setXRange(start_s, end_s, padding=0)
            low, high = strip.draw(sources, gaps_s)
            strip.boundaries.setData(np.repeat(steps_s, 2), np.tile([low, high], len(steps_s)), connect="pairs")
            if strip is self.strips[0]:
                events, colours = self._events_between(start_s, min(end_s, scene.playhead_s)), theme.current()
                brushes = [colours.danger if event.kind in GRAVE_EVENTS else colours.warning for event in events]
                level = high - (high - low) * 6 / max(strip.box.height(), 60)
                strip.marks.setData([event.time_s for event in events], [level] * len(events), brush=brushes or None)
        self.point(self._pointer_s)

    def _steps_between(self, start_s: float, end_s: float) -> Floats:
        """None where they are so many that they would only grey the plot."""
        steps = self.scene.steps
        first, last = (bisect_right(steps, at_s, key=lambda step: step.start_s) for at_s in (start_s, end_s))
        return np.array([step.start_s for step in steps[first:last]] if last - first <= _MOST_MARKS else [], float)

    def _events_between(self, start_s: float, end_s: float) -> list[Event]:
        events = self.scene.events
        first = bisect_left(events, start_s, key=lambda event: event.time_s)
        last = bisect_right(events, end_s, key=lambda event: event.time_s)
        # A trip is among the last, and those are never thinned out.
        recent = max(first, last - 20)
        picked = [*events[first : recent : (recent - first) // _MOST_MARKS + 1], *events[recent:last]]
        return [event for event in picked if event.kind not in ("start", "end", "import", "saved", "met")]

    def point(self, time_s: float | None) -> None:
        """Put the crosshair at a time. With none, the legends show the latest values."""
        scene, self._pointer_s = self.scene, time_s
        if not scene.trace.rows:
            return
        at_s, rows, remark = min(math.inf if time_s is None else time_s, scene.playhead_s), {}, ""
        for name, (trace, shift_s) in self._traces().items():
            row, times = max(trace.rows_until(at_s - shift_s) - 1, 0), trace.time_s
            is_nearer = at_s < scene.playhead_s and row + 1 < len(times)
            rows[name] = (trace, row + int(is_nearer and times[row] + times[row + 1] < 2 * (at_s - shift_s)))
        at_s = float(scene.trace.time_s[rows[""][1]])
        if time_s is not None:
            reach_s = (self._range_s[1] - self._range_s[0]) / 150
            index = bisect_left(scene.steps, at_s, key=lambda step: step.start_s)
            near = [f"{e.kind}: {e.message}" for e in self._events_between(time_s - reach_s, time_s + reach_s)]
            doing = [f"step {step.step}: {step.text}" for step in scene.steps[max(index - 1, 0) : index]]
            when = clock(at_s, 2 * (reach_s < 1)) if scene.trace.has_time else f"row {at_s:.0f}"
            remark = "   ".join([f"at {when}", *(near[-1:] or doing)])
        for strip in self.strips:
            strip.crosshair.setVisible(time_s is not None)
            strip.crosshair.setPos(at_s)
            strip.read_out(rows, remark * (strip is self.strips[0]), self._shows_latest or time_s is not None)

    def leaveEvent(self, event: QEvent) -> None:
        self.point(None)
