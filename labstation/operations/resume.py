"""Carry on a run or a campaign that did not complete."""

import os
from pathlib import Path

from labstation.core.library import PathLike
from labstation.operations.campaigns.run import resume_campaign
from labstation.operations.campaigns.state import Campaign, is_campaign
from labstation.recordings.recording import Recording, open_recording
from labstation.runtime.jobs import Permits
from labstation.runtime.resuming import carry_on


def resume(
    run: PathLike,
    *,
    after_trip: bool = False,
    accept_changes: bool = False,
    station: PathLike | None = None,
    speed: float | str | None = None,
    skip_failed: bool = False,
) -> Recording | Campaign:
    """Carry on a run that did not complete, in the same recording; or, given its folder, a campaign.

    A trip needs `after_trip`. Other instruments, or a voltage that does not fit the cell, need
    `accept_changes`. `station` replaces the recorded station file, as when an address has changed.
    With `skip_failed`, a campaign leaves its failed runs as they are and goes on with the rest.
    """
    file = None if station is None else os.fspath(station)
    permits = Permits(after_trip, accept_changes, file, speed, skip_failed, lifts_latch=True)
    if is_campaign(run):
        return resume_campaign(Path(run), permits)
    carry_on(Path(run), permits)
    return open_recording(run)
