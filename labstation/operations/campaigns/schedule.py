"""Decide which of a campaign's runs go when, and see each through."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from labstation.core.errors import LabstationError
from labstation.core.states import State
from labstation.engine.commands import Command
from labstation.operations.campaigns import state as campaign_state
from labstation.operations.campaigns.state import CampaignRun, CampaignState, Stage, has_begun
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import open_recording
from labstation.runtime import mailbox, notifications, station_record
from labstation.runtime.jobs import Job
from labstation.runtime.recovery import recover
from labstation.runtime.station_record import StationRecord
from labstation.runtime.supervision import emergency
from labstation.runtime.worker import Worker

_NAP_S = 0.05


class Needs(NamedTuple):
    """What a run takes up."""

    bench: list[str]
    """Its station, and each instrument but the chamber. Runs that share any go in the file's order."""
    chamber: str = ""
    climate: str = ""
    """Runs may be in one chamber together only if they have the same climate, and it is not empty."""

    @property
    def station(self) -> StationRecord | None:
        """None if it is simulated."""
        name, *instruments = self.bench
        return station_record.blank(name.removeprefix("station "), instruments) if instruments else None


def may_start(index: int, needs: list[Needs], statuses: list[Stage]) -> bool:
    mine = needs[index]
    for other, (theirs, status) in enumerate(zip(needs, statuses, strict=True)):
        is_ahead = status is Stage.RUNNING or (other < index and status.is_to_do)
        if is_ahead and not set(mine.bench).isdisjoint(theirs.bench):
            return False
        shares_chamber = status is Stage.RUNNING and mine.chamber and mine.chamber == theirs.chamber
        if shares_chamber and not (mine.climate and mine.climate == theirs.climate):
            return False
    return True


