"""Turn a station's outputs off from outside, whatever state its run's process is in."""

import os
from contextlib import suppress

from msgspec.structs import replace

from labstation.core.states import Failures, Outputs, State
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import FileStore
from labstation.runtime import station_record
from labstation.runtime.remote_control import latest, nothing_running, soon
from labstation.runtime.station_record import StationRecord
from labstation.runtime.status import Live, RunStatus, read_status
from labstation.runtime.supervision import until_off
from labstation.runtime.supervision.guardian import Beat, Trouble, Ward, take_over

_GUARDIAN_PATIENCE_S = 3.0


def latch(station: StationRecord) -> None:
    with suppress(OSError):
        station_record.set_latch(station, "emergency stop")


def switch_off(station: StationRecord) -> Failures:
    """For a station that has no run. If off is not read back, a process stays and keeps trying."""
    duty = until_off.Duty(station)
    failures = until_off.try_once(duty, until_off.prepared(station))
    if Outputs.after(failures) is not Outputs.OFF and station.setup:
        until_off.hand_over(duty)
    return failures


def see_it_through(folder: RunFolder, was_alive: bool, station: StationRecord | None) -> Failures:
    """After an emergency stop was posted: wait for the run or its guardian to act, and act if neither does.

    `station` is the record that says that this run's outputs may be on, if there is one.
    """

    def has_ended() -> bool:
        return (status := latest(folder)) is not None and "end_utc" in status.attributes

    if not was_alive:
        return _without_a_run(folder, station)
    if station := station or _recorded_station(folder):
        latch(station)
    soon(has_ended, _GUARDIAN_PATIENCE_S)
    soon(lambda: has_ended() or folder.is_running() or not folder.keeper.is_held())
    if has_ended() and read_status(folder.recording).outputs is Outputs.OFF:
        return {}
    if folder.is_running() and not has_ended():
        return _stand_in(folder, station)
    return switch_off(_as_it_is_now(station)) if station else {}


def _without_a_run(folder: RunFolder, station: StationRecord | None) -> Failures:
    if not station:
        if not (last := latest(folder)) or (last.state is not State.INTERRUPTED and _left_off(last)):
            raise nothing_running(folder)
        if not (station := _recorded_station(folder)):
            return {}
    # Off comes first, as the latch waits for the disk.
    failures = switch_off(station)
    latch(station)
    return failures


def _left_off(last: RunStatus) -> bool:
    """A run that ever left its outputs in doubt may be named again, whatever has been read back since."""
    return last.outputs is Outputs.OFF and last.attributes.get("outputs") != Outputs.UNCONFIRMED


def _as_it_is_now(station: StationRecord) -> StationRecord:
    now = station_record.read(station.key)
    return now if now and now.may_be_live else station


def _recorded_station(folder: RunFolder) -> StationRecord | None:
    """For a run that is on no record: it has not gone live yet, or a later one has, or release 0.1 started it."""
    if not (status := latest(folder)) or status.attributes.get("simulated"):
        return None
    from labstation.hardware.config.station import recorded_station
    from labstation.runtime.station_claim import record_of_run

    setup, sets_chamber = FileStore(folder.recording).setup(), _has_set_chamber(folder)
    station = record_of_run(recorded_station(setup), setup, folder.recording, status.attributes, sets_chamber)
    now = station_record.read(station.key)
    return replace(station, claim=now.claim) if now and now.is_unconfirmed() else station


def _has_set_chamber(folder: RunFolder) -> bool:
    from labstation.runtime.checkpoint import Checkpoint

    checkpoint = Checkpoint.of(FileStore(folder.recording))
    return checkpoint is not None and checkpoint.engine.progress.chamber_c is not None


def _stand_in(folder: RunFolder, station: StationRecord | None) -> Failures:
    """Do what a guardian would, where there is none or it hangs too."""
    store = FileStore(folder.recording)
    attributes, live = store.attributes(), Live.of(store)
    pid, started_s = (live.pid, live.started_s) if live.step else (os.getpid(), 0.0)
    job = Ward(str(folder.recording), pid, started_s, 0.0, 0.0, station and _as_it_is_now(station), attributes)
    trip = live.ending if live.state is State.TRIPPED else ""
    beat = Beat(chamber_was_set=_has_set_chamber(folder), trip=trip, is_emergency=True)
    trouble = Trouble(State.STOPPED, "emergency stop, with neither run nor guardian answering")
    return take_over(job, folder, beat, trouble, until_off.prepared(station) if station else None)
