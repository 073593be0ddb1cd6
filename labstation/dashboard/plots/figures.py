"""Draw the figures that analyses and views describe as plain data."""

from collections.abc import Sequence

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt
from PySide6.QtWidgets import QGridLayout, QWidget

from labstation.core.figures import Figure, Series
from labstation.core.sample import Floats
from labstation.dashboard import theme
from labstation.dashboard.plots.canvas import AXIS_WIDTH, Canvas, Key, new_band, new_curve, set_band
from labstation.dashboard.widgets import Label, clear

_ACROSS = 2


def _placed(values: Floats, is_log: bool) -> Floats:
    with np.errstate(all="ignore"):
        placed = np.log10(np.asarray(values, float)) if is_log else np.asarray(values, float)
    return np.where(np.isfinite(placed), placed, np.nan)


class FigurePlot(Canvas):
    """Drag to pan, scroll to zoom, and double-click to see it all."""

    def __init__(self, figure: Figure) -> None:
        super().__init__(figure.title)
        self.name_axis("bottom", figure.x_label)
        self.name_axis("left", figure.y_label)
        self.plot.getAxis("left").setWidth(AXIS_WIDTH + 12)
        self.plot.getAxis("bottom").setGrid(255)
        self.plot.getAxis("bottom").setLogMode(figure.log_x)
        self.plot.getAxis("left").setLogMode(figure.log_y)
        self.box.setAspectLocked(figure.equal_scales)
        self.widget.scene().sigMouseClicked.connect(lambda click: click.double() and self.box.enableAutoRange())
        self.widget.scene().sigMouseMoved.connect(self._point)
        self.draw(figure)

    def draw(self, figure: Figure) -> None:
        self.figure, keys = figure, []
        self.box.clear()
        for index, series in enumerate(figure.series):
            colour = theme.current().curve(index if series.colour is None else series.colour)
            self._add(series, colour)
            keys += [Key(series.label, colour, is_dashed=series.style == "dashed")] * bool(series.label)
        self.legend.show_keys(keys)

    def _add(self, series: Series, colour: str) -> None:
        log_y = self.figure.log_y
        x, y = _placed(series.x, self.figure.log_x), _placed(series.y, log_y)
        if not (known := np.isfinite(x + y)).any():
            return
        if series.band is not None:
            set_band(band := new_band(colour), x, _placed(series.band[0], log_y), _placed(series.band[1], log_y))
            self.box.addItem(band)
        if series.style == "points" or len(x) == 1:
            self.box.addItem(pg.ScatterPlotItem(x[known], y[known], size=6, pen=None, brush=colour))
        else:
            curve = new_curve(colour, series.style == "dashed")
            curve.setData(x, y, connect="finite", antialias=True)
            self.box.addItem(curve)

    def _point(self, position: object) -> None:
        point = self.box.mapSceneToView(position)
        pairs = ((point.x(), self.figure.log_x), (point.y(), self.figure.log_y))
        shown = (f"{10.0 ** min(value, 300) if is_log else value:.5g}" for value, is_log in pairs)
        self.legend.show_keys(self.legend.keys, ", ".join(shown))


class FigureGrid(QWidget):
    def __init__(self, plot_height: int = 0) -> None:
        super().__init__()
        self.plots: list[FigurePlot] = []
        self._plot_height, self._absence = plot_height, ""
        self._grid = QGridLayout(self)
        self._grid.setContentsMargins(0, 0, 0, 0)

    def draw(self, figures: Sequence[Figure], absence: str = "") -> None:
        """Plots with the same titles and axes keep their zoom. `absence` is shown if there are no figures."""
        if figures and [figure[:3] for figure in figures] == [plot.figure[:3] for plot in self.plots]:
            for plot, figure in zip(self.plots, figures, strict=True):
                plot.draw(figure)
        else:
            self._absence = absence
            self._build(figures)

    def restyle(self) -> None:
        self._build([plot.figure for plot in self.plots])

    def _build(self, figures: Sequence[Figure]) -> None:
        clear(self._grid)
        self.plots = [FigurePlot(figure) for figure in figures]
        for index, plot in enumerate(self.plots):
            if self._plot_height:
                plot.setFixedHeight(self._plot_height)
            line, place = divmod(index, _ACROSS)
            self._grid.addWidget(plot, line, place, 1, _ACROSS - place if plot is self.plots[-1] else 1)
        if not figures:
            self._grid.addWidget(words := Label(self._absence, "muted", wrap=True))
            words.setAlignment(Qt.AlignmentFlag.AlignCenter)
