"""Turn outputs off at once."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from labstation.core.errors import InputError, LabstationError
from labstation.core.library import PathLike
from labstation.core.states import explained
from labstation.engine.commands import Command
from labstation.operations.campaigns.state import control_folder, going_campaigns, is_campaign
from labstation.recordings.journal.folder import RunFolder
from labstation.runtime import mailbox, station_record
from labstation.runtime.remote_control import latest
from labstation.runtime.station_record import StationRecord
from labstation.runtime.status import going_runs
from labstation.runtime.supervision.emergency import see_it_through


class Stopped(NamedTuple):
    """What came of the emergency stop on one station."""

    station: str
    problem: str = ""
    """Empty if it is confirmed safe."""

    def __str__(self) -> str:
        return f"{self.station}: NOT CONFIRMED: {self.problem}" if self.problem else f"{self.station}: off"


class _Target(NamedTuple):
    folder: RunFolder
    is_alive: bool
    station: StationRecord | None


def emergency_stop(run: PathLike | None = None) -> None:
    """Turn the outputs off at once, even if the run's process hangs or has died, and latch a real station.

    With no run named, it covers every run and every station that may be live.
    """
    stop_stations(run)


def stop_stations(run: PathLike | None) -> list[Stopped]:
    """Raises, naming each station, unless all are confirmed."""
    live = [each for each in station_record.records() if each.may_be_live]
    paths = [*going_runs(), *(Path(each.recording or each.key) for each in live)]
    if run is None:
        campaigns = going_campaigns()
    elif is_campaign(run):
        campaigns, paths = [Path(run)], [path for path in paths if path.parent.resolve() == Path(run).resolve()]
        control_folder(Path(run)).refuse_other_users()
    else:
        campaigns, paths = [], [Path(run)]
        RunFolder(run).refuse_other_users()
    if not paths and not campaigns:
        raise InputError("no test of yours is running", "Name an interrupted one to make its station safe.")
    targets = [target for path in dict.fromkeys(paths) for target in _targets(RunFolder(path), live)]
    for folder in (*(each.folder for each in targets if each.is_alive), *map(control_folder, campaigns)):
        with suppress(OSError):
            mailbox.post(folder.mailbox, Command("emergency"))
    # A station that does not answer must hold up no other.
    with ThreadPoolExecutor(len(targets) or 1) as pool:
        stops = [pool.submit(see_it_through, *target) for target in targets]
    outcomes = []
    for target, stop in zip(targets, stops, strict=True):
        if isinstance(error := stop.exception(), InputError) and run is not None and not campaigns:
            raise error
        outcomes.append(Stopped(_name(target), str(error) if error else "; ".join(explained(stop.result()))))
    if any(each.problem for each in outcomes):
        raise LabstationError("; ".join(str(each).rstrip(".") for each in outcomes), "Switch it off by hand.")
    return outcomes


def _targets(folder: RunFolder, live: list[StationRecord]) -> list[_Target]:
    is_alive = folder.is_running() or folder.keeper.is_held()
    own = [
        each for each in live if RunFolder(each.recording or each.key).recording.resolve() == folder.recording.resolve()
    ]
    return [_Target(folder, is_alive, station) for station in own] or [_Target(folder, is_alive, None)]


def _name(target: _Target) -> str:
    if target.station:
        return target.station.name
    status = latest(target.folder)
    return (status and status.attributes.get("station")) or target.folder.recording.name
