"""What a process of its own can be asked to do."""

from typing import Literal, NamedTuple

from msgspec import Struct

from labstation.core.errors import Location


class Permits(NamedTuple):
    """How a run may differ from the one that was broken off."""

    after_trip: bool = False
    accept_changes: bool = False
    station: str | None = None
    speed: float | str | None = None
    skip_failed: bool = False
    lifts_latch: bool = False
    """A person, and no service, is carrying a campaign on."""


NO_PERMITS = Permits()


class Options(Struct, frozen=True):
    """What a new run is given beside its plan."""

    speed: float | str | None = None
    initial_soc: float | None = None
    labels: dict[str, str] = {}
    """What people say about it, such as its `sample`."""


class Job(Struct, frozen=True):
    path: str
    """Of a recording or a campaign's folder."""
    setup: dict[str, str] | None = None
    """The plan of a new run. Without one, what is at `path` is carried on."""
    options: Options = Options()
    permits: Permits = NO_PERMITS
    announces_success: bool = True
    is_automatic: bool = False
    """No person asked for this very start, so a latch refuses it."""


class Answer(Struct, frozen=True):
    stage: Literal["started", "ended", "failed"]
    pid: int = 0
    kind: str = ""
    """The name of the error's class."""
    cause: str = ""
    remedy: str = ""
    where: Location | None = None
