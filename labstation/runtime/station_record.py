"""What is known of each real station, kept on disk so that it outlives any process.

A station is its instruments, whichever file or lab folder names them. It is recorded as live before an output may
turn on, and stays so until off has been read back.
"""

import hashlib
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import platformdirs
from msgspec import Struct
from msgspec.structs import replace

from labstation.core.errors import InputError
from labstation.core.models import as_line, from_json
from labstation.core.states import Failures, Outputs, SafePart, explained
from labstation.recordings.durable import replace_file, sync_folder
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.journal.lock import HeldLock
from labstation.recordings.journal.writer import utc_now
from labstation.recordings.records import Attributes

_EDITING_PATIENCE_S = 2.0


class Latch(Struct, frozen=True):
    """Why nothing may start by itself on a station."""

    cause: str
    utc: str


class StationRecord(Struct, frozen=True):
    key: str
    name: str
    instruments: list[str] = []
    """The key of each but the chamber, which stations may share."""
    outputs: Outputs = Outputs.OFF
    failures: list[tuple[SafePart, str]] = []
    latch: Latch | None = None
    claim: str = ""
    """Tells one stretch of a run from the next, so that news of an old one changes nothing."""
    recording: str = ""
    attributes: Attributes = {}
    setup: dict[str, str] = {}
    """From which the instruments are opened again, even if the recording has gone."""
    identities: dict[str, str] = {}
    """By key, of the instruments that can drive a current."""
    chamber: str = ""
    """Its key, if the run may have set it."""

    @property
    def may_be_live(self) -> bool:
        return self.outputs is not Outputs.OFF

    def is_unconfirmed(self) -> bool:
        """Whether outputs may be on with no run in charge of them."""
        if self.outputs is Outputs.LIVE and not RunFolder(self.recording).is_running():
            # A run records off before it lets go of its folder, so one that has just ended is not taken for dead.
            return is_pending(self)
        return self.outputs is Outputs.UNCONFIRMED

    @property
    def doubt(self) -> str:
        return "; ".join(explained(dict(self.failures))) or "nothing has read its outputs back off"

    @property
    def how_to_clear(self) -> str:
        return f'labstation clear --station "{self.name}"'


def folder() -> Path:
    """Outside the lab folder, because one user may have several of those and only one rack."""
    if root := os.environ.get("XDG_STATE_HOME"):
        return Path(root, "labstation", "stations")
    return Path(platformdirs.user_state_dir("labstation", appauthor=False), "stations")


def blank(name: str, instruments: Collection[str]) -> StationRecord:
    keys = sorted(instruments)
    return StationRecord(hashlib.sha256("\n".join(keys).encode()).hexdigest()[:24], name, keys)


def read(key: str) -> StationRecord | None:
    try:
        return from_json((folder() / f"{key}.json").read_bytes(), StationRecord)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, RecursionError):
        # It may have said anything, so it is taken to say the worst.
        cause = "the record of this station cannot be read"
        return StationRecord(key, key, [], Outputs.UNCONFIRMED, [(SafePart("output"), cause)], Latch(cause, ""))


def records() -> list[StationRecord]:
    found = (read(file.stem) for file in folder().glob("*.json"))
    return sorted((record for record in found if record), key=lambda record: (record.name, record.key))


def sharing(station: StationRecord) -> list[StationRecord]:
    """The records of the stations that have any of this one's instruments, its own included."""
    return [each for each in records() if each.key == station.key or {*each.instruments} & {*station.instruments}]


def is_pending(station: StationRecord) -> bool:
    """Whether the outputs of that stretch of a run are still to be read back off."""
    now = read(station.key)
    return now is not None and now.may_be_live and now.claim in (station.claim, "")


def latch_refusal(station: StationRecord, seen: Collection[Latch] = ()) -> InputError | None:
    """Why nothing may start on it, unless a person has `seen` that."""
    for each in sharing(station):
        if each.latch and each.latch not in seen:
            remedy = f"Look at the cell and the bench, then: {each.how_to_clear}"
            return InputError(f"the station {each.name} is latched ({each.latch.cause.rstrip('.')})", remedy)
    return None


def go_live(station: StationRecord, replaced: Collection[StationRecord], seen: Collection[Latch]) -> None:
    """Returns once that is on disk. It answers for the outputs of `replaced` from now on, and lifts what was `seen`."""
    with _editing():
        if refusal := latch_refusal(station, seen):
            raise refusal
        _write(replace(station, outputs=Outputs.LIVE))
        for each in replaced:
            if each.key != station.key:
                _remove(each.key)
    lift(station, seen)


def report(station: StationRecord, failures: Failures, is_news: bool = True) -> None:
    """Record what came of turning its outputs off. Off is kept on disk if it `is_news` to the run's recording."""
    with _editing():
        now = read(station.key)
        if now and now.may_be_live and now.claim not in (station.claim, ""):
            return
        outputs, latch = Outputs.after(failures), now.latch if now else None
        if outputs is Outputs.OFF and not (latch or is_news):
            return _remove(station.key)
        if (record := replace(station, outputs=outputs, failures=list(failures.items()), latch=latch)) != now:
            _write(record)


def set_latch(station: StationRecord, cause: str) -> None:
    """The first cause is kept."""
    with _editing():
        now = read(station.key) or blank(station.name, station.instruments)
        if not now.latch:
            _write(replace(now, latch=Latch(cause, utc_now())))


def lift(station: StationRecord, only: Collection[Latch] | None = None) -> None:
    """Lift every latch that holds this station, or `only` these."""
    with _editing():
        for each in sharing(station):
            if each.latch and (only is None or each.latch in only):
                if each.may_be_live or each.recording:
                    _write(replace(each, latch=None))
                else:
                    _remove(each.key)


@contextmanager
def _editing() -> Iterator[None]:
    if not folder().is_dir():
        folder().mkdir(0o700, parents=True, exist_ok=True)
        for parent in folder().parents[:2]:
            sync_folder(parent)
    lock = HeldLock(folder() / "editing.lock")
    # A frozen process must not keep the others from recording a danger.
    with suppress(OSError):
        lock.take(_EDITING_PATIENCE_S)
    try:
        yield
    finally:
        lock.release()


def _write(record: StationRecord) -> None:
    replace_file(folder() / f"{record.key}.json", as_line(record))


def _remove(key: str) -> None:
    (folder() / f"{key}.json").unlink(missing_ok=True)
    sync_folder(folder())
