"""The run's side of the guardian: start it, answer it, and replace it if it dies."""

import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress

from labstation.core.errors import LabstationError
from labstation.core.models import as_line
from labstation.runtime import processes
from labstation.runtime.supervision.guardian import DISMISSED, Beat, Ward

_NAP_S = 0.05
_STARTING_S, _SILENCE_S = 60.0, 5.0
_FAILURES_IN_A_ROW = 3
# A guardian that dies sooner than this after each start is not really guarding.
_STEADY_QUESTIONS = 5


class GuardianLink:
    def __init__(self, job: Ward, beat: Callable[[], Beat], note: Callable[[str], None], delay_s: float = 0.0) -> None:
        """`beat` and `note` are called from other threads. With `delay_s`, a short run never starts a guardian."""
        self._job, self._beat, self._note, self._delay_s = job, beat, note, delay_s
        self._questions = 0
        self._failure = ""
        self._settled, self._closing = threading.Event(), threading.Event()
        self._keeper = threading.Thread(target=self._keep, name="guardian", daemon=True)
        self._keeper.start()

    def wait_until_ready(self) -> None:
        self._settled.wait()
        self.check()

    def check(self) -> None:
        if self._failure:
            raise LabstationError(f"no guardian can be kept running ({self._failure})", "Reinstall labstation.")

    def close(self) -> None:
        self._closing.set()
        self._keeper.join()

    def _keep(self) -> None:
        failures, trouble = 0, ""
        self._closing.wait(self._delay_s)
        while not self._closing.is_set():
            if failures >= _FAILURES_IN_A_ROW:
                self._failure = trouble
                break
            if trouble:
                self._note(f"{trouble}; another was started")
            try:
                trouble = self._attend(processes.spawn("runtime.supervision.guardian", self._job.recording))
            except Exception as error:
                trouble, self._questions = f"the guardian could not be started: {error}", 0
            failures = 0 if self._questions >= _STEADY_QUESTIONS else failures + 1
        self._settled.set()

    def _attend(self, process: subprocess.Popen[bytes]) -> str:
        """Stay with one guardian until it is lost or no longer needed."""
        self._questions = heard = 0
        answerer = threading.Thread(target=self._answer, args=(process,), daemon=True)
        answerer.start()
        silent_s, trouble = 0.0, ""
        while not trouble and not self._closing.wait(_NAP_S):
            silent_s, heard = silent_s + _NAP_S if heard == self._questions else 0.0, self._questions
            if process.poll() is not None:
                trouble = "the guardian died"
            elif silent_s > (_SILENCE_S if heard else _STARTING_S):
                trouble = "the guardian stopped answering"
        if not trouble and self._questions:
            # Its next question is answered with its dismissal.
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
        process.kill()
        process.wait()
        answerer.join(1.0)
        if not answerer.is_alive():
            processes.let_go(process)
        return trouble

    def _answer(self, process: subprocess.Popen[bytes]) -> None:
        """Only ever writes in reply, so that a frozen guardian cannot fill the pipe."""
        assert process.stdin is not None and process.stdout is not None
        with suppress(OSError, ValueError):
            process.stdin.write(as_line(self._job))
            process.stdin.flush()
            for line in process.stdout:
                if line.strip() == b"?":
                    self._questions += 1
                    process.stdin.write(DISMISSED if self._closing.is_set() else as_line(self._beat()))
                    process.stdin.flush()
                    self._settled.set()
