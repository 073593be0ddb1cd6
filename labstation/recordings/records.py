"""The rows of a recording's small tables, and what any store of a recording offers."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from math import nan
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias, TypedDict, TypeVar

from labstation.core.errors import InputError
from labstation.core.units import Quantity, parse_quantity

if TYPE_CHECKING:
    import numpy as np

    from labstation.core.channels import Channels
    from labstation.core.sample import Floats

FORMAT_VERSION = 1
UNPOWERED = ("rest", "chamber", "valve", "relief", "operator")
"""The modes of step in which no current flows."""


class StepRecord(NamedTuple):
    step: int
    cycle: int
    text: str
    label: str
    mode: str
    start_s: float
    end_s: float = nan
    ended_by: str = ""
    """One word for programs, such as `voltage`, `time`, `skip` or `tripped`. Empty while it runs."""
    end_reason: str = ""
    ah: float = nan
    wh: float = nan
    end_voltage_v: float = nan
    end_current_a: float = nan


class Event(NamedTuple):
    time_s: float
    kind: str
    message: str
    utc: str = ""

    @classmethod
    def of_entry(cls, time_s: float, name: str, value: Quantity) -> Event:
        return cls(time_s, "entry", f"{name} = {value}")

    @property
    def entry(self) -> tuple[str, Quantity] | None:
        """The name and value that the operator entered, if this is such an event."""
        name, _, value = self.message.partition(" = ")
        return (name, parse_quantity(value)) if self.kind == "entry" else None


class Attributes(TypedDict, total=False):
    """What a recording says of itself. Its manual page explains each."""

    format_version: int
    software_version: str
    status: str
    reason: str
    outputs: str
    start_utc: str
    start_local: str
    end_utc: str
    protocol: str
    station: str
    cell: str
    sample: str
    operator: str
    notes: str
    layout: str
    simulated: int
    speed: float
    initial_soc: float
    missed_ticks: int
    resumes: int
    replay_of: str
    imported_from: str
    source_format: str
    ah_source: str


Column: TypeAlias = "np.ndarray | Sequence[object]"
Results = dict[str, dict[str, object]]
"""By analysis, its values and its tables, each of which is a dict of columns."""


class Store(Protocol):
    """Somewhere that a recording is read from. An estimate's column is `<estimator>/<quantity>`."""

    def attributes(self) -> Attributes: ...

    def columns(self) -> list[str]: ...

    def row_count(self) -> int: ...

    def read(self, columns: Sequence[str], start: int, stop: int) -> dict[str, Floats]: ...

    def steps(self, start: int = 0, most: int = -1) -> list[StepRecord]: ...

    def events(self, start: int = 0, most: int = -1) -> list[Event]: ...

    def setup(self) -> dict[str, str]: ...

    def checkpoint(self) -> dict[str, object]:
        """The state of the run at its last sync, as `runtime.checkpoint` reads it."""

    def results(self) -> Results: ...


Record = TypeVar("Record")


def pages(read: Callable[[int, int], list[Record]]) -> Iterator[list[Record]]:
    """A store's steps or events, of which there may be millions."""
    start = 0
    while page := read(start, 8192):
        yield page
        start += len(page)


def declared_units(store: Store) -> dict[str, str]:
    """Those of the channels that the station's file declared."""
    return dict(json.loads(store.setup().get("channels", "{}")))


def channels_of(store: Store) -> Channels:
    from labstation.core.channels import Channels  # It loads numpy, which `status` does not need.

    return Channels(store.columns(), declared_units(store))


def listed_columns(store: Store) -> str:
    present = [name for name in store.columns() if "/" not in name]
    return ", ".join(present[:16]) + (", ..." if len(present) > 16 else "")


def require_columns(store: Store, *columns: str, purpose: str = "this") -> None:
    """Refuse a file that lacks any of these columns. `purpose` is what needs them, such as `replay`."""
    if missing := [name for name in columns if name not in store.columns()]:
        raise InputError(
            f"{purpose} needs {' and '.join(missing)}, but its columns are {listed_columns(store)}",
            f"If the file has it under another name, head that column {missing[0]} (with its unit, if that differs).",
        )


def blocks(store: Store, columns: Sequence[str], rows: int = 65_536) -> Iterator[dict[str, Floats]]:
    """The samples piece by piece, so that memory need not hold them all."""
    total = store.row_count()
    for start in range(0, total, rows):
        yield store.read(columns, start, min(start + rows, total))
