"""Plots as plain data, so that the report and the window draw the same ones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from labstation.core.sample import Floats

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
"""After Okabe and Ito: colour-blind users can tell these apart, on light and on dark."""


class Series(NamedTuple):
    label: str
    """Empty to keep it out of the legend."""
    x: Floats
    y: Floats
    style: Literal["line", "dashed", "points"] = "line"
    band: tuple[Floats, Floats] | None = None
    """A shaded range around it: low and high."""
    colour: int | None = None
    """Index into `COLOURS`, to pair a fit with its data. By default, the series' own place."""


class Figure(NamedTuple):
    title: str
    x_label: str
    """With its unit, as in `Time / h`."""
    y_label: str
    series: Sequence[Series]
    log_x: bool = False
    log_y: bool = False
    equal_scales: bool = False
    least_span: float = 0.0
    """Of the y axis, so that the noise on a steady reading does not fill the plot."""
