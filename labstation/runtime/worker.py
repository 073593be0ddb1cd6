"""A process of its own that does runs, resumes or a campaign, one after another, and outlives whoever asked.

Each job is a line of JSON on its input. It answers `started`, and later `ended`; or else with an error.
"""

from __future__ import annotations

import json
import os
import queue
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from labstation.core import errors
from labstation.core.errors import LabstationError, Location
from labstation.runtime import processes

Job = Mapping[str, Any]


class Worker:
    """The asker's side."""

    def __init__(self, label: str) -> None:
        self._process = processes.spawn("runtime.worker", label)
        self.pid = 0
        """Of the process that does the work, once it has started any."""
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def give(self, job: Job) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.write(json.dumps(job).encode() + b"\n")
            self._process.stdin.flush()

    def answer(self, wait: bool) -> str:
        """`started`, `ended`, or nothing as yet. Raises what the job raised."""
        try:
            word, detail = self._answers.get(wait)
        except queue.Empty:
            return ""
        if word == "error":
            kind, cause, remedy, where = detail
            raise getattr(errors, kind, LabstationError)(cause, remedy, Location(*where) if where else None)
        self.pid = detail
        return str(word)

    def dismiss(self) -> None:
        """It exits when the job in hand is done."""
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        for line in self._process.stdout:
            self._answers.put(json.loads(line))
        self._process.stdout.close()
        self._process.wait()
        remedy = f"See {processes.log_path()}."
        self._answers.put(("error", ("LabstationError", "the run's process died", remedy, None)))


def _work(job: Job, on_start: Callable[[], None]) -> None:
    from labstation.operations.resume import Permits
    from labstation.runtime.session import Caller

    caller, path = Caller(on_start, job.get("announces_success", True)), Path(job["path"])
    if job["kind"] == "run":
        from labstation.operations.run import execute
        from labstation.runtime.plan import plan_from_setup

        execute(plan_from_setup(job["setup"]), path, job["speed"], job["initial_soc"], job["labels"], caller)
    elif job["kind"] == "resume":
        from labstation.operations.resume import carry_on

        carry_on(path, Permits(**job["permits"]), caller)
    else:
        from labstation.operations.campaigns.run import resume_campaign

        resume_campaign(path, Permits(**job["permits"]), on_start=on_start)


def _main() -> None:
    # Whatever a driver or an estimator prints must not be taken for an answer.
    answers = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def say(word: str, detail: object = os.getpid()) -> None:
        with suppress(OSError):
            os.write(answers, json.dumps([word, detail]).encode() + b"\n")

    for line in sys.stdin.buffer:
        if not line.endswith(b"\n"):
            break
        try:
            _work(json.loads(line), lambda: say("started"))
            say("ended")
        except LabstationError as error:
            say("error", [type(error).__name__, error.cause, error.remedy, error.where])
        except Exception as error:
            traceback.print_exc()
            say("error", ["LabstationError", f"internal error: {error!r}", f"See {processes.log_path()}.", None])


if __name__ == "__main__":
    _main()
