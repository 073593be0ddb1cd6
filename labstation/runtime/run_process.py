"""The process of a run that was started in the background, or by a campaign."""

from collections.abc import Callable
from pathlib import Path

from labstation.runtime.jobs import Job
from labstation.runtime.plan import plan_from_setup
from labstation.runtime.resuming import carry_on
from labstation.runtime.session import Caller
from labstation.runtime.starting import execute
from labstation.runtime.worker import serve


def _work(job: Job, on_start: Callable[[], None]) -> None:
    caller, path = Caller(on_start, job.announces_success, job.is_automatic), Path(job.path)
    if job.setup is None:
        carry_on(path, job.permits, caller)
    else:
        execute(plan_from_setup(job.setup), path, job.options, caller)


if __name__ == "__main__":
    serve(_work)
