"""Start a test in a process of its own, and follow or steer it from a script."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from labstation.core.library import PathLike
from labstation.estimators.registry import check_soc
from labstation.operations import control
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import FileStore, Recording, open_recording
from labstation.runtime import recovery
from labstation.runtime.connection import clock_for
from labstation.runtime.jobs import NO_PERMITS, Job, Options, Permits
from labstation.runtime.plan import Parameters, Plan, ProtocolLike, make_plan
from labstation.runtime.starting import labels_of, recording_path
from labstation.runtime.status import read_status
from labstation.runtime.worker import detach

if TYPE_CHECKING:
    import pandas as pd

_NAP_S = 0.1
_MOST_ROWS = 65_536


class LiveRun:
    """A test in another process. It goes on if the script ends, unless it is used in a `with`, which stops it."""

    def __init__(self, path: PathLike) -> None:
        self._folder = RunFolder(path)
        self.path = self._folder.recording

    def __repr__(self) -> str:
        return f"<LiveRun {self.path}: {self.status()['state']}>"

    def __enter__(self) -> LiveRun:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.wait()

    def status(self) -> dict[str, Any]:
        return read_status(self.path).as_dict()

    def pause(self) -> None:
        control.pause(self.path)

    def continue_(self, entry: str = "") -> None:
        control.continue_(self.path, entry)

    def skip(self) -> None:
        control.skip(self.path)

    def note(self, text: str) -> None:
        control.note(self.path, text)

    def stop(self) -> None:
        """Does nothing if the run has ended."""
        try:
            control.stop(self.path)
        except ValueError:
            if self._folder.is_running() and read_status(self.path).state.is_going:
                raise

    def follow(self) -> Iterator[pd.DataFrame]:
        """Each row once, from the first, in frames as they reach the disk, until the run ends.

        Estimates are columns such as `ekf/soc`.
        """
        import pandas as pd

        store, done, is_going = FileStore(self.path), 0, True
        columns = store.columns()
        while is_going:
            is_going = self._folder.is_running()
            while done < (rows := min(store.row_count(), done + _MOST_ROWS)):
                frame = pd.DataFrame(store.read(columns, done, rows), index=range(done, rows))
                done = rows
                yield frame.astype({"step": "int64", "cycle": "int64"})
            time.sleep(_NAP_S * is_going)

    def wait(self, timeout_s: float | None = None) -> Recording:
        """The finished recording. If `timeout_s` passes first, raises `TimeoutError`, and the run goes on."""
        deadline = None if timeout_s is None else time.monotonic() + timeout_s
        while self._folder.is_running():
            if deadline is not None and time.monotonic() >= deadline:
                raise TimeoutError(f"{self.path} is still running")
            time.sleep(_NAP_S / 2)
        return open_recording(self.path) if self.path.exists() else recovery.recover(self.path)


def start(
    protocol: ProtocolLike,
    station: PathLike,
    cell: PathLike,
    *,
    parameters: Parameters | None = None,
    out: PathLike | None = None,
    speed: float | str | None = None,
    initial_soc: float | None = None,
    estimators: Sequence[str] | None = None,
    sim_soc: float | None = None,
    sample: str = "",
    operator: str = "",
    notes: str = "",
) -> LiveRun:
    """Like `run`, with the same refusals, but return as soon as the test has begun."""
    plan = make_plan(protocol, station, cell, parameters, estimators, sim_soc)
    labels = labels_of(sample=sample, operator=operator, notes=notes)
    return start_plan(plan, recording_path(plan, out), Options(speed, initial_soc, labels))


def start_plan(plan: Plan, path: Path, options: Options) -> LiveRun:
    check_soc(options.initial_soc)
    clock_for(plan, options.speed)
    return _begun(Job(str(path), plan.setup(), options))


def start_resume(run: PathLike, permits: Permits = NO_PERMITS) -> LiveRun:
    """Like `resume`, but return as soon as the run has carried on."""
    return _begun(Job(os.fspath(run), permits=permits))


def _begun(job: Job) -> LiveRun:
    """Wait for the first checkpoint, so that the status is whole from the first call."""
    pid, live = detach(job), LiveRun(job.path)
    while live._folder.is_running() and read_status(live.path).live.pid != pid:
        time.sleep(0.02)
    return live
