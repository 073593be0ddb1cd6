"""Break a run off in this process, leaving on disk exactly what a kill would."""

import contextlib
import sys

import pytest

from labstation.recordings.journal.writer import Journal
from labstation.runtime import loop
from tests.support import run_steps

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="Windows has neither these signals nor these modes")


class Killed(BaseException):
    pass


@contextlib.contextmanager
def killed_at(time_s):
    """The first sync at or after that time of the run never reaches the disk."""
    hand_over = Journal._hand_over

    def dying(journal, meta):
        if meta["checkpoint"].get("live", {}).get("time_s", 0.0) >= time_s:
            journal._queue.put(None)
            journal._writer.join()
            raise Killed
        hand_over(journal, meta)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(loop, "_ROWS_PER_SYNC", 5)
        patch.setattr(Journal, "_hand_over", dying)
        yield


def interrupted(steps, time_s, out="run.h5", **options):
    with killed_at(time_s):
        run_steps(steps, out=out, **options)
    return out
