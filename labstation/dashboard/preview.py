"""What a test is expected to do, before it is started."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from PySide6.QtWidgets import QWidget

from labstation.core import library
from labstation.core.library import Sources
from labstation.core.units import format_duration
from labstation.dashboard.formatting import unit_for
from labstation.dashboard.plots.layouts import PlotSpec
from labstation.dashboard.plots.timeline import Scene, Timeline
from labstation.dashboard.plots.trace import Trace
from labstation.dashboard.services import Services
from labstation.dashboard.table import Table
from labstation.dashboard.widgets import Banner, Label, Line, column, row
from labstation.recordings.records import StepRecord

if TYPE_CHECKING:
    from labstation.runtime.forecast import Forecast
    from labstation.runtime.plan import Plan

_USUAL = {"station": "sim", "cell": "nmc-18650", "protocol": "cccv"}
_PLOTS = (
    PlotSpec(title="Voltage", columns=("voltage_v",), height=3),
    PlotSpec(title="Current", columns=("current_a",)),
)
_MOST_TICKS = 40_000
_LONGEST_DATED_S = 1e9


def usual_choice(services: Services, kind: str) -> str:
    """The station, cell or protocol of the last test."""
    last = services.recall(f"last/{kind}", "")
    return last if last in library.names(kind) else _USUAL[kind]


class Prediction(NamedTuple):
    plan: Plan
    forecast: Forecast
    trace: Trace


def predict(
    protocol: str,
    station: str,
    cell: str,
    parameters: Mapping[str, str] | None = None,
    estimators: Sequence[str] | None = None,
    sim_soc: float | None = None,
    sources: Sources | None = None,
) -> Prediction:
    from labstation.runtime.forecast import forecast
    from labstation.runtime.plan import make_plan

    plan = make_plan(protocol, station, cell, parameters, estimators, sim_soc, sources)
    expected = forecast(plan, plan.station.simulation.initial_soc, _MOST_TICKS)
    trace = Trace(columns := ("time_s", "current_a", "voltage_v"))
    trace.append(dict(zip(columns, np.array(expected.trace).reshape(-1, 3).T, strict=True)))
    return Prediction(plan, expected, trace)


class Preview(QWidget):
    def __init__(self, is_brief: bool = False) -> None:
        super().__init__()
        names = ("duration", "charge in", "charge out", "ends about")[: 3 if is_brief else 4]
        self.figures = {name: Line("–", "figure") for name in names}
        self.timeline, self.warnings, self._basis = (
            Timeline(shows_latest=False),
            Banner(),
            Label(style="small", wrap=True),
        )
        self.steps = Table[StepRecord](
            {"#": 44, "Step": 0, "Takes": 96},
            lambda step: (str(step.step), step.text, format_duration(step.end_s - step.start_s)),
            row_height=25,
        )
        self.steps.setFixedHeight(160)
        head = row()
        for name, label in self.figures.items():
            head.addLayout(column(Line(name.upper(), "caption"), label, gap=0), 1)
        self.setLayout(column(head, self._basis, self.warnings, self.timeline, self.steps, grow=self.timeline))

    def show_prediction(self, prediction: Prediction | None) -> None:
        if prediction is None:
            for label in self.figures.values():
                label.setText("–")
            self._basis.setText("There is no prediction until the test can be run.")
            self.warnings.hide()
            self.timeline.show_scene(Scene(), ())
            self.steps.hide()
            return
        plan, expected, trace = prediction
        duration_s, unit = expected.duration_s, unit_for("charge_ah", plan.cell.capacity)
        end = datetime.now() + timedelta(seconds=duration_s) if duration_s < _LONGEST_DATED_S else None
        texts = (
            "about " * (not expected.is_whole and math.isfinite(duration_s)) + format_duration(duration_s),
            unit.text(expected.charge_ah),
            unit.text(expected.discharge_ah),
            end.strftime("%a %d %b, %H:%M") if end else "–",
        )
        for label, text in zip(self.figures.values(), texts, strict=False):
            label.setText(text)
        model = "the cell's model" if plan.cell.model else "a typical cell of this chemistry"
        part = "" if expected.is_whole else f" Only the first {len(expected.steps):,} steps are drawn."
        self._basis.setText(f"Predicted by {model}, from {plan.station.simulation.initial_soc * 100:.0f} % SOC.{part}")
        early = [f"The model expects an early end: {expected.problem}"] * bool(expected.problem)
        self.warnings.tell("\n".join([*early, *plan.warnings][:3]), "warning")
        self.timeline.zoom_s = None
        self.timeline.show_scene(Scene(trace, expected.steps), _PLOTS if trace.rows > 2 else ())
        self.steps.fill(expected.steps)
        self.steps.show()
