"""How a run stands, how that may change, and what is known of its outputs."""

from __future__ import annotations

from collections.abc import Callable
from enum import StrEnum
from typing import NamedTuple


class State(StrEnum):
    RUNNING = "running"
    WAITING = "waiting"
    """For the operator."""
    PAUSED = "paused"
    SETTLING = "settling"
    """Resumed, and paused until chamber and cell are back at their temperature."""
    COMPLETED = "completed"
    STOPPED = "stopped"
    TRIPPED = "tripped"
    FAILED = "failed"
    INTERRUPTED = "interrupted"
    """Its process died."""

    @property
    def is_going(self) -> bool:
        """Whether its process is alive and at its bench."""
        return self in _GOING

    def can_become(self, other: State) -> bool:
        return other in _CHANGES[self]


_GOING = {State.RUNNING, State.WAITING, State.PAUSED, State.SETTLING}
_ENDED = set(State) - _GOING
_CHANGES: dict[State, set[State]] = {
    State.RUNNING: {State.WAITING, State.PAUSED, *_ENDED},
    State.WAITING: {State.RUNNING, State.PAUSED, *_ENDED},
    State.PAUSED: {State.RUNNING, State.WAITING, *_ENDED},
    State.SETTLING: {State.RUNNING, State.WAITING, *_ENDED},
    # An ending becomes a failure if the bench cannot be made safe, but a trip stays a trip.
    State.COMPLETED: {State.FAILED},
    State.STOPPED: {State.FAILED, *_GOING},
    State.TRIPPED: _GOING,
    State.FAILED: _GOING,
    State.INTERRUPTED: _GOING,
}
ENDING_EVENTS = {
    State.COMPLETED: "end",
    State.STOPPED: "stop",
    State.TRIPPED: "trip",
    State.FAILED: "fault",
    State.INTERRUPTED: "interrupted",
}
"""The kind of event that records each ending."""


class Outputs(StrEnum):
    """What is known of whatever can drive current through the cell."""

    LIVE = "live"
    """A run may switch them on."""
    OFF = "off"
    """They were read back off."""
    UNCONFIRMED = "unconfirmed"

    @classmethod
    def after(cls, failures: Failures) -> Outputs:
        return cls.UNCONFIRMED if any(part.carries_current for part in failures) else cls.OFF


class SafePart(NamedTuple):
    """A part of a bench, and the state in which it is safe."""

    name: str
    safe: str = "off"
    carries_current: bool = True

    def __str__(self) -> str:
        if not self.carries_current:
            return f"the {self.name} may not be {self.safe}"
        return f"the {self.name} may still be {'ON' if self.safe == 'off' else 'CLOSED'}"


Failures = dict[SafePart, str]
"""Why each of these parts could not be confirmed safe."""
Actions = dict[SafePart, Callable[[], object]]
"""What makes each part safe."""


def explained(failures: Failures) -> list[str]:
    return [f"{part}: {cause}" for part, cause in failures.items()]
