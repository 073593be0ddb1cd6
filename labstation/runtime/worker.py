"""A process of its own that does runs, resumes or a campaign, one after another, and outlives whoever asked.

Each job is a line of JSON on its input. It answers `started`, and later `ended`; or else with an error.
"""

import os
import queue
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress

import msgspec

from labstation.core import errors
from labstation.core.errors import LabstationError
from labstation.core.models import as_line, from_json
from labstation.runtime import processes
from labstation.runtime.jobs import Answer, Job


class Worker:
    """The asker's side."""

    def __init__(self, label: str, module: str = "runtime.run_process") -> None:
        self._process = processes.spawn(module, label)
        self.pid = 0
        """Of the process that does the work, once it has started any."""
        self._answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def give(self, job: Job) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.write(as_line(job))
            self._process.stdin.flush()

    def has_ended(self, wait: bool = False) -> bool:
        """Take its next answer. Raises what the job raised."""
        try:
            answer = self._answers.get(wait)
        except queue.Empty:
            return False
        if answer.stage == "failed":
            raise getattr(errors, answer.kind, LabstationError)(answer.cause, answer.remedy, answer.where)
        self.pid = answer.pid
        return answer.stage == "ended"

    def dismiss(self) -> None:
        """It exits when the job in hand is done."""
        assert self._process.stdin is not None
        with suppress(OSError):
            self._process.stdin.close()

    def _listen(self) -> None:
        assert self._process.stdout is not None
        for line in self._process.stdout:
            self._answers.put(from_json(line, Answer))
        self._process.stdout.close()
        self._process.wait()
        self._answers.put(Answer("failed", cause="the run's process died", remedy=f"See {processes.log_path()}."))


def detach(job: Job, module: str = "runtime.run_process") -> int:
    """Returns the number of the process that has begun the job. Raises its refusal."""
    absolute = os.path.abspath(os.path.expanduser(job.path))
    worker = Worker(absolute, module)
    worker.give(msgspec.structs.replace(job, path=absolute))
    worker.dismiss()
    worker.has_ended(wait=True)
    return worker.pid


def serve(work: Callable[[Job, Callable[[], None]], object]) -> None:
    """The worker's side. `work` is also given what to call once nothing can refuse the job."""
    # Whatever a driver or an estimator prints must not be taken for an answer.
    answers = os.dup(sys.stdout.fileno())
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def say(answer: Answer) -> None:
        with suppress(OSError):
            os.write(answers, as_line(answer))

    for line in sys.stdin.buffer:
        if not line.endswith(b"\n"):
            break
        try:
            work(from_json(line, Job), lambda: say(Answer("started", os.getpid())))
            say(Answer("ended", os.getpid()))
        except LabstationError as error:
            say(Answer("failed", 0, type(error).__name__, error.cause, error.remedy, error.where))
        except Exception as error:
            traceback.print_exc()
            say(Answer("failed", cause=f"internal error: {error!r}", remedy=f"See {processes.log_path()}."))
