"""A window that follows one run."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt, QTimer
from PySide6.QtWidgets import QHBoxLayout, QLabel, QVBoxLayout, QWidget

from labstation.core.errors import LabstationError
from labstation.core.sample import Floats
from labstation.core.units import HOUR_S, format_duration
from labstation.recordings.recording import FileStore

_PLOTS = {"voltage_v": "Voltage / V", "current_a": "Current / A", "temperature_c": "Temperature / °C", "soc": "SOC"}
_READOUTS = {"voltage_v": "{:.3f} V", "current_a": "{:+.3f} A", "temperature_c": "{:.1f} °C", "soc": "SOC {:.1%}"}
# Okabe and Ito's colours, which colour-blind users can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7")
_ROWS_PER_REFRESH = 200_000


def _label(points: int) -> QLabel:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setStyleSheet(f"font-size: {points}pt")
    return label


class RunWindow(QWidget):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path
        self._store: FileStore | None = None
        self._data: dict[str, Floats] = {}
        self.curves: dict[str, pg.PlotDataItem] = {}
        self.heading = _label(12)
        self.heading.setText("Waiting for the run to start")
        self.heading.setWordWrap(True)
        self.readouts = {name: _label(20) for name in (*_READOUTS, "left_s")}
        row = QHBoxLayout()
        for readout in self.readouts.values():
            row.addWidget(readout, 1)
        pg.setConfigOptions(background="w", foreground="#333")
        self._canvas = pg.GraphicsLayoutWidget()
        layout = QVBoxLayout(self)
        layout.addWidget(self.heading)
        layout.addLayout(row)
        layout.addWidget(self._canvas, 1)
        self.setWindowTitle(f"labstation: {path.name}")
        self.resize(1100, 700)
        self._timer = QTimer(self, interval=250)
        self._timer.timeout.connect(self.refresh)
        self._timer.start()

    def refresh(self) -> bool:
        """Draw what is new on disk, and say whether more is waiting."""
        try:
            self._store = store = self._store or FileStore(self._path)
            attributes, live, rows = store.attributes(), store.checkpoint().get("live", {}), store.row_count()
            if rows and not self.curves:
                self._add_plots(store.columns())
            shown = len(self._data.get("time_s", ()))
            fresh = store.read(list(self._data), shown, min(rows, shown + _ROWS_PER_REFRESH)) if rows > shown else {}
        except LabstationError:
            return False
        self._data |= {name: np.concatenate([self._data[name], values]) for name, values in fresh.items()}
        for name, curve in self.curves.items() if fresh else ():
            curve.setData(self._data["time_s"] / HOUR_S, self._data[name], connect="finite")

        state = live.get("state", "running") if attributes["status"] == "running" else attributes["status"]
        detail = attributes.get("reason") or (f"step {live['step']}: {live['text']}" if live else self._path.name)
        self.heading.setText(f"{state.upper()}{' (simulated)' if attributes.get('simulated') else ''}   {detail}")
        for name, form in _READOUTS.items():
            self.readouts[name].setText(form.format(live[name]) if math.isfinite(live.get(name, math.nan)) else "")
        self.readouts["left_s"].setText(f"{format_duration(live['left_s'])} left" if live.get("left_s", 0) > 0 else "")
        return rows > shown + _ROWS_PER_REFRESH

    def _add_plots(self, columns: list[str]) -> None:
        self._data["time_s"] = np.empty(0)
        plots: list[pg.PlotItem] = []
        for quantity, title in _PLOTS.items():
            names = [name for name in columns if name == quantity or (quantity == "soc" and name.endswith("/soc"))]
            if not names:
                continue
            plot = self._canvas.addPlot(row=len(plots), col=0)
            plot.setLabel("left", title)
            plot.getAxis("left").setWidth(60)
            plot.getAxis("left").enableAutoSIPrefix(False)
            plot.showGrid(x=True, y=True, alpha=0.15)
            plot.setDownsampling(auto=True, mode="peak")
            if quantity == "soc":
                plot.addLegend(offset=(-10, 5))
            for index, name in enumerate(names):
                self._data[name] = np.empty(0)
                self.curves[name] = plot.plot(pen=_COLOURS[index % len(_COLOURS)], name=name.partition("/")[0])
            if plots:
                plot.setXLink(plots[0])
            plots.append(plot)
        plots[-1].getAxis("bottom").enableAutoSIPrefix(False)
        plots[-1].getAxis("bottom").setLabel("Time / h")
        plots[-1].getAxis("bottom").autoSIPrefixScale = 1.0
