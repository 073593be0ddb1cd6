"""Turn a run's outputs off from outside, whatever state its process is in."""

import os
from contextlib import ExitStack

from labstation.core.states import Failures, Outputs, State
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import FileStore
from labstation.runtime.remote_control import latest, nothing_running, soon
from labstation.runtime.status import Live, read_status
from labstation.runtime.supervision.guardian import Beat, Trouble, Ward, prepared, take_over

_GUARDIAN_PATIENCE_S = 3.0


def see_it_through(folder: RunFolder, was_alive: bool) -> Failures:
    """After an emergency stop was posted: wait for the run or its guardian to act, and act if neither does."""

    def has_ended() -> bool:
        return (status := latest(folder)) is not None and "end_utc" in status.attributes

    if was_alive:
        soon(has_ended, _GUARDIAN_PATIENCE_S)
        soon(lambda: has_ended() or folder.is_running() or not folder.keeper.is_held())
        if has_ended() and read_status(folder.recording).outputs is Outputs.OFF:
            return {}
    elif not (last := latest(folder)) or (last.state is not State.INTERRUPTED and last.outputs is Outputs.OFF):
        raise nothing_running(folder)
    return _stand_in(folder)


def _stand_in(folder: RunFolder) -> Failures:
    """Do what a guardian would, where there is none or it hangs too."""
    from labstation.hardware.config.station import recorded_station
    from labstation.hardware.locks import take_instrument
    from labstation.runtime.checkpoint import Checkpoint

    store = FileStore(folder.recording)
    attributes, live, checkpoint = store.attributes(), Live.of(store), Checkpoint.of(store)
    station = None if attributes["simulated"] else store.setup()
    # A process of that number is the run's only for as long as the run's lock is held.
    has_died = not folder.is_running()
    pid, started_s = (live.pid, live.started_s) if live.step and not has_died else (os.getpid(), 0.0)
    job = Ward(str(folder.recording), pid, started_s, 0.0, 0.0, station, attributes)
    beat = Beat(chamber_was_set=checkpoint is not None and checkpoint.engine.progress.chamber_c is not None)
    make_safe = prepared(job)
    if not has_died and "end_utc" not in attributes:
        trouble = Trouble(State.STOPPED, "emergency stop, with neither run nor guardian answering")
        return take_over(job, folder, beat, trouble, make_safe)
    if make_safe is None or station is None:
        return {}
    # A run that died long ago must not switch off the one that has its instruments now.
    with ExitStack() as held:
        for role, key in recorded_station(station).resources().items() if has_died else ():
            if role != "chamber":
                held.callback(take_instrument(key, f"the {role}", is_shared=False).release)
        return make_safe(beat.chamber_was_set)