@dataclass
class Schedule:
    folder: Path
    state: CampaignState
    needs: list[Needs]
    job_of: Callable[[int], Job]
    on_change: Callable[[CampaignRun], None]
    stop_reason: str = ""
    """Setting this, as a signal handler may, stops every run."""
    _halted: State | None = None
    """Why no further run starts: `stopped` or `failed`."""
    _workers: dict[str, Worker] = field(default_factory=dict)
    _busy: dict[int, Worker | None] = field(default_factory=dict)
    """None for a run that an earlier process of this campaign left going."""
    _tries: dict[int, int] = field(default_factory=dict)
    _due_s: dict[int, float] = field(default_factory=dict)
    _told_to_stop: set[int] = field(default_factory=set)
    _has_changed: bool = True

    def run(self) -> State:
        """Returns the campaign's status."""
        rows = self.state.runs
        self._busy = {index: None for index, row in enumerate(rows) if row.status is Stage.RUNNING}
        letters = campaign_state.control_folder(self.folder).mailbox
        start = datetime.fromisoformat(self.state.start_utc)
        try:
            while True:
                for command in mailbox.collect(letters):
                    self._obey(command)
                # Once due, a campaign stays so, whatever the wall clock does.
                self.state.is_due = self.state.is_due or datetime.now(UTC) >= start
                self._collect()
                if self.stop_reason:
                    self._stop_runs()
                elif not self._halted and self.state.is_due:
                    self._start_what_may()
                if not self._busy and (self._halted or not any(row.status.is_to_do for row in rows)):
                    break
                time.sleep(_NAP_S)
        finally:
            for worker in self._workers.values():
                worker.dismiss()
        for row in rows:
            if row.status.is_to_do:
                row.status = self._status_on_disk(row) or Stage.NOT_RUN
        return State.COMPLETED if self.state.completed == len(rows) else self._halted or State.FAILED

    def _obey(self, command: Command) -> None:
        if command.name in ("stop", "emergency"):
            self.stop_reason = "the campaign was stopped"
        # A station that is between two runs must not be started by a service either.
        for row, need in zip(self.state.runs, self.needs, strict=True) if command.name == "emergency" else ():
            if (row.status.is_to_do or row.status is Stage.RUNNING) and (station := need.station):
                emergency.latch(station)
        for row in self.state.runs if command.name == "continue" else ():
            if row.status is Stage.NEEDS_CELL and command.text in ("", row.station):
                row.awaits_cell = False
                self._set(row, Stage.PENDING, "")

    def _stop_runs(self) -> None:
        self._halted = State.STOPPED
        for index in self._busy.keys() - self._told_to_stop:
            folder = RunFolder(self._path(index))
            # One that is still setting up has no mailbox yet.
            with suppress(OSError):
                if folder.is_running():
                    mailbox.post(folder.mailbox, Command("stop", self.stop_reason))
                    self._told_to_stop.add(index)

    def _start_what_may(self) -> None:
        due = [index for index, due_s in self._due_s.items() if time.monotonic() >= due_s]
        if not (self._has_changed or due):
            return
        self._has_changed = False
        for index in due:
            del self._due_s[index]
        rows = self.state.runs
        for index in self._next_of_each_station():
            row = rows[index]
            if row.status is Stage.NEEDS_CELL or index in self._due_s:
                continue
            if not may_start(index, self.needs, [row.status for row in rows]):
                continue
            if (station := self.needs[index].station) and (refusal := station_record.latch_refusal(station)):
                return self._leave_out(index, str(refusal))
            if row.awaits_cell:
                cell = f"{row.cell} {row.sample}".strip()
                self._set(
                    row, Stage.NEEDS_CELL, f'fit {cell} on {row.station}, then: labstation continue "{self.folder}"'
                )
                notifications.send(f"WAITING: campaign {self.state.name}", row.reason, True, linger=False)
            else:
                self._start(index)

    def _leave_out(self, index: int, refusal: str) -> None:
        """All that is left to do on a latched station waits for a person."""
        for row, need in zip(self.state.runs, self.needs, strict=True):
            if row.status.is_to_do and need.bench == self.needs[index].bench:
                self._set(row, self._status_on_disk(row) or Stage.NOT_RUN, refusal)
        if not self.state.skips_failures:
            self._halted = State.FAILED
        notifications.send(f"LATCHED: campaign {self.state.name}", refusal, False, linger=False)

    def _next_of_each_station(self) -> Iterator[int]:
        first: dict[str, int] = {}
        for index, row in enumerate(self.state.runs):
            if row.status.is_to_do:
                first.setdefault(self.needs[index].bench[0], index)
        return iter(first.values())

    def _start(self, index: int) -> None:
        row, station = self.state.runs[index], self.needs[index].bench[0]
        row.attempts += 1
        self._tries[index] = self._tries.get(index, 0) + 1
        try:
            if station not in self._workers or not self._workers[station].is_alive:
                self._workers[station] = Worker(row.station)
            self._workers[station].give(self.job_of(index))
        except (OSError, LabstationError) as error:
            return self._end(index, f"it could not be started: {error}")
        self._busy[index] = self._workers[station]
        self._set(row, Stage.RUNNING, "")

    def _collect(self) -> None:
        for index, worker in list(self._busy.items()):
            refusal = ""
            try:
                if RunFolder(self._path(index)).is_running() if worker is None else not worker.has_ended():
                    continue
            except LabstationError as error:
                refusal = str(error) if worker and (worker.is_alive or not has_begun(self._path(index))) else ""
            del self._busy[index]
            self._end(index, refusal)

    def _end(self, index: int, refusal: str) -> None:
        row, state = self.state.runs[index], self.state
        status, reason = Stage.REFUSED, refusal
        with suppress(LabstationError):
            if RunFolder(self._path(index)).path.exists() or self._path(index).exists():
                attributes = recover(self._path(index)).attributes
                status, reason = Stage(attributes["status"]), refusal or attributes["reason"]
        if status is Stage.REFUSED:
            status = self._status_on_disk(row) or status
        if status is Stage.STOPPED and not refusal:
            # Whoever stops a run does not expect the next one to switch on.
            self._halted = State.STOPPED
        elif status is not Stage.COMPLETED:
            may_retry = (
                state.on_failure in ("retry", "retry then skip") and status is not Stage.TRIPPED and not self._halted
            )
            if may_retry and self._tries.get(index, 1) <= state.retries:
                self._due_s[index] = time.monotonic() + state.retry_after_s
                status = Stage.RETRYING
            elif not state.skips_failures:
                self._halted = self._halted or State.FAILED
            if refusal:
                notifications.send(f"REFUSED: {row.recording} of campaign {state.name}", refusal, False, linger=False)
        self._set(row, status, reason)

    def _status_on_disk(self, row: CampaignRun) -> Stage | None:
        with suppress(LabstationError):
            return Stage(open_recording(self.folder / row.recording).status)
        return None

    def _path(self, index: int) -> Path:
        return self.folder / self.state.runs[index].recording

    def _set(self, row: CampaignRun, status: Stage, reason: str) -> None:
        row.status, row.reason, self._has_changed = status, reason, True
        # The recordings say how each run stands, so a full disk here must not orphan them.
        with suppress(OSError):
            campaign_state.save(self.folder, self.state)
        self.on_change(row)
