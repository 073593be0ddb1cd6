"""One plot under its legend, in the theme's colours. Everything that is drawn builds on it."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPoint, QRect, Qt, Signal
from PySide6.QtGui import (
    QColor,
    QFont,
    QFontMetrics,
    QGuiApplication,
    QMouseEvent,
    QPainter,
    QPaintEvent,
    QResizeEvent,
    QShowEvent,
)
from PySide6.QtWidgets import QWidget

from labstation.core.sample import Floats
from labstation.dashboard import theme
from labstation.dashboard.formatting import clock
from labstation.dashboard.widgets import as_tip, column

AXIS_WIDTH = 54
_TICKS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_DAY_S = 86400
_LINE, _MOST_LINES, _LONGEST = 19, 3, 80


class Key(NamedTuple):
    name: str
    colour: str
    value: str = ""
    is_shown: bool = True
    is_dashed: bool = False


class Legend(QWidget):
    """A title and the curves' names, outside the plot so that they hide no data."""

    clicked = Signal(int)

    def __init__(self, title: str) -> None:
        super().__init__()
        self.title, self.remark = title, ""
        self.keys: Sequence[Key] = ()
        self._places: list[QRect] = []
        self._end = QPoint()
        self.setFixedHeight(_LINE)

    def show_keys(self, keys: Sequence[Key], remark: str = "") -> None:
        if (keys, remark) != (self.keys, self.remark):
            self.keys, self.remark = keys, remark
            self.setToolTip(as_tip("\n".join(f"{key.name} {key.value}" for key in keys)) if len(keys) > 5 else "")
            self._arrange()
            self.update()

    def resizeEvent(self, event: QResizeEvent) -> None:
        if event.size().width() != event.oldSize().width():
            self.setFixedHeight(_LINE)
            self._arrange()

    def _arrange(self) -> None:
        """Keys wrap. The height only grows, so that changing values cannot make the plot jump."""
        metrics, self._places = QFontMetrics(small_font(12)), []
        x, y = AXIS_WIDTH + QFontMetrics(small_font(12, True)).horizontalAdvance(self.title[:_LONGEST]) + 16, 0
        for key in self.keys:
            width = metrics.horizontalAdvance(key.name[:_LONGEST] + key.value) + 22 * bool(key.name) + 10
            if x + width - 10 > self.width() and self.isVisible():
                x, y = AXIS_WIDTH, y + _LINE
            self._places.append(QRect(x, y, width, _LINE))
            x += width
        self._end = QPoint(x, y)
        self.setFixedHeight(max(self.height(), min(y + _LINE, _MOST_LINES * _LINE)))

    def showEvent(self, event: QShowEvent) -> None:
        self._arrange()

    def paintEvent(self, event: QPaintEvent) -> None:
        colours = theme.current()
        with QPainter(self) as painter:

            def write(text: str, colour: str, x: int, y: int, is_bold: bool = False) -> int:
                painter.setFont(small_font(12, is_bold))
                painter.setPen(QColor(colour))
                flags = Qt.AlignmentFlag.AlignVCenter | Qt.TextFlag.TextSingleLine
                return x + painter.drawText(QRect(x, y, 4000, _LINE), flags, text).width()

            write(self.title[:_LONGEST], colours.text, AXIS_WIDTH, 0, True)
            for key, place in zip(self.keys, self._places, strict=True):
                x, y = place.x(), place.y()
                if key.name:
                    swatch = QColor(key.colour if key.is_shown else colours.line)
                    for start, length in ((0, 5), (7, 5)) if key.is_dashed else ((0, 12),):
                        painter.fillRect(x + start, y + 8, length, 3, swatch)
                    x = write(key.name[:_LONGEST], colours.muted, x + 17, y) + 5
                write(key.value * key.is_shown, colours.text, x, y)
            write(self.remark[:300], colours.muted, self._end.x() + 4, self._end.y())

    def mousePressEvent(self, event: QMouseEvent) -> None:
        for index, place in enumerate(self._places):
            if place.contains(event.position().toPoint()):
                self.clicked.emit(index)


def small_font(pixels: int, is_bold: bool = False) -> QFont:
    font = QFont(theme.FONTS)
    font.setPixelSize(pixels)
    font.setBold(is_bold)
    return font


