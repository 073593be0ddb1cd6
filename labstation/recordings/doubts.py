"""Where a recording does not tell the whole truth, so that totals can be flagged and plots broken there."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Sequence

import numpy as np

from labstation.core.sample import Floats
from labstation.core.units import format_duration
from labstation.recordings.records import Event, StepRecord, Store

UNWATCHED, BLIND_GAP = "current may have flowed unwatched", "a gap in the log hides a change of current"
_INSTANT_S = 1e-6


def unwatched_s(events: Iterable[Event]) -> list[float]:
    """For each stretch in which current may have flowed unwatched, a time just inside it."""
    return [event.time_s + _INSTANT_S for event in events if event.kind == "unwatched"]


def breaks_s(events: Sequence[Event]) -> list[float]:
    """A time inside each stretch that has no rows. The event of a resumed run stands at the end of its gap."""
    return sorted([*unwatched_s(events), *(event.time_s - _INSTANT_S for event in events if event.kind == "gap")])


def broken(at_s: Sequence[float], time_s: Floats, *lines: Floats) -> list[Floats]:
    """The times and each line, with a NaN that breaks it at each of these times."""
    places = np.searchsorted(time_s, at_s)
    places = np.unique(places[(places > 0) & (places < len(time_s))])
    return [np.insert(time_s, places, time_s[places]), *(np.insert(line, places, np.nan) for line in lines)]


def step_flags(steps: Sequence[StepRecord], events: Iterable[Event]) -> list[str]:
    flags = [""] * len(steps)
    for time_s in unwatched_s(events) if steps else ():
        flags[max(bisect_right(steps, time_s, key=lambda step: step.start_s) - 1, 0)] = UNWATCHED
    return flags


def result_flags(store: Store) -> list[str]:
    """What limits the trust in anything that is derived from this recording."""
    events, flags = store.events(), []
    if times_s := unwatched_s(events):
        when = ", ".join(map(format_duration, times_s[:5])) + " and later" * (len(times_s) > 5)
        flags.append(f"After {when}, {UNWATCHED}. Totals of charge and energy that span that moment are not known.")
    if drifts := [event for event in events if event.kind == "chamber"]:
        more = f" ({len(drifts)} such events in all)" * (len(drifts) > 1)
        flags.append(f"After {format_duration(drifts[0].time_s)}, {drifts[0].message.rstrip('.')}{more}.")
    return flags
