"""Which readouts and plots a kind of test shows, from `gui/layouts/`."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Annotated, Literal

from pydantic import Field

from labstation.core.channels import IMPEDANCE
from labstation.core.errors import Location
from labstation.core.library import Sources
from labstation.core.schema import ANY_CASE, Number, Section, validate
from labstation.core.yaml_files import parse_yaml
from labstation.dashboard.formatting import name_of

MOST_PLOTS = 8


class PlotSpec(Section):
    title: str
    columns: Annotated[tuple[str, ...], Field(max_length=50)]
    """Names, in which `*` stands for anything. They share the first one's unit."""
    shade: str = ""
    """A column that shades the plot while it is not zero."""
    height: Annotated[int, Field(ge=1, le=10)] = 2
    hide_below: Number = 0.0
    """The plot appears once its first column has reached this magnitude."""

    def among(self, columns: Sequence[str]) -> list[str]:
        found = (name for wanted in self.columns for name in columns if name == wanted or fnmatchcase(name, wanted))
        return list(dict.fromkeys(found))


class Layout(Section):
    view: Annotated[Literal["time", "charge", "cycles", "impedance"], ANY_CASE] = "time"
    readouts: Annotated[tuple[str, ...], Field(max_length=7)] = ("voltage_v", "current_a")
    plots: Annotated[tuple[PlotSpec, ...], Field(min_length=1, max_length=MOST_PLOTS)]


def load_layout(name: str) -> Layout:
    source = Sources().read("layout", name)
    return validate(Layout, parse_yaml(source), Location(source.file))


def possible_plots(layout: Layout, columns: Sequence[str], units: Mapping[str, str]) -> dict[str, PlotSpec]:
    """By title: the layout's plots that have data, and then one for every other quantity."""
    plots = {plot.title: plot for plot in layout.plots if plot.among(columns)}
    shown = {name for plot in plots.values() for name in plot.among(columns)}
    others: dict[str, list[str]] = {}
    for name in columns:
        if name not in (*shown, *IMPEDANCE) and not (name.endswith("_std") and name[:-4] in columns):
            is_series_cell = fnmatchcase(name, "cell_*_v")
            title = (
                "Cell voltages"
                if is_series_cell
                else name_of(name, units.get(name, "")) + ", estimated" * ("/" in name)
            )
            others.setdefault(title, []).append(name)
    return plots | {
        title: PlotSpec(title=title, columns=tuple(names[:50])) for title, names in others.items() if title not in plots
    }