class TimeAxis(pg.AxisItem):  # type: ignore[misc]
    """Seconds since the start, ticked and written as on a clock."""

    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        wanted_s = max(abs(high - low) * 80 / max(size, 1), 1e-6)
        if 1 <= wanted_s <= _DAY_S:
            return [(next(tick for tick in _TICKS_S if tick >= wanted_s), 0)]
        unit = _DAY_S if wanted_s > 1 else 1
        decade = unit * 10.0 ** math.floor(math.log10(wanted_s / unit))
        return [(next(decade * each for each in (1, 2, 5, 10, 20) if decade * each >= wanted_s), 0)]

    def tickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        if spacing >= 60:
            return [_in_words(round(value / 60)) for value in values]
        return [clock(value, max(0, math.ceil(-math.log10(spacing) - 1e-9))) for value in values]


def _in_words(minutes: int) -> str:
    parts = ((abs(minutes) // 1440, "d"), (abs(minutes) // 60 % 24, "h"), (abs(minutes) % 60, "min"))
    return "-" * (minutes < 0) + (" ".join(f"{count} {unit}" for count, unit in parts if count) or "0")


class _ValueAxis(pg.AxisItem):  # type: ignore[misc]
    """Round values only, as many as there is room to write."""

    def tickSpacing(self, low: float, high: float, size: float) -> list[tuple[float, float]]:
        room = 80 if self.orientation == "bottom" else min(max(size / 5, 17), 50)
        wanted = max(abs(high - low) * room / max(size, 1), 1e-300)
        decade = 10.0 ** math.floor(math.log10(wanted))
        spacing = next(decade * each for each in (1, 2, 5, 10, 20) if decade * each >= wanted)
        return [(max(spacing, 1.0) if self.logMode and abs(high - low) > 1 else spacing, 0)]

    def logTickValues(self, low: float, high: float, size: float, ticks: object) -> object:
        return ticks

    def logTickStrings(self, values: list[float], scale: float, spacing: float) -> list[str]:
        return [f"{10.0 ** min(value, 300):.4g}" for value in values]


def pen(colour: str, width: float = 1.5, dashed: bool = False) -> object:
    # A plot's pens are measured in the screen's own pixels.
    width *= QGuiApplication.primaryScreen().devicePixelRatio() if width > 1 else 1
    return pg.mkPen(colour, width=width, style=Qt.PenStyle.DashLine if dashed else Qt.PenStyle.SolidLine)


def pale(colour: str, alpha: int = 45) -> QColor:
    result = QColor(colour)
    result.setAlpha(alpha)
    return result


def new_curve(colour: str, dashed: bool = False) -> pg.PlotCurveItem:
    # Qt takes seconds to stroke a wide, noisy path as a whole, but is quick with segments or a thin pen.
    curve = pg.PlotCurveItem(pen=pen(colour, 1 if dashed else 1.6, dashed), antialias=True, connect="finite")
    curve.setSegmentedLineMode("off" if dashed else "on")
    return curve


def new_band(colour: str) -> pg.GraphicsObject:
    return pg.PlotCurveItem(pen=None, brush=pale(colour), fillLevel="enclosed")


def set_band(band: pg.GraphicsObject, x: Floats, low: Floats, high: Floats) -> None:
    known = np.isfinite(x + low + high)
    x, low, high = x[known], low[known], high[known]
    band.setData(np.concatenate([x, x[::-1]]), np.concatenate([low, high[::-1]]))


class Canvas(QWidget):
    def __init__(self, title: str, over_time: bool = False) -> None:
        super().__init__()
        self.legend = Legend(title)
        axes = {"left": _ValueAxis("left"), "bottom": (TimeAxis if over_time else _ValueAxis)("bottom")}
        self.widget = pg.PlotWidget(axisItems=axes, enableMenu=False, background=theme.current().card)
        self.widget.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.widget.setAcceptDrops(False)
        self.widget.setMinimumHeight(20)
        self.plot = self.widget.getPlotItem()
        self.box = self.plot.getViewBox()
        self.plot.hideButtons()
        self.plot.layout.setContentsMargins(0, 1, 10, 1)
        font, colours = small_font(11), theme.current()
        for axis in axes.values():
            axis.enableAutoSIPrefix(False)
            axis.setStyle(tickFont=font, tickAlpha=150, maxTickLevel=0, hideOverlappingLabels=True)
            axis.setPen(colours.line)
            axis.setTickPen(colours.line)
            axis.setTextPen(colours.muted)
            axis.setZValue(-1000)
        axes["left"].setWidth(AXIS_WIDTH)
        axes["left"].setGrid(255)
        axes["left"].setStyle(hideOverlappingLabels=False)
        self.setLayout(column(self.legend, self.widget, gap=0, grow=self.widget))

    def name_axis(self, side: str, text: str) -> None:
        self.plot.getAxis(side).setLabel(html.escape(text), color=theme.current().muted)
        self.plot.getAxis(side).label.setFont(small_font(12))
