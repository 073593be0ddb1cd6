"""How a run stands, as any process can read it from disk."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from math import nan
from pathlib import Path

import msgspec
from msgspec import Struct

from labstation.core.errors import LabstationError
from labstation.core.library import PathLike
from labstation.core.models import as_plain
from labstation.core.states import Outputs, State
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import FileStore
from labstation.recordings.records import Attributes, Store
from labstation.runtime import run_list, station_record
from labstation.runtime.station_record import StationRecord

STALE_S = 3.0
"""A run syncs several times a second, so readings this old are not to be trusted."""


class Live(Struct, frozen=True):
    """The part of a checkpoint that displays show. Before the first step has been saved, `step` is 0."""

    state: State = State.RUNNING
    step: int = 0
    cycle: int = 0
    text: str = ""
    prompt: str = ""
    """What the step asks of the operator."""
    loops: list[tuple[int, int]] = []
    """For each open loop, the passes begun and the passes in all."""
    step_s: float = nan
    left_s: float = nan
    soc: float = nan
    ah: float = nan
    missed_ticks: int = 0
    ending: str = ""
    """Why the protocol is over, while the run goes on watching its cell."""
    alarm: str = ""
    """A danger that needs a person now."""
    health: dict[str, str] = {}
    """For each instrument, `ok` or what is wrong."""
    pid: int = 0
    started_s: float = 0.0
    updated: float = nan
    obeyed_until_s: float = 0.0
    time_s: float = 0.0
    current_a: float = nan
    voltage_v: float = nan
    temperature_c: float = nan
    pressure_pa: float = nan
    valve_open: float = nan
    chamber_c: float = nan

    @classmethod
    def of(cls, store: Store) -> Live:
        return msgspec.convert(store.checkpoint().get("live", {}), cls)

    @property
    def troubles(self) -> list[str]:
        return [f"{role}: {word}" for role, word in self.health.items() if word != "ok"]


class RunStatus(Struct, frozen=True):
    path: Path
    state: State
    outputs: Outputs
    attributes: Attributes
    live: Live

    @classmethod
    def of(cls, store: Store, path: Path) -> RunStatus:
        # In this order, a run that ends between the two questions has its reason.
        live, attributes = Live.of(store), store.attributes()
        if (state := State(attributes["status"])).is_going:
            return cls(path, live.state, Outputs.LIVE, attributes, live)
        return cls(path, state, _outputs(store, state, attributes), attributes, live)

    @property
    def reason(self) -> str:
        return self.attributes.get("reason", self.live.ending)

    @property
    def silence_s(self) -> float:
        """For how long a run that should be going has been silent, or 0 if its readings are fresh."""
        age_s = time.time() - self.live.updated
        return age_s if self.state.is_going and age_s > STALE_S else 0.0

    @property
    def share_done(self) -> float:
        time_s, left_s = self.live.time_s, self.live.left_s
        return 1.0 if self.state is State.COMPLETED else time_s / (time_s + left_s) if left_s > 0 else math.nan

    def as_dict(self) -> dict[str, object]:
        """What `labstation.status` gives."""
        live = as_plain(self.live) | {"loops": [list(loop) for loop in self.live.loops]} if self.live.step else {}
        live |= {"alarm": ""} if self.live.alarm and self.outputs is not Outputs.LIVE else {}
        live |= {"reason": self.reason} if self.reason else {}
        return {**self.attributes, **live, "state": self.state.value, "outputs": self.outputs.value, "path": self.path}


def _outputs(store: Store, state: State, attributes: Attributes) -> Outputs:
    if "outputs" in attributes:
        return Outputs(attributes["outputs"])
    if state in (State.COMPLETED, State.INTERRUPTED):
        return Outputs.OFF if state is State.COMPLETED else Outputs.UNCONFIRMED
    # Release 0.1 kept this in its events only.
    kinds = [event.kind for event in store.events() if event.kind in ("safe", "unsafe", "gap")]
    return Outputs.UNCONFIRMED if kinds[-1:] == ["unsafe"] else Outputs.OFF


def read_status(run: PathLike) -> RunStatus:
    folder = RunFolder(run)
    folder.refuse_other_users()
    status = RunStatus.of(FileStore(folder.recording), folder.recording)
    return _by_record(status, station_record.records()) if status.outputs is Outputs.UNCONFIRMED else status


def _by_record(status: RunStatus, stations: list[StationRecord]) -> RunStatus:
    """A recording says how its run left the outputs. The station's record knows what has happened since."""
    own = [each for each in stations if each.recording == str(status.path)]
    if status.outputs is Outputs.UNCONFIRMED and own and not any(each.may_be_live for each in own):
        return msgspec.structs.replace(status, outputs=Outputs.OFF)
    return status


def _of_station(station: StationRecord) -> RunStatus:
    """Without reading the recording, which may have gone."""
    reason = "; ".join(filter(None, (station.doubt, station.attributes.get("reason"))))
    state = State(station.attributes.get("status", State.INTERRUPTED))
    state = State.INTERRUPTED if state.is_going else State.FAILED if state.can_become(State.FAILED) else state
    attributes = station.attributes | {"station": station.name, "status": state.value, "reason": reason}
    return RunStatus(Path(station.recording or station.key), state, Outputs.UNCONFIRMED, attributes, Live())


def listed_runs() -> list[RunStatus]:
    """This user's runs that are going or were interrupted, or may have left outputs on, wherever they were started."""
    found, stations = [], station_record.records()
    for entry in run_list.entries("run"):
        folder = RunFolder(path := Path(entry.path))
        with suppress(LabstationError, OSError):
            if folder.database.exists() and not path.exists():
                found.append(read_status(path))
            elif entry.last and path.exists() and path.stat().st_size == entry.size:
                attributes, live = msgspec.convert(entry.last, Attributes), msgspec.convert(entry.last, Live)
                outputs = Outputs(attributes.get("outputs", Outputs.UNCONFIRMED))
                found.append(_by_record(RunStatus(path, State.INTERRUPTED, outputs, attributes, live), stations))
            elif not folder.path.exists() and (path.parent.exists() or entry.last):
                run_list.strike(path)
    listed = {str(each.path) for each in found}
    return found + [_of_station(each) for each in stations if each.recording not in listed and each.is_unconfirmed()]


def going_runs() -> list[Path]:
    return [Path(entry.path) for entry in run_list.entries("run") if RunFolder(entry.path).is_running()]
