"""A campaign's folder: `campaign.json` says how each run stands, and `summary.csv` what each gave."""

from __future__ import annotations

import csv
import io
import math
import os
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple, cast

import msgspec
from msgspec import Struct

from labstation.core import units
from labstation.core.errors import InputError, LabstationError, Location
from labstation.core.library import PathLike
from labstation.core.models import as_plain, from_json
from labstation.core.states import State
from labstation.engine.commands import Command
from labstation.recordings import findings
from labstation.recordings.durable import replace_file, replace_json
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import FileStore, Recording, open_recording
from labstation.runtime import run_list

if TYPE_CHECKING:
    import pandas as pd

STATE_FILE, SUMMARY_FILE, REPORT_FILE = "campaign.json", "summary.csv", "report.html"
_NAMED = ("protocol", "station", "cell", "sample")
_COUNTED = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")
_OWN = ("run", "recording", "status", "start_utc", "duration_s", "attempts", "reason", "verdict", "flags", *_COUNTED)


class Stage(StrEnum):
    """How one of a campaign's runs stands: before it begins, and then as its recording says."""

    PENDING = "pending"
    NEEDS_CELL = "needs cell"
    RETRYING = "retrying"
    REFUSED = "refused"
    NOT_RUN = "not run"
    RUNNING = State.RUNNING.value
    COMPLETED = State.COMPLETED.value
    STOPPED = State.STOPPED.value
    TRIPPED = State.TRIPPED.value
    FAILED = State.FAILED.value
    INTERRUPTED = State.INTERRUPTED.value

    @property
    def is_to_do(self) -> bool:
        return self in (Stage.PENDING, Stage.NEEDS_CELL, Stage.RETRYING)


class CampaignRun(Struct):
    recording: str
    protocol: str
    station: str
    cell: str
    sample: str
    swept: dict[str, str]
    awaits_cell: bool
    status: Stage = Stage.PENDING
    reason: str = ""
    attempts: int = 0


class CampaignState(Struct):
    name: str
    description: str
    start_utc: str
    is_due: bool
    on_failure: Literal["stop", "skip", "retry", "retry then skip"]
    retries: int
    retry_after_s: float
    runs: list[CampaignRun]
    status: State = State.RUNNING
    warnings: list[str] = []
    problems: list[str] = []
    end_utc: str | msgspec.UnsetType = msgspec.UNSET

    @property
    def skips_failures(self) -> bool:
        return self.on_failure in ("skip", "retry then skip")

    @property
    def completed(self) -> int:
        return sum(run.status is Stage.COMPLETED for run in self.runs)

    @property
    def stations_awaiting_cells(self) -> list[str]:
        return [run.station for run in self.runs if run.status is Stage.NEEDS_CELL]


class CampaignStatus(NamedTuple):
    path: Path
    state: State
    saved: CampaignState

    def as_dict(self) -> dict[str, object]:
        return as_plain(self.saved) | {"status": self.state.value, "state": self.state.value, "path": self.path}


@dataclass(frozen=True)
class Campaign:
    """A campaign's folder. Each attribute is read afresh."""

    path: Path

    @property
    def status(self) -> str:
        """`completed` if every run was; else `running`, `stopped`, `failed` or `interrupted`."""
        return campaign_status(self.path).state.value

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each run: its status, what was swept, its totals and its results."""
        import pandas as pd

        return pd.DataFrame(summary_rows(self.path, load(self.path)))

    @property
    def recordings(self) -> list[Recording]:
        """Of the runs that have begun, in order."""
        paths = (self.path / run.recording for run in load(self.path).runs)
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


def load(folder: Path) -> CampaignState:
    with suppress(OSError, ValueError, RecursionError):
        state = from_json((folder / STATE_FILE).read_bytes(), CampaignState)
        if all(Path(run.recording).name == run.recording for run in state.runs):
            return state
    raise InputError("it is damaged or unreadable", "Resume the runs one by one.", Location(str(folder / STATE_FILE)))


def save(folder: Path, state: CampaignState) -> None:
    replace_json(folder / STATE_FILE, as_plain(state))


def campaign_status(folder: Path) -> CampaignStatus:
    control = control_folder(folder)
    control.refuse_other_users()
    # In this order, a campaign that ends between the two questions is not taken for a dead one.
    is_running, state = control.is_running(), load(folder)
    has_died = state.status.is_going and not is_running
    return CampaignStatus(Path(os.path.abspath(folder)), State.INTERRUPTED if has_died else state.status, state)


def listed_campaigns() -> list[CampaignStatus]:
    """This user's campaigns that are going or were interrupted."""
    found = []
    for path in (Path(entry.path) for entry in run_list.entries("campaign")):
        if is_campaign(path):
            with suppress(LabstationError):
                found.append(campaign_status(path))
        elif path.parent.exists():
            run_list.strike(path)
    return found


