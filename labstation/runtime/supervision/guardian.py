"""The guardian: a process that makes the bench safe when the run's process dies or stops ticking.

It asks over a pipe, ten times a second, and the run answers with a `Beat`. Between noticing and
switching off it needs neither the recording's disk nor any import.
"""

import os
import sys
import threading
import time
from contextlib import suppress
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from labstation.core.errors import InputError, LabstationError
from labstation.core.models import from_json
from labstation.core.states import Failures, Outputs, SafePart, State, explained
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.records import Attributes
from labstation.runtime import mailbox, notifications, processes, station_record
from labstation.runtime.signals import ignore_signals
from labstation.runtime.station_record import StationRecord
from labstation.runtime.status import Live
from labstation.runtime.supervision import until_off
from labstation.runtime.supervision.until_off import Duty, MakeSafe

DISMISSED = b"dismissed\n"
_NAP_S = 0.1
_EMERGENCY_PATIENCE_S = 0.5
_SECOND_TRY_AFTER_S = 0.3


class Ward(Struct):
    """The run that a guardian looks after."""

    recording: str
    pid: int
    started_s: float
    silence_s: float
    """How long the run's whole process may be silent."""
    stall_s: float
    """How long its control loop may be held up, as by an instrument's retries."""
    station: StationRecord | None
    """From which to open the instruments. Simulated ones die with the run."""
    attributes: Attributes


class Beat(Struct):
    polls: int = 0
    chamber_was_set: bool = False
    trip: str = ""
    """Why the run has tripped, which may not be on disk yet."""
    is_over: bool = False
    """The run has dealt with its bench, and is only writing its file."""
    is_emergency: bool = False
    """It has been told of an emergency stop."""


class Trouble(NamedTuple):
    state: State
    """What it makes of the run."""
    cause: str


class _Watch:
    def __init__(self, job: Ward, folder: RunFolder) -> None:
        self.beat = Beat()
        self.emergency = False
        self._job, self._folder = job, folder
        self._answers = 0
        self._closed = threading.Event()
        self._dismissed = False
        for work in (self._listen, self._watch_mailbox):
            threading.Thread(target=work, daemon=True).start()

    def _listen(self) -> None:
        with suppress(OSError, ValueError):
            for line in sys.stdin.buffer:
                if line == DISMISSED:
                    self._dismissed = True
                    break
                self.beat = from_json(line, Beat)
                self._answers += 1
        self._closed.set()

    def _watch_mailbox(self) -> None:
        """On a thread of its own, because a disk can hang."""
        waited_s = 0.0
        while waited_s <= _EMERGENCY_PATIENCE_S * (1 if self._job.station else 2):
            time.sleep(_NAP_S)
            waited_s = waited_s + _NAP_S if mailbox.holds_emergency(self._folder.mailbox) else 0.0
        self.emergency = True

    def until_trouble(self) -> Trouble | None:
        """What went wrong with the run, or nothing if it ended in order."""
        job, asked, polls, silent_s, stalled_s = self._job, 0, -1, 0.0, 0.0
        parent = os.getppid()
        while True:
            if self._answers >= asked:
                asked, silent_s = asked + 1, 0.0
                with suppress(OSError):
                    os.write(sys.stdout.fileno(), b"?\n")
            before = time.monotonic()
            # A child that the run forked can keep the pipe open after the run has died.
            if self._closed.wait(_NAP_S) or (os.getppid() != parent and not self._closed.wait(_NAP_S)):
                return None if self._dismissed else Trouble(State.INTERRUPTED, "the run's process died")
            # Time in which the guardian itself stood still, as on a suspended PC, is not held against the run.
            passed_s = min(time.monotonic() - before, 3 * _NAP_S)
            silent_s += passed_s
            stalled_s, polls = stalled_s + passed_s if self.beat.polls == polls else 0.0, self.beat.polls
            if self.beat.is_over:
                continue
            if self.emergency:
                return Trouble(State.STOPPED, "emergency stop; the run's process did not answer, and was ended")
            if self._answers < asked and silent_s >= job.silence_s:
                return Trouble(
                    State.INTERRUPTED, f"the run's process was silent for {job.silence_s:g} s, and was ended"
                )
            if stalled_s >= job.stall_s:
                return Trouble(State.INTERRUPTED, f"the run did not tick for {job.stall_s:g} s, and was ended")


