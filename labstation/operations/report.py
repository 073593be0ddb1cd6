"""Write the HTML report of a recording or a campaign."""

from collections.abc import Sequence
from pathlib import Path

from labstation.analysis import registry
from labstation.cells.definition import load_cell
from labstation.core.errors import InputError, Location
from labstation.core.library import PathLike
from labstation.operations.campaigns import state as campaign_state
from labstation.operations.campaigns.report import campaign_parts
from labstation.recordings.recording import Recording, store_of
from labstation.reports import parts
from labstation.reports.drawing import save_figures
from labstation.reports.page import Part, figures_of, write_page
from labstation.reports.timeline import timeline

_FIRST_PLOTS = 4


def report(
    file: PathLike | Recording,
    out: PathLike,
    *,
    cell: PathLike | None = None,
    analyses: Sequence[str] | None = None,
    plots: PathLike | None = None,
    channels: Sequence[str] = (),
) -> Path:
    """Write one self-contained page on a recording, another cycler's file or a campaign's folder.

    `analyses` are by default the protocol's own, or those that suit the data. With `plots`, each
    plot is also saved in that folder as PNG and SVG. `channels` names further ones to plot.
    """
    path, the_cell = Path(out), None if cell is None else load_cell(cell)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report is an HTML page", "End its name in .html.", Location(str(path)))
    kinds = None if analyses is None else [registry.normal_name(kind) for kind in analyses]
    if isinstance(file, Recording) or not campaign_state.is_campaign(file):
        store = store_of(file)
        head = parts.summary(store, Path((file.path or "replay") if isinstance(file, Recording) else file).name)
        strips = timeline(store, wanted=[channels] if isinstance(channels, str) else channels)
        first, further = (
            Part("Plots", strips=strips[:_FIRST_PLOTS]),
            Part("Further plots", strips=strips[_FIRST_PLOTS:]),
        )
        sections = [*[first] * bool(strips), *parts.analysed(store, the_cell, kinds), *[further] * bool(further.strips)]
        sections += parts.log_parts(store)
    elif channels:
        raise InputError("--channel is for one recording, and this is a campaign", "Report on one of its runs.")
    else:
        head, sections = campaign_parts(Path(file), the_cell, kinds)
    write_page(path, head, sections)
    if plots is not None:
        save_figures(figures_of([head, *sections]), Path(plots))
    return path
