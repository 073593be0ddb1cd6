"""A row of large readings."""

import math
from collections.abc import Callable, Sequence

from PySide6.QtWidgets import QWidget

from labstation.dashboard.formatting import name_of, unit_for
from labstation.dashboard.widgets import Line, clear, column, mark, row


class Readouts(QWidget):
    def __init__(self, style: str = "reading") -> None:
        super().__init__()
        self.labels: dict[str, Line] = {}
        self._style, self._row = style, row(gap=12)
        self.setLayout(self._row)

    def set(
        self,
        names: Sequence[str],
        value_of: Callable[[str], float],
        is_stale: bool = False,
        peak_of: Callable[[str], float] = lambda name: 1.0,
        unit_of: Callable[[str], str] = lambda name: "",
    ) -> None:
        if list(names) != list(self.labels):
            clear(self._row)
            self.labels = {name: Line(style=self._style) for name in names}
            for name, label in self.labels.items():
                caption = (
                    "Temp." if name == "temperature_c" and self._style != "reading" else name_of(name, unit_of(name))
                )
                # Widths follow the quantity and not its value, so that the figures stand still.
                share = 3 if name in ("soc", "temperature_c", "cycle", "valve_open") else 4
                self._row.addLayout(column(Line(caption.upper(), "caption"), label, gap=0), share)
        for name, label in self.labels.items():
            value = value_of(name)
            is_valve = name == "valve_open" and math.isfinite(value)
            label.setText(
                ("closed", "open")[value > 0] if is_valve else unit_for(name, peak_of(name), unit_of(name)).text(value)
            )
            mark(label, "stale", is_stale)