def take_over(job: Ward, folder: RunFolder, beat: Beat, trouble: Trouble, make_safe: MakeSafe | None) -> Failures:
    """End the run's process, make its bench safe, tell people, and finish its recording.

    Returns what could not be made safe.
    """
    if not beat.is_over:
        processes.kill(job.pid, job.started_s)
    unsafe: Failures | None = None
    state, cause = trouble
    if beat.is_emergency and state is State.INTERRUPTED:
        state, cause = State.STOPPED, f"emergency stop; then {cause}"
    if job.station and make_safe and not beat.is_over:
        unsafe = _make_safe(_duty(job, job.station, beat), make_safe, beat.is_emergency)
        if beat.trip:
            with suppress(OSError):
                station_record.set_latch(job.station, f"a run tripped: {beat.trip}")
        outcome = "; ".join(explained(unsafe)) or "the guardian turned the outputs off, and read that back"
        cause = f"{cause}; {outcome}"

    from labstation.runtime import recovery

    state, reason = (State.TRIPPED, f"{beat.trip}; then {cause}") if beat.trip else (state, cause)
    title, body, _ = recovery.notice(folder, job.attributes | {"status": state.value, "reason": reason}, Live())
    if beat.is_over:
        title, body = f"CRASH after the end of {folder.recording.name}", f"{cause} while writing {folder.recording}"
    with notifications.sending(f"OUTPUTS MAY BE ON. {title}" if unsafe else title, body, is_good=False):
        try:
            if _becomes_keeper(folder) and recovery.tidy(folder):
                recovery.close_journal(folder, state, reason, unsafe)
                recovery.publish(folder)
        except (LabstationError, OSError) as error:
            print(f"{time.ctime()}: {reason}; {error}", file=sys.stderr, flush=True)
        if folder.keeper.is_mine and not folder.database.exists():
            folder.remove()
        folder.release()
    return unsafe or {}


def _duty(job: Ward, station: StationRecord, beat: Beat) -> Duty:
    return Duty(station if beat.chamber_was_set else replace(station, chamber=""), job.pid)


def _make_safe(duty: Duty, make_safe: MakeSafe, is_awaited: bool) -> Failures:
    unsafe: Failures = {}
    try:
        if unsafe := until_off.try_once(duty, make_safe):
            # That process loads during the second try, so there is no moment at which nothing is trying.
            if Outputs.after(unsafe) is not Outputs.OFF and until_off.hand_over(duty) and is_awaited:
                return unsafe  # A person must learn at once what to switch off by hand.
            time.sleep(_SECOND_TRY_AFTER_S)
            unsafe = until_off.try_once(duty, make_safe)
    except InputError as error:
        return unsafe or {SafePart("output"): error.cause}
    return unsafe


def _becomes_keeper(folder: RunFolder) -> bool:
    """False if the run has already been recovered or resumed, which a simulated one need not wait for."""
    with suppress(FileNotFoundError):
        deadline = time.monotonic() + 2
        while folder.is_running() and time.monotonic() < deadline:
            time.sleep(0.02)
        return not folder.is_running() and folder.keeper.take()
    return False


def _main() -> None:
    ignore_signals()
    if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
        return
    job = from_json(line, Ward)
    folder, make_safe = RunFolder(job.recording), until_off.prepared(job.station) if job.station else None
    import psutil  # noqa: F401  Loaded now, so that ending the run needs no disk.

    # The guardian that this one replaces may not be quite dead. Guarding matters more than the lock.
    with suppress(OSError):
        folder.keeper.take(2.0)
    watch = _Watch(job, folder)
    if trouble := watch.until_trouble():
        try:
            take_over(job, folder, watch.beat, trouble, make_safe)
        finally:
            # In case no other process could be started for it.
            if job.station:
                until_off.keep_trying(_duty(job, job.station, watch.beat), make_safe)


if __name__ == "__main__":
    _main()
    # The threads that wait on the pipe would hold up an orderly exit.
    os._exit(0)