def going_campaigns() -> list[Path]:
    paths = (Path(entry.path) for entry in run_list.entries("campaign"))
    return [path for path in paths if control_folder(path).is_running()]


def check_command(folder: Path, command: Command) -> None:
    where = Location(str(folder))
    if command.name == "continue":
        waiting = load(folder).stations_awaiting_cells
        if not waiting:
            raise InputError("no run of the campaign is waiting for a cell", "Name the run that is to go on.", where)
        if command.text not in waiting and (command.text or len(waiting) > 1):
            raise InputError(f"cells are awaited on {', '.join(waiting)}", "Name the station with --entry.", where)
    elif command.name != "stop":
        raise InputError(f"'{command.name}' is for a run, and this is a campaign", "Name one of its runs.", where)


def summary_rows(folder: Path, state: CampaignState) -> list[dict[str, str | float]]:
    swept = list(dict.fromkeys(name for run in state.runs for name in run.swept))
    rows = []
    for number, run in enumerate(state.runs, 1):
        path = folder / run.recording
        row: dict[str, str | float] = {"run": number, "recording": run.recording if has_begun(path) else ""}
        row |= {name: str(getattr(run, name)) for name in ("status", *_NAMED)}
        for name in swept:
            if name == "temperature":
                row["chamber_c"] = _celsius(run.swept.get(name, ""))
            elif name not in _NAMED:
                row[f"{name}_parameter" if name in _OWN else name] = run.swept.get(name, "")
        row |= {"start_utc": "", **dict.fromkeys(("duration_s", *_COUNTED), math.nan)}
        with suppress(LabstationError):
            row |= _outcome(FileStore(path)) if row["recording"] else {}
        rows.append({**row, "attempts": run.attempts, "reason": run.reason})
    return rows


def _celsius(text: str) -> float:
    with suppress(InputError):
        return units.parse_quantity(text, units.TEMPERATURE).value
    return math.nan


def _outcome(store: FileStore) -> dict[str, str | float]:
    # These load numpy, which `status` does not need.
    from labstation.recordings.doubts import result_flags
    from labstation.runtime.checkpoint import Checkpoint

    outcome: dict[str, str | float] = {"start_utc": store.attributes()["start_utc"]}
    if checkpoint := Checkpoint.of(store):
        progress = checkpoint.engine.progress
        outcome |= {"duration_s": progress.time_s} | {name: getattr(progress, name) for name in _COUNTED}
    saved = findings.saved_table(store)
    for name, value, unit in zip(saved["name"], saved["value"], saved["unit"], strict=True):
        outcome[f"saved.{name}" + f" / {unit}" * bool(unit)] = cast(float, value)
    remarks = {"verdict": findings.verdict(store), "flags": " ".join(result_flags(store))}
    outcome |= {name: text for name, text in remarks.items() if text}
    for kind, result in store.results().items():
        outcome |= {f"{kind}.{name}": value for name, value in result.items() if isinstance(value, int | float)}
    return outcome


def write_summary(folder: Path, state: CampaignState) -> None:
    from labstation.core.spreadsheets import safe_cell

    def cell(value: object) -> object:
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
