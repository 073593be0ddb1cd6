"""Write the HTML report of a recording or a campaign."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from labstation.analysis import registry
from labstation.analysis.suitability import suitable_analyses
from labstation.cells.definition import Cell, load_cell, stored_cell
from labstation.core.errors import InputError, LabstationError, Location
from labstation.core.library import PathLike
from labstation.operations.analyze import recorded_options
from labstation.operations.campaigns import state as campaign_state
from labstation.recordings.durable import replace_file
from labstation.recordings.recording import Recording, store_of
from labstation.recordings.records import Store
from labstation.reports import parts
from labstation.reports.drawing import save_figures
from labstation.reports.page import Part, figures_of, page, table_of
from labstation.reports.timeline import BRIEF, timeline

_MOST_RUNS_DRAWN = 40
_FIRST_PLOTS = 4
_NOT_IN_THE_TABLE = ("recording", "start_utc", "charge_wh", "attempts")


def report(
    file: PathLike | Recording,
    out: PathLike,
    *,
    cell: PathLike | None = None,
    analyses: Sequence[str] | None = None,
    plots: PathLike | None = None,
) -> Path:
    """Write one self-contained page on a recording, another cycler's file or a campaign's folder.

    `analyses` are by default the protocol's own, or those that suit the data. With `plots`, each
    plot is also saved in that folder as PNG and SVG.
    """
    path, the_cell = Path(out), None if cell is None else load_cell(cell)
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report is an HTML page", "End its name in .html.", Location(str(path)))
    kinds = None if analyses is None else [registry.normal_name(kind) for kind in analyses]
    if isinstance(file, Recording) or not campaign_state.is_campaign(file):
        store = store_of(file)
        head = parts.summary(store, Path((file.path or "replay") if isinstance(file, Recording) else file).name)
        strips = timeline(store)
        first, further = (
            Part("Plots", strips=strips[:_FIRST_PLOTS]),
            Part("Further plots", strips=strips[_FIRST_PLOTS:]),
        )
        sections = [*[first] * bool(strips), *_analysed(store, the_cell, kinds), *[further] * bool(further.strips)]
        sections += parts.log_parts(store)
    else:
        head, sections = _campaign(Path(file), the_cell, kinds)
    _write(path, page(head, sections))
    if plots is not None:
        save_figures(figures_of([head, *sections]), Path(plots))
    return path


def _analysed(store: Store, cell: Cell | None, kinds: Sequence[str] | None) -> list[Part]:
    asked = [kind for kind in store.results() if kind in registry.analysis_names()] if kinds is None else kinds
    sections = []
    for kind in asked or suitable_analyses(store):
        try:
            result = registry.run_analysis(
                kind, store, cell or stored_cell(store.setup()), recorded_options(store, kind)
            )
            sections.append(parts.analysis_part(kind, result))
        except Exception as error:
            # The rest of the page is still worth having, and a guess that fails is worth no mention.
            if asked:
                cause = str(error) if isinstance(error, LabstationError) else repr(error)
                sections.append(Part(parts.analysis_title(kind), notes=[f"This analysis gave no result: {cause}"]))
    return sections


def _campaign(folder: Path, cell: Cell | None, kinds: Sequence[str] | None) -> tuple[Part, list[Part]]:
    state = campaign_state.status(folder)
    runs = campaign_state.summary_rows(folder, state)
    statuses = [run["status"] for run in runs]
    facts = [(status.capitalize(), f"{statuses.count(status)} of {len(runs)}") for status in dict.fromkeys(statuses)]
    names = dict.fromkeys(name for run in runs for name in run if name not in _NOT_IN_THE_TABLE)
    columns = {name.replace(".", "_"): [run.get(name, math.nan) for run in runs] for name in names}
    table = table_of("", {name: column for name, column in columns.items() if any(v == v != "" for v in column)})
    head = Part(state["name"], state["status"], state["description"], facts, tables=[table])
    recordings = [folder / run["recording"] for run in runs if run["recording"]]
    if len(recordings) > _MOST_RUNS_DRAWN:
        head.notes.append(f"Only the first {_MOST_RUNS_DRAWN} runs are drawn. Each run can have a report of its own.")
    sections = []
    for recording in recordings[:_MOST_RUNS_DRAWN]:
        try:
            store = store_of(recording)
            section = parts.summary(store, recording.name)
            section.figures = timeline(store, BRIEF)
            for analysed in _analysed(store, cell, kinds):
                section.facts += analysed.facts
                section.notes += analysed.notes
                section.figures += analysed.figures[:2]
        except LabstationError as error:
            section = Part(recording.name, notes=[str(error)])
        sections.append(section)
    return head, sections


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_file(path, text.encode(errors="replace"))
    except OSError as error:
        cause = f"it cannot be written ({error.strerror})"
        raise InputError(cause, "Choose another folder or name.", Location(str(path))) from None
