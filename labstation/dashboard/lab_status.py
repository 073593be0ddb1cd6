"""Find what is going on in the lab. This reads the disk, so it runs off the window's thread."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from labstation.cells.definition import stored_cell
from labstation.core import library
from labstation.core.errors import LabstationError
from labstation.dashboard.editing.lab_files import is_shipped
from labstation.hardware.config.station import load_station
from labstation.operations import control
from labstation.operations.campaigns import state as campaign_state
from labstation.recordings.recording import FileStore, is_hdf5

Status = dict[str, Any]
_MOST_RECENT = 30


class LabStatus(NamedTuple):
    runs: list[Status]
    """Those going or interrupted, and those that ended while they were watched."""
    campaigns: list[Status]
    stations: list[Status]
    recent: list[Status]


def read_lab(watched: Iterable[str], opened: Iterable[str]) -> LabStatus:
    runs, campaigns = control.runs(), campaign_state.campaigns()
    listed = {str(each["path"]) for each in (*runs, *campaigns)}
    for name in watched:
        if name not in listed:
            with suppress(LabstationError, OSError):
                if campaign_state.is_campaign(name):
                    campaigns.append(campaign_state.status(Path(name)))
                else:
                    runs.append(
                        _unless_changed(_recording, Path(name)) if os.path.exists(name) else control.status(name)
                    )
    runs = [run | {"is_listed": str(run["path"]) in listed, "capacity_ah": _capacity_ah(run["path"])} for run in runs]
    return LabStatus(runs, campaigns, _stations(), _recent(opened))


@lru_cache(maxsize=512)
def _capacity_ah(run: Path) -> float:
    """It decides between A and mA."""
    with suppress(LabstationError, OSError):
        if cell := stored_cell(FileStore(run).setup()):
            return cell.capacity
    return 1.0


def _unless_changed(read: Callable[[Path], Status], path: Path) -> Status:
    return _cached(read, path.absolute(), path.stat().st_mtime_ns)


@lru_cache(maxsize=512)
def _cached(read: Callable[[Path], Status], path: Path, changed_ns: int) -> Status:
    return read(path)


def _recording(path: Path) -> Status:
    """A cycler's file would have to be imported to say anything."""
    try:
        return dict(control.status(path)) if is_hdf5(path) else {"path": path, "state": ""}
    except LabstationError:
        return {"path": path, "state": "unreadable"}


def _station(path: Path) -> Status:
    try:
        station = load_station(path)
    except LabstationError as error:
        return {"station": path.stem, "state": "faulty file", "text": error.cause}
    about = station.description or ", ".join(station.entries())
    return {"station": station.name, "state": "idle", "simulated": station.is_simulated, "text": about}


def _stations() -> list[Status]:
    """The lab's own, and the simulator. The other shipped ones are examples to copy."""
    found = []
    for name in library.names("station"):
        with suppress(LabstationError, OSError):
            path = library.find("station", name)
            if name == "sim" or not is_shipped("station", path):
                found.append(_unless_changed(_station, path) | {"file": name})
    return found


def _recent(opened: Iterable[str]) -> list[Status]:
    changed = {}
    for path in {*map(Path, opened), *Path("runs").absolute().glob("*.h5"), *Path("runs").absolute().glob("*/*.h5")}:
        with suppress(OSError):
            if path.parent.suffix != ".journal":
                changed[path] = path.stat().st_mtime_ns
    newest = sorted(changed, key=changed.__getitem__, reverse=True)[:_MOST_RECENT]
    return [_cached(_recording, path, changed[path]) for path in newest]
