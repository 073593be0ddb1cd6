"""What a campaign's report says."""

import math
from collections.abc import Sequence
from pathlib import Path

from labstation.cells.definition import Cell
from labstation.core.errors import LabstationError
from labstation.operations.campaigns.state import campaign_status, summary_rows
from labstation.recordings.recording import store_of
from labstation.reports import parts
from labstation.reports.page import Part, table_of
from labstation.reports.timeline import BRIEF, timeline

_MOST_RUNS_DRAWN = 40
_NOT_IN_THE_TABLE = ("recording", "start_utc", "charge_wh", "attempts", "flags")


def campaign_parts(folder: Path, cell: Cell | None, kinds: Sequence[str] | None) -> tuple[Part, list[Part]]:
    _, state, saved = campaign_status(folder)
    runs = summary_rows(folder, saved)
    statuses = [str(run["status"]) for run in runs]
    facts = [(status.capitalize(), f"{statuses.count(status)} of {len(runs)}") for status in dict.fromkeys(statuses)]
    names = dict.fromkeys(name for run in runs for name in run if name not in _NOT_IN_THE_TABLE)
    columns = {name.replace(".", "_"): [run.get(name, math.nan) for run in runs] for name in names}
    table = table_of("", {name: column for name, column in columns.items() if any(v == v != "" for v in column)})
    head = Part(saved.name, state, saved.description, facts, tables=[table])
    recordings = [folder / str(run["recording"]) for run in runs if run["recording"]]
    if len(recordings) > _MOST_RUNS_DRAWN:
        head.notes.append(f"Only the first {_MOST_RUNS_DRAWN} runs are drawn. Each run can have a report of its own.")
    sections = []
    for recording in recordings[:_MOST_RUNS_DRAWN]:
        try:
            store = store_of(recording)
            section = parts.summary(store, recording.name)
            section.figures = timeline(store, BRIEF)
            for analysed in parts.analysed(store, cell, kinds):
                section.facts += analysed.facts
                section.notes += analysed.notes
                section.figures += analysed.figures[:2]
        except LabstationError as error:
            section = Part(recording.name, notes=[str(error)])
        sections.append(section)
    return head, sections
