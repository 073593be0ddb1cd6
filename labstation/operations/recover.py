"""Finish the recording of a run whose process has died."""

from labstation.core.library import PathLike
from labstation.recordings.recording import Recording
from labstation.runtime import recovery


def recover(run: PathLike) -> Recording:
    """Finish an interrupted run's recording from its journal. A finished one is left as it is.

    No instrument is touched. It is safe to call twice, and safe to kill.
    """
    return recovery.recover(run)
