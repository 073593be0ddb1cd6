"""Play, pause and scrub through a finished recording."""

import math
import time

from PySide6.QtCore import Qt, QTimer, Signal
from PySide6.QtGui import QMouseEvent
from PySide6.QtWidgets import QSlider, QWidget

from labstation.dashboard.widgets import Button, Choice, row

SPEEDS = (1, 10, 100, 1000, 10_000, 100_000)
_NOTCHES = 100_000


class _Slider(QSlider):
    def mousePressEvent(self, event: QMouseEvent) -> None:
        """Jump to the click, and drag on from there."""
        self.setValue(round(_NOTCHES * (event.position().x() - 7) / max(self.width() - 14, 1)))
        super().mousePressEvent(event)


class Transport(QWidget):
    moved = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.playhead_s = math.inf
        """Infinite at the end, where all is shown."""
        self._span_s, self._played_at = (0.0, 0.0), 0.0
        self.play = Button("", self._toggle, "primary", "play", "Play or pause").with_key("Space")
        self.slider = _Slider(Qt.Orientation.Horizontal)
        self.slider.setAccessibleName("Position")
        self.slider.setRange(0, _NOTCHES)
        self.slider.setValue(_NOTCHES)
        self.slider.setSingleStep(_NOTCHES // 1000)
        self.slider.setPageStep(_NOTCHES // 20)
        self.slider.valueChanged.connect(self._scrub)
        self.speed = Choice(f"{speed:,} ×" for speed in SPEEDS)
        self.speed.setAccessibleName("Speed")
        self.setLayout(row(self.play, self.slider, self.speed, gap=10, grow=self.slider))
        self._timer = QTimer(self, interval=60)
        self._timer.timeout.connect(self._advance)

    def set_span(self, start_s: float, end_s: float) -> None:
        if (start_s, end_s) != self._span_s:
            self._span_s = (start_s, end_s)
            self.speed.setCurrentIndex(sum(speed < (end_s - start_s) / 100 for speed in SPEEDS[:-1]))

    def _toggle(self) -> None:
        if self._timer.isActive():
            self._timer.stop()
        else:
            self.playhead_s = self._span_s[0] if self.playhead_s == math.inf else self.playhead_s
            self._played_at = time.monotonic()
            self._timer.start()
        self.play.relabel("", "pause" if self._timer.isActive() else "play")

    def _advance(self) -> None:
        (start_s, end_s), now = self._span_s, time.monotonic()
        self.playhead_s += (now - self._played_at) * SPEEDS[self.speed.currentIndex()]
        self._played_at = now
        if self.playhead_s >= end_s:
            self.playhead_s = math.inf
            self._toggle()
        self.slider.blockSignals(True)
        self.slider.setValue(round(_NOTCHES * min((self.playhead_s - start_s) / (end_s - start_s or 1), 1)))
        self.slider.blockSignals(False)
        self.moved.emit()

    def _scrub(self, notch: int) -> None:
        start_s, end_s = self._span_s
        self.playhead_s = math.inf if notch == _NOTCHES else start_s + (end_s - start_s) * notch / _NOTCHES
        self.moved.emit()
