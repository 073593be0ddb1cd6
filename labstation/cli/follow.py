"""Show a run in the terminal. Another thread reads the journal, so that a stuck terminal holds up no tick."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import cast

from rich.console import Console, Group
from rich.live import Live as Display
from rich.progress_bar import ProgressBar
from rich.text import Text

from labstation.cli.output import printable, readings, say
from labstation.cli.registry import EXIT_STATUS, FAULT
from labstation.core.errors import LabstationError
from labstation.core.units import format_duration
from labstation.recordings.journal.writer import utc_now
from labstation.recordings.recording import FileStore
from labstation.recordings.records import UNPOWERED, Event, Results, StepRecord
from labstation.runtime.status import Live

_REFRESH_S, _PIPED_EVERY_S = 0.25, 10.0
_MOST_NUMBERS = 4
_UNSHOWN_EVENTS = ("end", "trip", "fault", "stop", "traceback")


def follow(path: Path, work: Callable[[], object], carries_on: bool = False) -> int:
    """Do the work that records to `path`, showing its progress. Returns the exit status."""
    follower = _Follower(path)
    if carries_on:
        follower.pass_over_the_past()
    thread = threading.Thread(target=follower.show, daemon=True)
    thread.start()
    try:
        work()
    except (KeyboardInterrupt, SystemExit):
        if not path.exists():
            raise
    finally:
        follower.done.set()
        thread.join()
    return summarise(path)


def summarise(path: Path, complain: bool = True) -> int:
    store = FileStore(path)
    attributes, live = store.attributes(), Live.of(store)
    status = attributes["status"]
    say(f"{status.upper()}: {attributes.get('reason', '')}", error=complain and status not in EXIT_STATUS)
    say(f"{readings(live, False)}  net {live.ah:+.4g} Ah")
    if missed := attributes.get("missed_ticks"):
        say(f"warning: {missed:,} ticks were missed; the PC or an instrument was too slow for the period")
    say(f"{store.row_count():,} rows recorded in {path}")
    if results := store.results():
        _name_results(results, path)
    if status in ("interrupted", "stopped", "failed") and live.step:
        say(f'To carry on: labstation resume "{path}"')
    return EXIT_STATUS.get(status, FAULT)


def _name_results(results: Results, path: Path) -> None:
    from labstation.analysis.result import shown
    from labstation.runtime.reopening import result_files

    for kind, result in results.items():
        if "error" in result:
            say(f"{kind}: no result: {result['error']}")
            continue
        numbers = [f"{name} {shown(value)}" for name, value in result.items() if isinstance(value, int | float)]
        say(f"{kind}: {', '.join([*numbers[:_MOST_NUMBERS], f'stored in /results/{kind}'])}")
        for flag in cast(Iterable[str], result.get("flags", ())):
            say(f"  note: {flag}")
    for file in result_files(results, path):
        say(f"wrote {file}")


class _Follower:
    def __init__(self, path: Path) -> None:
        self.done = threading.Event()
        self._path = path
        self._steps = self._events = 0
        self._line_due = 0.0
        self._since_utc = ""

    def pass_over_the_past(self) -> None:
        with suppress(LabstationError):
            store = FileStore(self._path)
            self._steps = max(Live.of(store).step - 1, 0)
            self._since_utc = utc_now()

    def show(self) -> None:
        display = Display(console=Console(), auto_refresh=False, transient=True) if sys.stdout.isatty() else None
        with suppress(OSError), display or nullcontext():
            finished = False
            while not finished:
                finished = self.done.wait(_REFRESH_S)
                # The journal does not exist yet at first, and gives way to the HDF5 file at the end.
                with suppress(LabstationError):
                    self._refresh(FileStore(self._path), display, finished)

    def _refresh(self, store: FileStore, display: Display | None, finished: bool) -> None:
        live = Live.of(store)
        if self._since_utc and live.pid != os.getpid():
            return
        steps = [step for step in store.steps(self._steps) if step.ended_by]
        events = store.events(self._events)
        self._steps, self._events = self._steps + len(steps), self._events + len(events)
        lines = [(step.end_s, _step_line(step)) for step in steps]
        shown = [event for event in events if event.kind not in _UNSHOWN_EVENTS and event.utc >= self._since_utc]
        lines += [(event.time_s, self._event_line(event)) for event in shown]
        if lines:
            say("\n".join(line for _, line in sorted(lines, key=lambda entry: entry[0])))
        if not live.step or finished or not live.state.is_going:
            return
        heading = f"step {live.step}, cycle {live.cycle}, {live.state}: {live.text}"
        if display:
            display.update(
                Group(Text(printable(heading), "bold"), _bar(live), Text(), Text(readings(live))), refresh=True
            )
        elif time.monotonic() >= self._line_due:
            self._line_due = time.monotonic() + _PIPED_EVERY_S
            say(f"{readings(live)}  [{heading}]")

    def _event_line(self, event: Event) -> str:
        hint = f'. To go on: labstation continue "{self._path}"' if event.kind == "operator" else ""
        return f"{event.kind}: {event.message.rstrip('.')}{hint}"


def _step_line(step: StepRecord) -> str:
    passed = f"{step.ah:+.4g} Ah, " if step.mode not in UNPOWERED else ""
    outcome = f"{format_duration(step.end_s - step.start_s)}, {passed}{step.end_voltage_v:.4f} V"
    return f"step {step.step}: {step.text}: ended on {step.ended_by} ({outcome})"


def _bar(live: Live) -> ProgressBar:
    total_s = live.time_s + live.left_s
    return ProgressBar(total=total_s if total_s > 0 else None, completed=live.time_s, width=60)
