"""Draw a `Figure` with matplotlib. No text is ever read as mathematics or markup."""

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, NullFormatter

from labstation.core.errors import writing_to
from labstation.core.figures import COLOURS, Figure, Series

_STYLE = {
    "text.parse_math": False,
    "svg.hashsalt": "labstation",
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
}
_MOST_LEGEND_ENTRIES = 12


def render(figure: Figure, file_format: str, wide: bool = False) -> bytes:
    """The picture as `png` or `svg`."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        # A missing glyph or an empty logarithmic axis spoils no plot.
        warnings.simplefilter("ignore")
        canvas = Canvas((11, 2.3)) if wide else Canvas((5.5, 3.8), layout="constrained")
        if wide:
            # Fixed margins line up the time axes of plots that stand one above another.
            canvas.subplots_adjust(left=0.07, right=0.99, bottom=0.2, top=0.88)
        _draw(figure, canvas.add_subplot())
        picture = io.BytesIO()
        metadata = {"Date": None, "Creator": None} if file_format == "svg" else {"Software": None}
        canvas.savefig(picture, format=file_format, dpi=150, metadata=metadata)
    return picture.getvalue()


def _draw(figure: Figure, axes: Axes) -> None:
    for index, series in enumerate(figure.series):
        _draw_series(series, COLOURS[(index if series.colour is None else series.colour) % len(COLOURS)], axes)
    axes.set_title(figure.title, loc="left", fontweight="bold")
    axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
    for is_log, set_scale, axis in (
        (figure.log_x, axes.set_xscale, axes.xaxis),
        (figure.log_y, axes.set_yscale, axes.yaxis),
    ):
        if is_log:
            set_scale("log")
            low, high = axis.get_view_interval()
            plain = FuncFormatter(lambda value, _: f"{value:g}")
            axis.set_major_formatter(plain)
            axis.set_minor_formatter(plain if high < 10 * low else NullFormatter())
    if figure.equal_scales:
        axes.set_aspect("equal", adjustable="datalim")
    low, high = axes.get_ylim()
    if high - low < figure.least_span:
        axes.set_ylim((low + high - figure.least_span) / 2, (low + high + figure.least_span) / 2)
    axes.grid(alpha=0.25)
    handles, labels = axes.get_legend_handles_labels()
    if labels:
        most = _MOST_LEGEND_ENTRIES
        axes.legend(handles[:most], labels[:most], fontsize=8, framealpha=0.85, ncols=1 + (len(labels) > 5))


def _draw_series(series: Series, colour: str, axes: Axes) -> None:
    if series.band is not None:
        axes.fill_between(series.x, *series.band, color=colour, alpha=0.2, linewidth=0)
    if series.style == "points":
        axes.plot(series.x, series.y, "o", color=colour, markersize=3.5, label=series.label)
    else:
        dashes = "--" if series.style == "dashed" else "-"
        axes.plot(series.x, series.y, dashes, color=colour, linewidth=1.2, label=series.label)


def save_figures(figures: Sequence[Figure], folder: Path) -> None:
    """Save each as PNG and SVG, named by its place and title."""
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        for number, figure in enumerate(figures, 1):
            stem = f"{number:02d}-{re.sub(r'[^a-z0-9]+', '-', figure.title.lower()).strip('-')[:60]}"
            for file_format in ("png", "svg"):
                (folder / f"{stem}.{file_format}").write_bytes(render(figure, file_format))
