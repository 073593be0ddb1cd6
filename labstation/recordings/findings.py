"""Read the saved values and the verdict of a recording from its events."""

from bisect import bisect_left

from labstation.core.findings import Finding
from labstation.core.states import State
from labstation.recordings.records import Column, Event, Store


def saved_table(store: Store) -> dict[str, Column]:
    """A row for each time that a value was saved."""
    events = [event for event in store.events() if event.kind == Finding.SAVED]
    steps = store.steps() if events else []
    saved_by = [steps[max(bisect_left(steps, e.time_s, key=lambda step: step.start_s) - 1, 0)] for e in events]
    words = [f"{event.message} ".split(" ", 3) for event in events]
    return {
        "time_s": [event.time_s for event in events],
        "step": [step.step for step in saved_by],
        "cycle": [step.cycle for step in saved_by],
        "name": [name for name, *_ in words],
        "value": [float(number) for _, _, number, _ in words],
        "unit": [unit.strip() for *_, unit in words],
    }


def expectations(store: Store) -> list[Event]:
    return [event for event in store.events() if event.kind in (Finding.MET, Finding.UNMET, Finding.UNDECIDED)]


def verdict(store: Store) -> str:
    """`pass`, `fail` or `undecided`. Empty where nothing was expected."""
    kinds = {event.kind for event in expectations(store)}
    if not kinds:
        return ""
    if Finding.UNMET in kinds:
        return "fail"
    return "pass" if kinds == {Finding.MET} and store.attributes()["status"] == State.COMPLETED else "undecided"
