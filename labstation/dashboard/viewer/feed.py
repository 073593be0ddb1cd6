"""Follow a recording on a thread of its own, so that the window never waits for a disk."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from labstation.core.errors import LabstationError
from labstation.core.sample import Floats
from labstation.core.states import Outputs, State
from labstation.dashboard.plots.trace import Trace
from labstation.dashboard.services import Cancelled, Task, as_known
from labstation.dashboard.viewer.recorded_plan import OutlineLine, RecordedPlan
from labstation.recordings.cycles import cycle_table
from labstation.recordings.importers.options import ImportOptions
from labstation.recordings.journal.folder import RunFolder
from labstation.recordings.recording import FileStore, Recording, is_hdf5
from labstation.recordings.records import Attributes, Event, Record, StepRecord, Store, channels_of, declared_units
from labstation.runtime.checkpoint import Checkpoint
from labstation.runtime.status import Live, RunStatus

MOST_COLUMNS = 160
_BLOCK_ROWS = 65_536
_POLL_S = 0.2


@dataclass(frozen=True)
class News:
    """All that is known beside the samples. It is replaced whole, so the window never sees half of a change."""

    status: RunStatus | None = None
    """None until the recording has been read."""
    steps: Sequence[StepRecord] = ()
    events: Sequence[Event] = ()
    outline: Sequence[OutlineLine] = ()
    entry: tuple[str, str] | None = None
    problem: LabstationError | None = None

    @property
    def state(self) -> State | None:
        return self.status.state if self.status else None

    @property
    def is_going(self) -> bool:
        return self.status is not None and self.status.state.is_going

    @property
    def live(self) -> Live:
        return self.status.live if self.status else Live()

    @property
    def attributes(self) -> Attributes:
        return self.status.attributes if self.status else {}


class _Reporting:
    """A store whose reads report progress, which makes any work on it one that can be cancelled."""

    def __init__(self, store: Store, task: Task) -> None:
        self._store, self._task, self._rows = store, task, max(store.row_count(), 1)

    def __getattr__(self, name: str) -> object:
        return getattr(self._store, name)

    def read(self, columns: Sequence[str], start: int, stop: int) -> dict[str, Floats]:
        self._task.progress(start / self._rows or float("nan"))
        return self._store.read(columns, start, stop)


class Feed:
    def __init__(
        self, path: Path, store: Store | None = None, options: ImportOptions | None = None, wait: bool = False
    ) -> None:
        """With a `store`, the path only names it. With `wait`, the run may not have begun yet."""
        self.path, self.store = RunFolder(path).recording, store
        self.is_on_disk, self.is_imported = store is None, False
        self.trace, self.news, self.loading = Trace(), News(), Task()
        self.plan: RecordedPlan | None = None
        self.setup: dict[str, str] = {}
        self._options, self._wait = options, wait
        self._columns: list[str] = []
        self._tabled: object = None
        self._table_due_s = 0.0
        self._closed = threading.Event()

    def start(self) -> Feed:
        threading.Thread(target=self._follow, daemon=True).start()
        return self

    def close(self) -> None:
        self.loading.is_cancelled = True
        self._closed.set()

    def recording(self, task: Task) -> Recording:
        assert self.store is not None
        return Recording(cast(Store, _Reporting(self.store, task)), self.path)

    def _follow(self) -> None:
        folder, had_journal = RunFolder(self.path), True
        while True:
            try:
                # While there is a journal anything may change: a guardian may end the run, or someone resume it.
                has_journal = self.is_on_disk and os.path.exists(folder.database)
                if has_journal or had_journal or not self.news.status:
                    self.poll()
                had_journal = has_journal
                self._tabulate()
            except Cancelled:
                return
            except Exception as error:
                if self.store or not self._wait:
                    self.news = replace(self.news, problem=as_known(error))
                    if not (self.news.status or folder.is_running()):
                        return
            if self._closed.wait(_POLL_S):
                return

    def _open(self) -> Store:
        if RunFolder(self.path).path.exists() or is_hdf5(self.path):
            return FileStore(self.path)
        from labstation.recordings.importers.convert import import_store

        self.is_imported = True
        return import_store(self.path, self._options, self.loading.progress)

    def poll(self) -> None:
        """Read whatever is new."""
        store = self.store = self.store or self._open()
        # The status comes first: if it says that the run has ended, the rows after it are all there are.
        status, rows = RunStatus.of(store, self.path), store.row_count()
        if status.outputs is Outputs.LIVE and not status.state.is_going:
            status, rows = (
                RunStatus.of(store, self.path),
                store.row_count(),
            )  # It ended between two questions: ask for the reason.
        if not self.news.status or rows < self.trace.rows:
            columns, self.setup = store.columns(), store.setup()
            self._columns = sorted(columns, key=lambda name: name.startswith("cell_"))[:MOST_COLUMNS]
            self.trace, self.news = Trace(self._columns, rows), News()
            self.trace.units = declared_units(store)
            with suppress(LabstationError, LookupError, ValueError, TypeError):  # Only our own runs have a plan.
                self.plan = RecordedPlan(self.setup, channels_of(store))
                self.trace.capacity_ah = self.plan.envelope.cell.capacity
        for start in range(self.trace.rows, rows, _BLOCK_ROWS):
            self.loading.progress(start / rows)
            self.trace.append(store.read(self._columns, start, min(start + _BLOCK_ROWS, rows)))
        old, is_going = self.news, status.state.is_going
        settled = max(len(old.steps) - 1, 0)
        steps, events = _joined(old.steps, settled, store.steps(settled)), old.events
        events = _joined(events, len(events), store.events(len(events)))
        outline, entry = old.outline, old.entry
        if self.plan and (status.live.step, status.state) != (old.live.step, old.state):
            if checkpoint := Checkpoint.of(store):
                position = checkpoint.engine.position
                outline, entry = self.plan.outline(position, is_going), self.plan.entry(position)
        self.trace.is_growing = is_going
        self.news = News(status, steps, events, outline, entry)

    def _tabulate(self) -> None:
        """After each step, but for no more than a tenth of the time, as it reads the whole recording."""
        steps, began_s = (len(self.news.steps), self.news.state, self.trace), time.monotonic()
        if self.store and self.trace.wants_cycles and steps != self._tabled and began_s >= self._table_due_s:
            self._tabled, self.trace.cycles = steps, cycle_table(self.store)
            self._table_due_s = began_s + 10 * (time.monotonic() - began_s)


def _joined(old: Sequence[Record], kept: int, fresh: list[Record]) -> Sequence[Record]:
    """The same list if nothing has changed. Texts are compared, since an open step holds NaN."""
    return old if repr(list(old[kept:])) == repr(fresh) else [*old[:kept], *fresh]
