"""A campaign's folder: `campaign.json` says how each run stands, and `summary.csv` what each gave."""

from __future__ import annotations

import csv
import io
import json
import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labstation.core import units
from labstation.core.errors import InputError, LabstationError, Location
from labstation.core.library import PathLike
from labstation.recordings.durable import replace_file, replace_json
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import FileStore, Recording, open_recording
from labstation.runtime import run_list
from labstation.runtime.mailbox import Command

if TYPE_CHECKING:
    import pandas as pd

State = dict[str, Any]
STATE_FILE, SUMMARY_FILE, REPORT_FILE = "campaign.json", "summary.csv", "report.html"
NEEDS_CELL = "needs cell"
_NAMED = ("protocol", "station", "cell", "sample")
_COUNTED = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
_OWN = ("run", "recording", "status", "start_utc", "duration_s", "attempts", "reason", *_COUNTED)


@dataclass(frozen=True)
class Campaign:
    """A campaign's folder. Each attribute is read afresh."""

    path: Path

    @property
    def status(self) -> str:
        """`completed` if every run was; else `running`, `stopped`, `failed` or `interrupted`."""
        return str(status(self.path)["status"])

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each run: its status, what was swept, its totals and its results."""
        import pandas as pd

        return pd.DataFrame(summary_rows(self.path, load(self.path)))

    @property
    def recordings(self) -> list[Recording]:
        """Of the runs that have begun, in order."""
        paths = (self.path / run["recording"] for run in load(self.path)["runs"])
        return [open_recording(path) for path in paths if has_begun(path)]


def is_campaign(path: PathLike) -> bool:
    return os.path.isfile(os.path.join(path, STATE_FILE))


def control_folder(folder: Path) -> RunFolder:
    """The campaign's own lock and mailbox."""
    control = RunFolder(folder / ".campaign")
    control.where = Location(str(folder))
    return control


def has_begun(recording: Path) -> bool:
    return recording.exists() or RunFolder(recording).database.exists()


def load(folder: Path) -> State:
    try:
        state: State = json.loads((folder / STATE_FILE).read_text(encoding="utf-8"))
        if all(Path(run["recording"]).name == run["recording"] for run in state["runs"]) and state["status"]:
            return state
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError("it is damaged or unreadable", "Resume the runs one by one.", Location(str(folder / STATE_FILE)))


def save(folder: Path, state: State) -> None:
    replace_json(folder / STATE_FILE, state)


def status(folder: Path) -> State:
    control = control_folder(folder)
    control.refuse_other_users()
    # In this order, a campaign that ends between the two questions is not taken for a dead one.
    is_running, state = control.is_running(), load(folder)
    word = "interrupted" if state["status"] == "running" and not is_running else state["status"]
    return state | {"status": word, "state": word, "path": Path(os.path.abspath(folder))}


def campaigns() -> list[State]:
    """This user's campaigns that are going or were interrupted."""
    found = []
    for entry in run_list.entries("campaign"):
        if is_campaign(entry["path"]):
            with suppress(LabstationError):
                found.append(status(entry["path"]))
        elif entry["path"].parent.exists():
            run_list.strike(entry["path"])
    return found


def check_command(folder: Path, command: Command) -> None:
    where = Location(str(folder))
    if command.name == "continue":
        waiting = [run["station"] for run in load(folder)["runs"] if run["status"] == NEEDS_CELL]
        if not waiting:
            raise InputError("no run of the campaign is waiting for a cell", "Name the run that is to go on.", where)
        if command.text not in waiting and (command.text or len(waiting) > 1):
            raise InputError(f"cells are awaited on {', '.join(waiting)}", "Name the station with --entry.", where)
    elif command.name != "stop":
        raise InputError(f"'{command.name}' is for a run, and this is a campaign", "Name one of its runs.", where)


def summary_rows(folder: Path, state: State) -> list[dict[str, Any]]:
    swept = list(dict.fromkeys(name for run in state["runs"] for name in run["swept"]))
    rows = []
    for number, run in enumerate(state["runs"], 1):
        path = folder / run["recording"]
        row = {"run": number, "recording": run["recording"] if has_begun(path) else ""}
        row |= {name: run[name] for name in ("status", *_NAMED)}
        for name in swept:
            if name == "temperature":
                row["chamber_c"] = _celsius(run["swept"].get(name, ""))
            elif name not in _NAMED:
                row[f"{name}_parameter" if name in _OWN else name] = run["swept"].get(name, "")
        row |= {"start_utc": "", "duration_s": math.nan} | dict.fromkeys(_COUNTED, math.nan)
        with suppress(LabstationError):
            row |= _outcome(FileStore(path)) if row["recording"] else {}
        rows.append(row | {"attempts": run["attempts"], "reason": run["reason"]})
    return rows


def _celsius(text: str) -> float:
    with suppress(InputError):
        return units.parse_quantity(text, units.TEMPERATURE).value
    return math.nan


def _outcome(store: FileStore) -> dict[str, Any]:
    progress = store.checkpoint().get("engine", {}).get("progress", {})
    outcome = {"start_utc": store.attributes()["start_utc"], "duration_s": progress.get("time_s", math.nan)}
    outcome |= {name: progress.get(name, math.nan) for name in _COUNTED}
    for kind, result in store.results().items():
        outcome |= {f"{kind}.{name}": value for name, value in result.items() if isinstance(value, int | float)}
    return outcome


def write_summary(folder: Path, state: State) -> None:
    from labstation.core.spreadsheets import safe_cell

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:.9g}" if math.isfinite(value) else ""
        return safe_cell(value)

    rows = summary_rows(folder, state)
    last = ("attempts", "reason")
    names = [*dict.fromkeys(name for row in rows for name in row if name not in last), *last]
    text = io.StringIO()
    csv.writer(text).writerows([map(cell, names), *([cell(row.get(name, "")) for name in names] for row in rows)])
    # Excel needs the mark to read °C.
    replace_file(folder / SUMMARY_FILE, text.getvalue().encode("utf-8-sig", errors="replace"))
