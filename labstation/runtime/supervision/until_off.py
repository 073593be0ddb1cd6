"""Keep turning a station's outputs off until that is read back, in a process that outlives the run."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress

from msgspec import Struct
from msgspec.structs import replace

from labstation.core.errors import InputError
from labstation.core.models import as_line, from_json
from labstation.core.states import Failures, Outputs, SafePart, explained
from labstation.hardware import locks
from labstation.recordings.journal.lock import HeldLock
from labstation.runtime import notifications, processes, station_record
from labstation.runtime.signals import ignore_signals
from labstation.runtime.station_record import StationRecord

MakeSafe = Callable[[bool], Failures]
"""Is told whether to set the chamber."""
_PAUSE_S = 0.25


class Duty(Struct):
    station: StationRecord
    dead_pid: int = 0
    """A run that was killed. Stuck on a disk, it can hold its instruments' locks for a long time yet."""


def prepared(station: StationRecord) -> MakeSafe:
    """With every import done, and nothing opened."""
    if not station.setup:
        return lambda _: dict(station.failures)
    from labstation.runtime.supervision.safing import prepare_safing

    return prepare_safing(station.setup)


def try_once(duty: Duty, make_safe: MakeSafe, only_if_pending: bool = False) -> Failures:
    """Make the station safe and record the outcome. Raises `InputError` if a later run has its instruments."""
    station = duty.station
    with locks.safing(station.instruments, duty.dead_pid):
        if only_if_pending and not station_record.is_pending(station):
            return {}
        try:
            failures = make_safe(bool(station.chamber) and not locks.is_owned(station.chamber, duty.dead_pid))
        except Exception as error:
            failures = {SafePart("output"): f"it could not be tried ({error!r})"}
        with suppress(OSError):
            station_record.report(station, failures)
    return failures


def hand_over(duty: Duty) -> bool:
    """Start the process that keeps trying. Says whether there is one."""
    try:
        process = processes.spawn("runtime.supervision.until_off", duty.station.name)
        assert process.stdin is not None
        process.stdin.write(as_line(duty))
        process.stdin.flush()
    except OSError:
        return False
    processes.let_go(process)
    return True


def duty_lock(station: StationRecord) -> HeldLock:
    """Held by the one process that is trying."""
    return HeldLock(station_record.folder() / f"{station.key}-{station.claim}.trying")


def keep_trying(duty: Duty, make_safe: MakeSafe | None = None) -> None:
    """Returns once off is on record, or a later run or another process answers for the outputs."""
    station, lock = duty.station, duty_lock(duty.station)
    if not station_record.is_pending(station):
        return
    with suppress(OSError):
        if not lock.take(0.2):
            return
    try:
        _insist(duty, make_safe or prepared(station))
    finally:
        lock.release()
        with suppress(OSError):
            lock.path.unlink()


def _insist(duty: Duty, make_safe: MakeSafe) -> None:
    station, alarm = duty.station, notifications.Alarm(has_sounded=True)
    while station_record.is_pending(station):
        with suppress(InputError):
            failures = try_once(duty, make_safe, only_if_pending=True)
            if Outputs.after(failures) is Outputs.OFF:
                now = station_record.read(station.key)
                if now and now.claim == station.claim:
                    body = "\n".join(["Its outputs are no longer in doubt.", *explained(failures), station.recording])
                    notifications.send(f"OUTPUTS OFF: {station.name}", body, is_good=True)
                return
            body = "\n".join([*explained(failures), "Switch it off by hand. labstation keeps trying."])
            alarm.sound(f"OUTPUTS MAY BE ON: {station.name}", body)
            if all(part.carries_current for part in failures):
                # A controller may keep its setpoint in a memory that wears out.
                duty = replace(duty, station=replace(station, chamber=""))
        time.sleep(_PAUSE_S)


if __name__ == "__main__":
    ignore_signals()
    keep_trying(from_json(sys.stdin.buffer.readline(), Duty))
    # A driver's thread that hangs would hold up an orderly exit.
    os._exit(0)
