"""Find what is going on in the lab. This reads the disk, so it runs off the window's thread."""

import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from labstation.cells.definition import stored_cell
from labstation.core import library
from labstation.core.errors import LabstationError
from labstation.dashboard.editing.lab_files import is_shipped
from labstation.hardware.config.station import load_station
from labstation.operations.campaigns.state import CampaignStatus, campaign_status, is_campaign, listed_campaigns
from labstation.recordings.recording import FileStore, is_hdf5
from labstation.recordings.records import Attributes
from labstation.runtime import station_record
from labstation.runtime.station_record import StationRecord
from labstation.runtime.status import RunStatus, listed_runs, read_status

_MOST_RECENT = 30


class IdleStation(NamedTuple):
    name: str
    file: str
    about: str
    is_simulated: bool | None
    """None if its file is faulty."""


class Recent(NamedTuple):
    path: Path
    state: str = ""
    attributes: Attributes = Attributes()


class LabStatus(NamedTuple):
    runs: Sequence[RunStatus] = ()
    """Those going or interrupted, and those that ended while they were watched."""
    campaigns: Sequence[CampaignStatus] = ()
    stations: Sequence[IdleStation] = ()
    recent: Sequence[Recent] = ()
    listed: Collection[Path] = ()
    capacities_ah: Mapping[Path, float] = {}
    """Of each run's cell, which decides between A and mA."""
    unconfirmed: Sequence[StationRecord] = ()
    latched: Sequence[StationRecord] = ()
    begun: float = 0.0
    """When this look began, by the wall clock."""


def read_lab(watched: Iterable[str], opened: Iterable[str]) -> LabStatus:
    begun, records = time.time(), station_record.records()
    unconfirmed, latched = [each for each in records if each.is_unconfirmed()], [each for each in records if each.latch]
    runs, campaigns = listed_runs(), listed_campaigns()
    listed = {each.path for each in runs} | {each.path for each in campaigns}
    for path in map(Path, watched):
        with suppress(LabstationError, OSError):
            if path not in listed and is_campaign(path):
                campaigns.append(campaign_status(path))
            elif path not in listed:
                runs.append(_finished(path, _changed_ns(path)) if path.exists() else read_status(path))
    capacities_ah = {run.path: _capacity_ah(run.path) for run in runs}
    return LabStatus(runs, campaigns, _stations(), _recent(opened), listed, capacities_ah, unconfirmed, latched, begun)


def _changed_ns(path: Path) -> int:
    """Part of each cache's key, so that a file is read again only when it has changed."""
    return path.stat().st_mtime_ns


@lru_cache(maxsize=512)
def _capacity_ah(run: Path) -> float:
    with suppress(LabstationError, OSError):
        if cell := stored_cell(FileStore(run).setup()):
            return cell.capacity
    return 1.0


@lru_cache(maxsize=512)
def _finished(path: Path, changed_ns: int) -> RunStatus:
    return read_status(path)


@lru_cache(maxsize=512)
def _recording(path: Path, changed_ns: int) -> Recent:
    try:
        if not is_hdf5(path):
            return Recent(path)  # A cycler's file would have to be imported to say anything.
        status = _finished(path, changed_ns)
    except LabstationError:
        return Recent(path, "unreadable")
    return Recent(path, status.state, status.attributes)


@lru_cache(maxsize=512)
def _station(name: str, path: Path, changed_ns: int) -> IdleStation:
    try:
        station = load_station(path)
    except LabstationError as error:
        return IdleStation(path.stem, name, error.cause, None)
    return IdleStation(station.name, name, station.description or ", ".join(station.entries()), station.is_simulated)


def _stations() -> list[IdleStation]:
    """The lab's own, and the simulator. The other shipped ones are examples to copy."""
    found = []
    for name in library.names("station"):
        with suppress(LabstationError, OSError):
            path = library.find("station", name)
            if name == "sim" or not is_shipped("station", path):
                found.append(_station(name, path.absolute(), _changed_ns(path)))
    return found


def _recent(opened: Iterable[str]) -> list[Recent]:
    changed = {}
    for path in {*map(Path, opened), *Path("runs").absolute().glob("*.h5"), *Path("runs").absolute().glob("*/*.h5")}:
        with suppress(OSError):
            if path.parent.suffix != ".journal":
                changed[path] = _changed_ns(path)
    newest = sorted(changed, key=changed.__getitem__, reverse=True)[:_MOST_RECENT]
    return [_recording(path, changed[path]) for path in newest]
